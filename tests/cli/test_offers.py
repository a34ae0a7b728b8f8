import json
import re

import openpyxl
import pytest

from omie_client.cli.main import main
from omie_client.errors import InvalidInput
from omie_client.formats.sheets import read_sheets
from support.offers import garble, message, oferta, prices

AUCTION = ["--session", "MD", "--day", "2026-11-12"]


@pytest.fixture
def sheet(tmp_path, sandbox_env):
    path = tmp_path / "offers.csv"
    path.write_text("unit,side,period,quantity_mw,price_eur_mwh\nA,sell,1,10,50.5\nB,buy,1,5,90\n")
    return path


def run(capsys, *words):
    code = main(["offers", *map(str, words), "--json"])
    out = capsys.readouterr().out
    return code, out and [result["status"] for result in json.loads(out)["results"]]


def test_submitting_twice_sends_once_and_exits_0(sheet, sandbox, capsys):
    assert run(capsys, "submit", sheet, *AUCTION, "--dry-run") == (0, ["new"] * 2)
    assert not sandbox.referee.requests
    assert run(capsys, "submit", sheet, *AUCTION) == (0, ["accepted"] * 2)
    assert run(capsys, "submit", sheet, *AUCTION) == (0, ["unchanged"] * 2)
    assert main(["offers", "submit", str(sheet), *AUCTION, "--force"]) == 0
    assert "PORAS is 50.00 % (2 repeated of 4 sent)" in capsys.readouterr().out


def test_mixed_receipt_exits_with_its_gravest_outcome(sheet, sandbox, capsys, monkeypatch):
    monkeypatch.setenv("OMIE_MAX_OFFERS_PER_FILE", "1")
    sandbox.auctions.reject_unit("A")
    assert run(capsys, "submit", sheet, *AUCTION) == (1, ["rejected", "accepted"])
    assert run(capsys, "submit", sheet, *AUCTION) == (3, ["held_back", "unchanged"])
    assert run(capsys, "submit", sheet, *AUCTION, "--dry-run") == (3, ["held_back", "unchanged"])
    garble(sandbox, match="AltaOfertasMD", skip=1)
    assert run(capsys, "submit", sheet, *AUCTION, "--force") == (4, ["rejected", "unknown"])


def test_invalid_offer_exits_2_and_names_the_flag(sheet, sandbox, capsys):
    sheet.write_text(sheet.read_text().replace("50.5", "4500"))
    assert main(["offers", "submit", str(sheet), *AUCTION]) == 2
    assert "--override price-limits" in capsys.readouterr().err
    assert run(capsys, "submit", sheet, *AUCTION, "--send-valid") == (3, ["held_back", "accepted"])


def test_cancel_needs_units_or_all(sheet, sandbox, capsys):
    ida = ["--session", "ida1", "--day", "2026-11-12"]
    run(capsys, "submit", sheet, *ida)
    for words in ([], ["A"], ["A:1", "--all"]):
        assert run(capsys, "cancel", *words, *ida) == (2, "")
    assert run(capsys, "cancel", "A:1", *ida) == (0, ["cancelled"])
    assert run(capsys, "cancel", "A:1", *ida) == (1, ["rejected"])
    assert run(capsys, "cancel", "--all", *ida) == (0, ["cancelled"])
    assert prices(sandbox) == {}


def receipt_of(capsys, *words):
    assert main(["offers", *map(str, words), "--json"]) == 0
    return json.loads(capsys.readouterr().out)


def test_the_receipt_shows_what_was_read_and_what_changed(sheet, sandbox, capsys):
    rows = ["A;V;49;10;20;Ana", "A;V;49;5;60;Ana", "A;V;51;2,5;20;Ana"]
    sheet.write_text("\n".join(["Unidad;Sentido;Periodo;MW;Precio;Notas", *rows]))
    receipt = receipt_of(capsys, "submit", sheet, *AUCTION)
    assert receipt["results"][0]["summary"] == {
        "periods": "49, 51",
        "period_count": 2,
        "clock": "12:00-12:15, 12:30-12:45",
        "energy_mwh": 4.375,
        "min_mw": 2.5,
        "max_mw": 15,
        "min_price_eur_mwh": 20,
        "max_price_eur_mwh": 60,
    }
    assert receipt["sheets"][0]["used"]["column D (MW)"] == "quantity"
    assert receipt["sheets"][0]["ignored"] == ["column F (Notas)"]
    sheet.write_text(sheet.read_text().replace(";51;", ";52;").replace(";60;", ";61;"))
    change = "added periods 52; removed periods 51; other prices in periods 49"
    assert main(["offers", "submit", str(sheet), *AUCTION, "--dry-run"]) == 0
    printed = capsys.readouterr().out
    for part in (change, "2: 49, 52", "12:45-13:00", "2.5 to 15", "column F (Notas): ignored"):
        assert part in printed
    assert receipt_of(capsys, "submit", sheet, *AUCTION)["results"][0]["change"] == change
    assert receipt_of(capsys, "submit", sheet, *AUCTION)["results"][0]["change"] == ""


