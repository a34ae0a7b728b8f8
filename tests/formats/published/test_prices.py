import itertools
from datetime import date, timedelta
from decimal import Decimal
from zoneinfo import ZoneInfo

import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.published import read_file


def prices(periods, day="2026;02;01", tag="MARGINALPDBC"):
    return f"{tag};\n" + "".join(f"{day};{n};{n}.5;-.81;\n" for n in periods) + "*\n"


DAY = prices(range(1, 97))


@pytest.fixture
def real(shared):
    return lambda name, **options: read_file(shared / "data/files" / name, **options)


@pytest.fixture
def read(tmp_path):
    def read(text, name="renamed.txt", encoding="latin-1", **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return read_file(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    ("name", "first", "last", "start", "minutes"),
    [
        ("marginalpdbc_20230528.2", 1, 24, "2023-05-28T00:00:00+02:00", 60),
        ("marginalpdbc_20231029.1", 1, 25, "2023-10-29T00:00:00+02:00", 60),
        ("marginalpdbc_20250330.1", 1, 23, "2025-03-30T00:00:00+01:00", 60),
        ("marginalpdbc_20250621.1", 1, 24, "2025-06-21T00:00:00+02:00", 60),
        ("marginalpdbc_20251001.1", 1, 96, "2025-10-01T00:00:00+02:00", 15),
        ("marginalpibc_2026020101.1", 1, 96, "2026-02-01T00:00:00+01:00", 15),
        ("marginalpibc_2026032903.1", 45, 92, "2026-03-29T12:00:00+02:00", 15),
        ("marginalpibc_2026102503.1", 53, 100, "2026-10-25T12:00:00+01:00", 15),
    ],
)
def test_real_prices_cover_their_horizon_evenly(real, name, first, last, start, minutes):
    table = real(name)
    starts = table.column("start")
    assert table.columns == ("period", "start", "price_es", "price_pt")
    assert table.column("period") == list(range(first, last + 1))
    assert starts[0].isoformat() == start
    assert {b - a for a, b in itertools.pairwise(starts)} == {timedelta(minutes=minutes)}


def test_portugal_comes_first_in_the_file(real):
    row = real("marginalpdbc_20251001.1")[39]
    assert (row["period"], row["price_es"], row["price_pt"]) == (40, 60, Decimal("60.87"))


def test_prices_without_a_leading_zero_keep_their_sign(real):
    assert real("marginalpibc_2026102503.1").column("price_es")[:3] == [
        Decimal("-0.81"),
        Decimal("-0.01"),
        0,
    ]


def test_an_auction_without_a_result_is_an_empty_table(real):
    table = real("marginalpibc_2026081802.1")
    assert (len(table), table.meta["day"], table.meta["session"]) == (0, date(2026, 8, 18), 2)


def test_a_day_with_a_row_missing_is_read_only_on_request(real, caplog):
    with pytest.raises(InvalidInput, match="period 25 is missing"):
        real("marginalpdbcpt_20231029.1")
    assert len(real("marginalpdbcpt_20231029.1", allow_gaps=True)) == 24
    assert "prices are missing" in caplog.text


def test_a_gap_moves_no_later_price(read):
    row = read(prices([1, *range(3, 97)]), allow_gaps=True)[1]
    assert (row["start"].isoformat(), row["price_pt"]) == ("2026-02-01T00:30:00+01:00", 3.5)


def test_period_one_starts_the_evening_before_in_lisbon(read):
    start = read(DAY)[0]["start"].astimezone(ZoneInfo("Europe/Lisbon"))
    assert start.isoformat() == "2026-01-31T23:00:00+00:00"


@pytest.mark.parametrize(("day", "count"), [("2026;03;29", 92), ("2026;10;25", 100)])
def test_every_quarter_of_a_clock_change_day_has_a_start_of_its_own(read, day, count):
    table = read(prices(range(1, count + 1), day))
    assert len(set(table.column("start"))) == count
    assert table.to_pandas()["start"].diff().dropna().eq(timedelta(minutes=15)).all()


def test_the_resolution_follows_market_and_date(read):
    hourly = read(prices(range(1, 25), "2025;06;21"))
    quarters = read(prices(range(1, 97), "2025;06;21", "MARGINALPIBC"))
    assert [table[4]["start"].hour for table in (hourly, quarters)] == [4, 1]


def test_the_name_tells_a_half_empty_ida1_from_ida3(read):
    afternoon = prices(range(49, 97), tag="MARGINALPIBC")
    assert len(read(afternoon)) == len(read(afternoon, "marginalpibc_2026020103.1")) == 48
    with pytest.raises(InvalidInput, match="period 1-48 is missing"):
        read(afternoon, "marginalpibc_2026020101.1")


def test_an_old_evening_session_spans_two_days(read):
    evening = prices(range(21, 25), "2023;05;27", "MARGINALPIBC").removesuffix("*\n")
    table = read(evening + prices(range(1, 25), "2023;05;28").split("\n", 1)[1])
    assert (len(table), table[0]["start"].day, table.meta["day"]) == (28, 27, date(2023, 5, 28))


def test_the_content_outranks_the_name(read, caplog):
    assert read(DAY, "marginalpdbc_20250621.1").meta["day"] == date(2026, 2, 1)
    assert "another day" in caplog.text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (DAY.replace("\n", "\r\n"), "utf-8-sig"),
        (DAY.replace(";", "\t"), "utf-16"),
        (DAY.replace(";", ","), "utf-8"),
        (DAY.replace(";\n", "\n").strip(), "utf-8"),
        (DAY.replace("C;", "C;;;;;").replace("*", "*;;;;;\n;;;;;"), "utf-8"),
        (prices(range(96, 0, -1)), "utf-8"),
        (DAY.replace("-.", "-0.").replace(".", ",").replace(";0", ";"), "cp1252"),
    ],
    ids=["bom", "tabs", "commas", "bare", "padded", "unsorted", "decimal-commas"],
)
def test_a_file_saved_again_reads_the_same(read, text, encoding):
    assert read(text, encoding=encoding) == read(DAY)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (DAY[:-2], "cut off"),
        (DAY[:-6], "cut off"),
        ("MARGINALPDBC;\n", "cut off"),
        (DAY + DAY, "goes on after"),
        (prices(range(1, 25)), "period 25-96 is missing"),
        (prices([*range(1, 97), 7]), "more than one row for period 7"),
        (prices(range(1, 98)), "line 98, .* no period 97"),
        (prices(range(1, 25), "2009;01;02"), "c€/kWh"),
        (prices(["H1Q1"], "2025;06;21"), "was hourly"),
        (prices([1], "2026;02;30"), "no delivery day"),
        (DAY.replace("01;96;", "02;96;"), "mixes the days"),
        (DAY.replace(";1.5;", ";;"), r"line 2, column 5 \(price_pt\): it is empty"),
        (DAY.replace(";1.5;", ";1,500;"), "no number with a decimal point"),
        (DAY.replace(".", ",").replace(";1,5;", ";1,500;"), "not clear"),
        (DAY.replace(".", ",").replace(";1,5;", ";1.500;"), "not clear"),
        (DAY.replace(";1.5;", ";NaN;"), "no number"),
        (DAY.replace(";1.5;", ";1;5;"), "7 columns"),
        ("", "is empty"),
        ("<!DOCTYPE html><html>", "web page"),
        ("a;b\n1;2\n", "no known family"),
    ],
    ids=lambda value: value if len(value) < 40 else "",
)
def test_a_bad_file_is_never_a_short_table(read, text, cause):
    with pytest.raises(InvalidInput, match=cause):
        read(text)
