import sys
from datetime import UTC, date, datetime, timedelta, timezone
from decimal import Decimal

import openpyxl
import pytest

from omie_client.cli.days import read_day
from omie_client.cli.output import Output
from omie_client.errors import InvalidInput

START = datetime(2026, 10, 25, 2, 15, tzinfo=timezone(timedelta(hours=1)))
COLUMNS = ("text", "price", "start", "id")
ROWS = [("=1+1", Decimal("-0.81"), START, 10**17 + 1), ("Peñón; 1.5", None, START.date(), 7)]


def test_csv_opens_in_an_iberian_excel(tmp_path):
    Output.to(tmp_path / "t.csv").show(COLUMNS, ROWS)
    assert (tmp_path / "t.csv").read_bytes().decode().split("\r\n") == [
        "\ufefftext;price;start;id",
        "'=1+1;-0,81;2026-10-25T02:15:00+01:00;100000000000000001",
        '"Peñón; 1.5";;2026-10-25;7',
        "",
    ]


def test_a_workbook_types_numbers_and_times_and_keeps_text_as_text(tmp_path):
    Output.to(tmp_path / "t.XLSX").show(COLUMNS, [*ROWS, ("#N/A", "007", "a\x1b", "_x0041_")])
    _, first, _, last = openpyxl.load_workbook(tmp_path / "t.XLSX").active.rows
    assert [(cell.value, cell.data_type) for cell in first] == [
        ("=1+1", "s"),
        (-0.81, "n"),
        (START.replace(tzinfo=None), "d"),
        ("100000000000000001", "s"),
    ]
    assert "+01:00" in first[2].number_format
    assert [cell.value for cell in last] == ["#N/A", "007", "a_x001B_", "_x005F_x0041_"]
    assert {cell.data_type for cell in last} == {"s"}


def test_a_table_that_excel_cannot_hold_leaves_the_old_file(tmp_path):
    (path := tmp_path / "t.xlsx").write_text("old")
    for rows in ([("x" * 40_000,)], [(1,)] * 2**20):
        with pytest.raises(InvalidInput, match="Write CSV"):
            Output.to(path).show(["a"], rows)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["old"]


@pytest.mark.parametrize(
    ("name", "form"), [("t.xls", None), ("t.xlsx", "json"), ("no/t.csv", None), (".", None)]
)
def test_a_file_that_cannot_be_written_is_refused_before_any_work(tmp_path, name, form):
    with pytest.raises(InvalidInput):
        Output.to(tmp_path / name, form)


def test_only_a_terminal_gets_a_long_table_as_head_and_tail(capsys, monkeypatch):
    def printed(form=None):
        Output.to(None, form).show(["n"], [(n,) for n in range(10_001)])
        return [line.strip() for line in capsys.readouterr().out.splitlines()[2:]]

    whole = list(map(str, range(10_001)))
    assert printed() == whole
    monkeypatch.setattr(sys.stdout, "isatty", lambda: True)
    assert printed("table") == whole
    *lines, note = printed()
    assert lines == [*whole[:10], "...", *whole[-10:]]
    assert note.startswith("10,001 rows.")


@pytest.mark.parametrize("text", ["2026-12-02", "2/12/2026", "02.12.2026", "Tomorrow", "amanhã"])
def test_a_day_is_read_day_first_and_by_madrids_clock(text):
    assert read_day(text, now=datetime(2026, 11, 30, 23, 30, tzinfo=UTC)) == date(2026, 12, 2)


@pytest.mark.parametrize("text", ["12/21/2026", "21/12/26", "30/02/2026", "soon", ""])
def test_what_is_no_day_is_refused(text):
    with pytest.raises(InvalidInput, match="DD/MM/YYYY"):
        read_day(text)
