import json

import pytest

from omie_client.cli.main import main


@pytest.mark.parametrize(
    ("words", "printed"),
    [
        (["GQES_24Q1"], "GES Q1-24"),
        (["GES Q1-24"], "GQES_24Q1"),
        (["GES", "M", "Nov-23", "--trade-date", "2023-09-12"], "GMES_2311"),
        (["PVB-TTF_M+1", "--trade-date", "16/12/2024"], "GIT M Jan-25"),
        (["GSES_S", "--trade-date", "2024-12-16", "--first-day", "2026-04-01"], "GES Sum-26"),
    ],
)
def test_only_the_other_code_is_printed(capsys, words, printed):
    assert main(["gas-code", *words]) == 0
    assert capsys.readouterr().out == f"{printed}\n"


def test_ambiguous_code_asks_for_the_trade_date(capsys):
    assert main(["gas-code", "GES M Nov-23"]) == 2
    out, err = capsys.readouterr()
    assert out == ""
    assert "--trade-date" in err


def test_json_gives_the_days_of_a_product_that_omiclear_does_not_list(capsys):
    assert main(["gas-code", "GWEPT", "--trade-date", "2024-12-16", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert list(printed.values()) == [None, "VTP", "weekend", "2024-12-21", "2024-12-22"]


def test_json_gives_the_delivery_period(capsys):
    assert main(["gas-code", "PVB_LPI_24W", "--json"]) == 0
    assert json.loads(capsys.readouterr().out) == {
        "code": "GIM Win-24",
        "product": "GIM",
        "maturity": "season",
        "first_day": "2024-10-01",
        "last_day": "2025-03-31",
    }