def test_an_offer_that_the_file_has_lost_is_listed_until_it_is_cancelled(sheet, sandbox, capsys):
    ida = ["--session", "IDA1", "--day", "12/11/2026"]
    header = "number,unit,side,period,quantity_mw,price_eur_mwh\n"
    sheet.write_text(header + "1,A,sell,50,5,10\n2,A,sell,51,5,10\n")
    assert receipt_of(capsys, "submit", sheet, *ida)["not_mentioned"] == []
    sheet.write_text(header + "1,A,sell,51,5,10\n")
    for extra in (["--dry-run"], []):
        receipt = receipt_of(capsys, "submit", sheet, *ida, *extra)
        (other,) = receipt["not_mentioned"]
        assert (other["number"], other["summary"]["periods"]) == (2, "51")
        assert any("A #2" in warning for warning in receipt["warnings"])
    receipt_of(capsys, "cancel", "A:2", *ida)
    assert receipt_of(capsys, "submit", sheet, *ida)["not_mentioned"] == []
    listed = receipt_of(capsys, "list", "--day", "2026-11-12")
    assert [(row["session"], row["number"], row["state"], row["periods"]) for row in listed] == [
        ("IDA1", 1, "standing", "51"),
        ("IDA1", 2, "cancelled", None),
    ]


def test_an_offer_in_doubt_is_listed_without_figures(sheet, sandbox, capsys):
    run(capsys, "submit", sheet, *AUCTION)
    garble(sandbox, match="AltaOfertasMD")
    run(capsys, "submit", sheet, *AUCTION, "--force")
    listed = receipt_of(capsys, "list", *AUCTION)
    assert {(row["state"], row["energy_mwh"]) for row in listed} == {("unknown", None)}


def test_several_files_go_in_one_call_and_the_results_to_a_workbook(sheet, sandbox, capsys):
    (other := sheet.with_name("c.csv")).write_text("unit;side;period;MW;price\nC;V;49;1;7\n")
    assert run(capsys, "submit", sheet, other, *AUCTION, "--out", other) == (2, "")
    out = sheet.with_name("receipt.xlsx")
    assert run(capsys, "submit", sheet, other, *AUCTION, "--out", out) == (0, ["accepted"] * 3)
    assert [row[0] for row in openpyxl.load_workbook(out).active.values] == ["unit", *"ABC"]


def test_one_cause_in_many_offers_is_one_message_and_its_advice_works(sheet, sandbox, capsys):
    sheet.write_text("unit;side;period;MW;price\nA;V;49;1,26;7\nB;V;49;1,26;7\n")
    assert main(["offers", "submit", str(sheet), *AUCTION]) == 2
    assert re.search(r"A, B \[tick\].*--round", capsys.readouterr().err)
    receipt = receipt_of(capsys, "submit", sheet, *AUCTION, "--round")
    assert "Rounded 2 values to 0.1 MW, in rows 2-3" in receipt["warnings"][0]
    assert {str(o.steps[0].quantity_mw) for o in sandbox.auctions.standing()} == {"1.3"}


def test_a_sheets_option_is_refused_for_xml(sheet, sandbox, capsys):
    sheet.write_text(message(oferta()))
    assert main(["offers", "submit", str(sheet), *AUCTION, "--hourly"]) == 2
    assert "hourly is for sheets" in capsys.readouterr().err
    assert run(capsys, "submit", sheet, *AUCTION) == (0, ["accepted"])


@pytest.mark.parametrize(
    ("session", "day", "language", "periods", "first"),
    [
        ("MD", "2026-11-12", "es", range(1, 97), "00:00-00:15"),
        ("IDA1", "2027-10-31", "pt", range(1, 101), "00:00-00:15"),
        ("IDA2", "2027-03-28", "es", range(1, 93), "00:00-00:15"),
        ("IDA3", "2027-03-28", "en", range(45, 93), "12:00-12:15"),
        ("MD", "2025-06-21", "en", range(1, 25), "00:00-01:00"),
    ],
)
def test_a_filled_template_reads_without_a_warning(
    tmp_path, session, day, language, periods, first
):
    path = tmp_path / "new.xlsx"
    words = ["offers", "template", "--session", session, "--day", day, "--out", str(path)]
    assert main([*words, "--unit", "A", "--unit", "B", "--side", "V", "--language", language]) == 0
    with pytest.raises(InvalidInput, match="no row has any power"):
        read_sheets(path)
    book = openpyxl.load_workbook(path)
    assert book.active["D5"].value == first
    for cells in book.active.iter_rows(min_row=5):
        cells[4].value, cells[5].value = 2.5, 40
    book.save(path)
    assert main(words) == 2
    reading = read_sheets(path, session=session, day=day)
    assert [[step.period for step in offer.steps] for offer in reading.offers] == [[*periods]] * 2
    assert reading.warnings == ()
    with pytest.raises(InvalidInput, match="A sheet holds one day"):
        read_sheets(path, session=session, day="2026-11-13")
