"""What a desk asks from the command line around its offers."""

import json
from datetime import UTC, datetime, timedelta
from decimal import Decimal
from itertools import product

import openpyxl
import pytest

from omie_client.cli.main import main
from omie_client.market.calendar import delivery_day
from support.offers import garble


@pytest.fixture
def today():
    return delivery_day(datetime.now(UTC))


@pytest.fixture
def rows(sandbox_env, capsys):
    sandbox_env.limits.zero_minimum_times()

    def rows(*words):
        capsys.readouterr()
        assert main([*map(str, words), "--json"]) == 0
        return json.loads(capsys.readouterr().out, parse_float=Decimal)

    return rows


@pytest.fixture
def submit(sandbox_env, tmp_path):
    def submit(day, *units, periods=2, steps=1):
        lines = "".join(
            f"{unit},sell,{period + 1},10,{step - 0.5}\n"
            for unit, period, step in product(units, range(periods), range(steps))
        )
        (path := tmp_path / "o.csv").write_text(
            f"unit,side,period,quantity_mw,price_eur_mwh\n{lines}"
        )
        main(["offers", "submit", str(path), "--session", "MD", "--day", str(day)])

    return submit


@pytest.fixture
def offered(sandbox_env, submit, today):
    """Today's offers, and tomorrow's: one accepted, one rejected, one unknown, one forgotten."""
    tomorrow = today + timedelta(days=1)
    submit(today, "GOOD", "FORGOT")
    sandbox_env.auctions.reject_unit("BAD")
    submit(tomorrow, "BAD", "GOOD")
    garble(sandbox_env, match="AltaOfertasMD")
    submit(tomorrow, "LOST")


def test_prices_come_for_a_day_as_people_write_it(rows, sandbox, today, tmp_path):
    real = sandbox.auctions.results.prices("IDA2", today)
    found = rows("prices", "--day", f"{today:%d/%m/%Y}", "--session", "ida2")
    assert [(row["period"], row["price_es"]) for row in found] == [price[:2] for price in real]
    assert main(["prices", "--day", "tomorrow", "--out", str(tmp_path / "p.xlsx")]) == 0
    _, first, *_ = openpyxl.load_workbook(tmp_path / "p.xlsx").active.values
    assert first[1].date() == today + timedelta(days=1)


def test_a_file_that_cannot_be_written_costs_no_request(sandbox_env, tmp_path):
    assert main(["prices", "--out", str(tmp_path / "p.doc")]) == 2
    assert main(["programme", "A", "--kind", "PHF"]) == 2
    assert not sandbox_env.referee.requests


def test_a_programme_names_each_unit(rows, submit, today):
    submit(today, "A", "B")
    cleared = [row for row in rows("programme", "A", "B") if row["quantity_mw"]]
    assert [(r["unit"], r["period"], abs(r["quantity_mw"])) for r in cleared] == [
        (unit, period, 10) for unit in "AB" for period in (1, 2)
    ]


def test_trades_are_asked_for_by_delivery_day(rows, sandbox):
    assert rows("trades", "--day", "yesterday") == []
    assert len(sandbox.referee.requests_for(4121)) == 1


def test_queries_are_found_in_any_of_three_languages(rows):
    found = rows("queries", "PRECIOS")
    assert 5202 in [row["code"] for row in found]
    assert found == rows("queries", "prices") == rows("queries", "preços") != rows("queries")
    described = rows("queries", "--describe", 5202)
    assert (described[0]["role"], described[0]["name"]) == ("parameter", "FechaCasacion")


def test_status_says_within_80_columns_how_tomorrows_offers_stand(offered, rows, capsys):
    first = rows("status")["tomorrow"][0]
    assert (first["standing"], first["unknown"]) == (1, ["LOST"])
    assert first["missing"] == ["BAD", "FORGOT"]
    assert main(["status"]) == 0
    out = capsys.readouterr().out
    assert "1 is in. UNKNOWN for LOST. NONE for BAD, FORGOT." in " ".join(out.split())
    assert max(map(len, out.splitlines())) <= 80


def test_the_journal_gives_a_units_steps_with_what_became_of_them(offered, rows):
    steps = rows("journal", "--steps", "--day", "tomorrow")
    assert {(row["unit"], row["status"]) for row in steps} == {
        ("BAD", "rejected"),
        ("GOOD", "accepted"),
        ("LOST", "unknown"),
    }
    own = rows("journal", "export", "--steps", "--unit", "good")
    assert [(row["unit"], row["period"], row["price_eur_mwh"]) for row in own] == [
        ("GOOD", period, Decimal("-0.5")) for period in (1, 2, 1, 2)
    ]
    # This outcome names no unit, since no reply could be read.
    [outcome] = rows("journal", "--unit", "LOST", "--kind", "outcome")
    assert outcome["outcome"] == "unknown"


def test_a_large_submission_does_not_keep_the_journal_out_of_excel(submit, today, tmp_path):
    submit(today, "A", "B", periods=91, steps=12)
    assert main(["journal", "export", "--out", str(tmp_path / "j.xlsx")]) == 0
    details = [row[-1] for row in openpyxl.load_workbook(tmp_path / "j.xlsx").active.values]
    assert sum("cut to fit Excel" in detail for detail in details) == 1


def test_a_programmes_query_is_found_by_its_files_name(rows):
    assert 5222 in [row["code"] for row in rows("queries", "pdbf")]
    assert {5222, 5223, 5302, 5608} <= {row["code"] for row in rows("queries", "programme")}


def test_a_query_and_the_journal_take_days_as_people_type_them(rows, today):
    assert rows("query", 5202, f"FechaCasacion={today:%d/%m/%Y}")
    assert rows("journal", "--since", "yesterday")
    assert rows("journal", "--until", "01/01/2020") == []


def test_an_empty_programme_comes_with_a_hint(sandbox_env, capsys):
    assert main(["programme", "NOPE"]) == 0
    assert "for NOPE. Check the unit's code" in capsys.readouterr().err
