from collections import Counter
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.published import read_file, read_published_offers
from omie_client.market.offers import Offer, Step


def header(offer, term="0.000", forward="O"):
    name = "COGENERACIÓN"
    return f"{offer:10}    0GEN{offer:<4}{name:30}V{forward}{term:>17}   12.2 120250620101015"


def detail(offer, period=1, block=0, volume="0.0"):
    return f"{offer:10}    0{period:3}{block:2} 1 0{'-11.100':>17}   37.1{volume:>7}{block}.000"


@pytest.fixture
def pair(tmp_path):
    def pair(headers, details, names=("CAB_20250621.1", "DET_20250621.1"), encoding="latin-1"):
        for name, lines in zip(names, (headers, details), strict=True):
            (tmp_path / name).write_bytes("\r\n".join(lines).encode(encoding))
        return [tmp_path / name for name in names]

    return pair


def test_every_row_of_a_real_day_is_a_step_or_is_accounted_for(shared):
    files = shared / "data/files"
    day = read_published_offers(files / "CAB_20250621.1", files / "DET_20250621.1")
    steps = sum(len(offer.steps) for offer in day.offers)
    assert (len(day.offers), steps + sum(part.rows for part in day.left_out)) == (2495, 66_630)
    assert Counter(part.kind for part in day.left_out) == {
        "scalable-complex": 27,
        "minimum-volume": 3,
        "block": 6,
        "exclusive-group": 3,
        "outside-day": 21,
    }
    assert day.offers[0].unit == "IGNVD46"
    assert day.offers[0].steps[0] == Step(1, quantity_mw="0.1", price_eur_mwh=1000)


def test_an_offer_is_never_stripped_of_its_condition_unasked(pair):
    headers = [header(1), header(2, term="900.000"), header(3), header(4), header(5, forward="P")]
    details = [detail(1), detail(1, 25), detail(2), detail(3, block=1), detail(4, volume="5.0")]
    day = read_published_offers(*pair(headers, [*details, detail(5)]))
    step = Step(1, quantity_mw="37.1", price_eur_mwh="-11.1")
    assert day.offers == [Offer("GEN1", "sell", [step])]
    assert [(part.unit, part.kind, part.bare_steps) for part in day.left_out] == [
        ("GEN1", "outside-day", None),
        ("GEN2", "scalable-complex", Offer("GEN2", "sell", [step])),
        ("GEN3", "block", None),
        ("GEN4", "minimum-volume", Offer("GEN4", "sell", [step])),
        ("GEN5", "forward", Offer("GEN5", "sell", [step])),
    ]


@pytest.mark.parametrize("encoding", ["latin-1", "utf-8", "utf-16"])
def test_touching_fields_are_read_under_any_name_and_encoding(pair, encoding):
    cab, det = pair([header(1)], [detail(1, block=1, volume="5.0")], ("a", "b"), encoding)
    assert read_file(cab)[0]["description"] == "COGENERACIÓN"
    assert read_file(cab)[0]["entered_at"].isoformat() == "2025-06-20T10:10:15+02:00"
    assert read_file(det).tuples[0][-3:] == (Decimal("37.1"), 5, 1)


def test_renamed_files_need_the_day(pair):
    files = pair([header(1)], [detail(1, 25)], ("a", "b"))
    with pytest.raises(InvalidInput, match="none has it"):
        read_published_offers(*files)
    assert read_published_offers(*files, day="2025-10-26").offers[0].steps[0].period == 25


@pytest.mark.parametrize(
    ("headers", "details", "cause"),
    [
        ([header(1), header(2)], [detail(1)], "GEN2 has no rows in DET"),
        ([header(1)], [detail(1), detail(2)], "not in CAB"),
        ([header(1)], [detail(1), detail(1)], "a row twice"),
        ([header(1)], [detail(1), detail(1, 2)[:-1]], "line 2: it has 59 characters"),
        ([header(1).replace("0620", "0631")], [detail(1)], "line 1, columns 81-94"),
        ([detail(1)], [header(1)], "no CAB file"),
        (["1" * 169], [detail(1)], "before 2025-03-19"),
    ],
)
def test_a_pair_that_does_not_fit_is_refused(pair, headers, details, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_published_offers(*pair(headers, details))


def test_intraday_offer_files_of_the_same_widths_are_not_misread(pair):
    icab = f"{1:10}  0GEN1     1{'X':30}VV  1{'0.000':>17}0.00020250620101015"
    idet = f"{1:10}  0GEN1     120250621  1 1{'1.000':>17}    1.0"
    assert (len(icab), len(idet)) == (94, 60)
    for path in pair([icab], [idet], ("ICAB_20250621.1", "IDET_20250621.1")):
        with pytest.raises(InvalidInput, match="no known family"):
            read_file(path)
