from datetime import date, datetime, timedelta
from decimal import Decimal

import pytest
from lxml import etree

from omie_client.market.side import Side
from omie_client.sandbox import Sandbox
from omie_client.sandbox.auctions.catalogue import Catalogue
from omie_client.sandbox.context import Context
from omie_client.sandbox.mic import SPAIN, VenueTrade
from support.raw_soap import rows

LONG_DAY = date(2026, 10, 25)


def trade(number, side, price, quantity, start, minutes):
    begins = datetime.fromisoformat(start)
    amounts = (Decimal(price), Decimal(quantity))
    ends = begins + timedelta(minutes=minutes)
    return VenueTrade(number, number, "U1", SPAIN, number, side, *amounts, begins, begins, ends)


@pytest.fixture
def run(tmp_path):
    box = Sandbox(tmp_path)
    context = Context(tmp_path, box.agent, box.pki, box.clock, box.limits, box.faults, box.referee)
    trades = [
        trade(1, Side.SELL, 40, 6, "2026-10-25T02:00+01:00", 60),
        trade(2, Side.BUY, 80, 2, "2026-10-25T02:15+01:00", 15),
        trade(3, Side.BUY, 10, 1, "2026-10-26T00:00+01:00", 15),
    ]
    Catalogue(context, box.auctions, lambda: trades).install()
    return lambda code, **given: rows(
        etree.XML(f"<a>{box.auctions.queries.find(code).run(given)}</a>")
    )


def test_the_trade_history_numbers_the_repeated_autumn_hour(run):
    history = run(4121, DiaContrato=LONG_DAY)
    assert [(row["periodo"], row["tipTrans"]) for row in history] == [("13", "V"), ("14", "C")]


def test_the_final_programme_adds_continuous_trades(run):
    programme = run(4144, Unidad="U1", FeRonda=LONG_DAY, NuRonda=1, UMedida="P")
    assert {row["Periodo"]: row["Potencia"] for row in programme} == {
        "13": "6",
        "14": "4",
        "15": "6",
        "16": "6",
    }


def test_continuous_prices_are_weighted_and_by_zone(run):
    row = run(4125, Fecha=LONG_DAY, Zona="ES")[1]
    assert [Decimal(value) for value in row.values()] == [14, 40, 80, 50, 2]
    assert run(4125, Fecha=LONG_DAY, Zona="PT") == []
