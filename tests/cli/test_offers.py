import json

import pytest

from omie_client.cli.main import main
from support.offers import garble, prices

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
