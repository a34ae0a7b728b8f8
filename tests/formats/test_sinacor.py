"""The samples are invented, and put together piece by piece without the layout tables."""

import json
import unicodedata
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from omie_client.cli.main import main
from omie_client.errors import InvalidInput
from omie_client.formats.sinacor import read_sinacor, write_sinacor

NEGR = [
    "00NEGR0308SINACOR 03082024032820240327M".ljust(300),
    "010000000CABCDE285    OPCNORAÇÚCAR SA   ON      NM00000001200" "00000000000" "00072"
    "MAIB10:07AABCD3               BRABCDACNOR6101" "0000001" "00000002850" "*        00030"
    "             1 002GRPS00170078123456789       S"
    "TYPE      SUBTYPE             100759123456" "000000000004210" "000000036123456" + "0" * 27,
    "99NEGR0308SINACOR 030820240328000000003".ljust(300),
]  # fmt: skip
PESC = [
    "00PESC0308SINACOR 03082024032820240327M".ljust(200),
    "0120240326ABCD3       0000000V        000000000001200" "21" "6" "00072" "987654321" " CTER"
    "           0001000DABCD4       BRABCDACNOR6101AÇÚCAR SA   ON      NMA*7"
    "123456789" "000000000004210" "000000036123456" + " " * 15,
    "99PESC0308SINACOR 030820240328000000003".ljust(200),
]  # fmt: skip
NATP = [
    "00NATP0308SINACOR 2024032820240327".ljust(100),
    "01VABCD3               000000000004210" "0012345678" + "0" * 52,
    "99NATP0308SINACOR 000000003".ljust(100, "0"),
]  # fmt: skip
HEADER = {"user": 308, "created": date(2024, 3, 28), "session": date(2024, 3, 27)}
TRADE = {"side": "V", "ticker": "ABCD3", "trade_number": 4210, "fee_factor": Decimal("1.2345678")}


@pytest.fixture
def save(tmp_path):
    def save(lines, encoding="cp1252", end="\r\n"):
        path = tmp_path / "sample.txt"
        path.write_bytes("".join(line + end for line in lines).encode(encoding))
        return path

    return save


def changed(lines, line, column, text):
    old = lines[line - 1]
    new = old[: column - 1] + text + old[column - 1 + len(text) :]
    return [*lines[: line - 1], new, *lines[line:]]


@pytest.mark.parametrize("family", ["NEGR", "NEGS", "NEGA"])
def test_trade_file_is_read_field_for_field(save, family):
    table = read_sinacor(save([line.replace("NEGR", family) for line in NEGR]))
    assert table.meta == {"family": family, "destination": 308, **HEADER}
    assert dict(table[0]) == {
        "side": "C",
        "ticker": "ABCDE285",
        "market": "OPC",
        "transaction_type": "NOR",
        "issuer": "AÇÚCAR SA",
        "specification": "ON      NM",
        "quantity": 1200,
        "counterparty": 72,
        "term": "MAI",
        "settlement_type": "B",
        "time": "10:07",
        "status": "A",
        "underlying": "ABCD3",
        "isin": "BRABCDACNOR6",
        "distribution": 101,
        "quote_factor": 1,
        "strike_price": Decimal("28.50"),
        "after_market": "*",
        "forward_days": "00030",
        "exchange": "1",
        "settlement_days": 2,
        "group_phase": "GRP",
        "session_phase": "S",
        "instrument_state": 17,
        "bdi_code": "0078",
        "client": 123456789,
        "buyback": "S",
        "operation_type": "TYPE",
        "operation_subtype": "SUBTYPE",
        "exact_time": "100759123456",
        "trade_number": 4210,
        "price": Decimal("36.123456"),
    }


def test_allocation_file_is_read_field_for_field(save):
    assert dict(read_sinacor(save(PESC))[0]) == {
        "session": date(2024, 3, 26),
        "ticker": "ABCD3",
        "side": "V",
        "quantity": 1200,
        "portfolio": 21,
        "portfolio_digit": 6,
        "custodian": 72,
        "custodian_client": 987654321,
        "forward_settlement": "C",
        "market": "TER",
        "quote_factor": 1000,
        "settlement_type": "D",
        "underlying": "ABCD4",
        "isin": "BRABCDACNOR6",
        "distribution": 101,
        "issuer": "AÇÚCAR SA",
        "specification": "ON      NM",
        "allocation_type": "A",
        "after_market": "*",
        "exchange": "7",
        "client": 123456789,
        "trade_number": 4210,
        "price": Decimal("36.123456"),
    }


def test_fee_file_is_read_field_for_field(save):
    table = read_sinacor(save(NATP))
    assert (table.meta, dict(table[0])) == ({"family": "NATP", **HEADER}, TRADE)


@pytest.mark.parametrize("lines", [NEGR, PESC, NATP])
def test_what_was_read_is_written_back_byte_for_byte(save, tmp_path, lines):
    path = save(lines)
    table = read_sinacor(path)
    assert write_sinacor(tmp_path / "copy", table, **table.meta) == 1
    assert (tmp_path / "copy").read_bytes() == path.read_bytes()


@settings(max_examples=25)
@given(
    rows=st.lists(
        st.fixed_dictionaries(
            {
                "side": st.sampled_from("CV"),
                "ticker": st.text("ABÇ019", max_size=20),
                "trade_number": st.integers(0, 10**15 - 1),
                "fee_factor": st.decimals(0, "999.9999999", places=7),
            }
        ),
        max_size=4,
    )
)
def test_what_was_written_is_read_back(tmp_path, rows):
    write_sinacor(tmp_path / "natp", rows, family="NATP", **HEADER)
    assert [dict(row) for row in read_sinacor(tmp_path / "natp")] == rows


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_file_saved_again_by_an_editor_reads_the_same(save, encoding):
    clean = read_sinacor(save(PESC))
    assert read_sinacor(save([*map(str.rstrip, PESC), ""], encoding, "\n")) == clean


def test_separate_accents_and_hard_spaces_move_no_field(save):
    lines = [unicodedata.normalize("NFD", line).replace(" ", "\xa0") for line in PESC]
    assert read_sinacor(save(lines, "utf-8")) == read_sinacor(save(PESC))


def test_trade_trailer_may_leave_blank_what_b3_does_not_describe(save):
    assert len(read_sinacor(save(changed(NEGR, 3, 11, " " * 12)))) == 1


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ([], "is empty"),
        (NEGR[1:], "line 1, columns 1-6"),
        (NEGR[:1], "no trailer"),
        (NEGR[:2], "line 2, columns 1-2 .* no trailer"),
        ([NEGR[0], NEGR[2]], "line 2, columns 31-39 .* counts 3 records, and the file has 2"),
        (NATP + NATP, "line 3, columns 1-2"),
        (changed(NEGR, 1, 39, " S"), "line 1, column 39 .* 'M'"),
        (changed(PESC, 1, 39, "S"), "line 1, column 39 .* 'M'"),
        (changed(NEGR, 1, 11, "OTHER  "), "line 1, columns 11-18"),
        (changed(NEGR, 1, 35, "13"), "line 1, columns 31-38"),
        (changed(NEGR, 2, 10, "X"), r"line 2, column 10 \(side\)"),
        (changed(NEGR, 2, 51, "-"), "line 2, columns 51-61 .* no sign"),
        (changed(NEGR, 2, 82, "25"), "line 2, columns 82-86 .* HH:MM"),
        (changed(NEGR, 2, 267, ","), r"line 2, columns 259-273 \(price\)"),
        (changed(NEGR, 3, 3, "NEGS"), "line 3, columns 3-6"),
        (changed(NATP, 3, 7, "0309"), "line 3, columns 7-10"),
        ([NATP[0], NATP[1].replace("ABCD3", "ABC3"), NATP[2]], "line 2, column 99: .* moved"),
        (changed(PESC, 2, 142, "     " + PESC[1][145:185]), "line 2, column 186: .* moved"),
        ([NATP[0], NATP[1].replace("ABCD3", "ABCDE3"), NATP[2]], "line 2: it has 101 characters"),
    ],
)
def test_fault_is_reported_by_line_and_column(save, lines, cause):
    with pytest.raises(InvalidInput, match=cause):
        read_sinacor(save(lines))


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"fee_factor": "0.12345678"}, "more than 7 decimals"),
        ({"fee_factor": 1000}, "does not fit"),
        ({"trade_number": -1}, "no sign"),
        ({"trade_number": None}, "needs a value"),
        ({"ticker": "Ω"}, r"columns 4-23 \(ticker\)"),
        ({"ticker": "A\nB"}, "line break"),
        ({"tiker": "A"}, "no field tiker"),
    ],
)
def test_bad_row_leaves_the_earlier_file_untouched(save, change, cause):
    path = save(NATP)
    before = path.read_bytes()
    with pytest.raises(InvalidInput, match=f"line 3.*{cause}"):
        write_sinacor(path, [TRADE, TRADE | change], family="NATP", **HEADER)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


def test_files_read_prints_a_sinacor_file(save, capsys):
    assert main(["files", "read", str(save(NATP)), "--format", "json"]) == 0
    assert json.loads(capsys.readouterr().out, parse_float=Decimal) == [TRADE]
