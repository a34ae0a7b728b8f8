import pickle
from dataclasses import replace
from datetime import datetime
from decimal import Decimal

import pytest

from omie_client.errors import InvalidInput
from omie_client.market.orders import Execution, Order, Zone
from support.ledger import NOON, contract

PLAIN = {"unit": "U1", "side": "buy", "contract": 7, "quantity_mw": 5, "price_eur_mwh": 33.3}


def test_an_order_is_read_as_people_write_it_and_nothing_is_rounded():
    loose = {"unit": " u1", "side": "Buy", "contract": contract(7), "quantity_mw": "5.0"}
    order = Order(**{**PLAIN, **loose}, zone="pt", execution="ioc")
    assert order == Order(**PLAIN, zone=Zone.PT, execution=Execution.IOC)
    assert replace(order, price_eur_mwh=1.005).price_eur_mwh == Decimal("1.005")
    assert replace(order, contract=8).contract_id == 8
    assert pickle.loads(pickle.dumps(order)) in {order}


@pytest.mark.parametrize(
    ("terms", "told"),
    [
        ({"quantity_mw": -5}, "above zero"),
        ({"price_eur_mwh": float("nan")}, "finite"),
        ({"contract": "7"}, "integer id"),
        ({"zone": "FR"}, "ES, PT"),
        ({"unit": ""}, "bidding unit"),
        ({"peak_mw": 6}, "at most quantity_mw"),
        ({"peak_step_eur_mwh": -1}, "Give peak_mw"),
        ({"peak_mw": 1, "peak_step_eur_mwh": 1}, "negative for a buy"),
        ({"side": "sell", "peak_mw": 1, "peak_step_eur_mwh": -1}, "positive for a sell"),
        ({"peak_mw": 1, "execution": "FOK"}, "never rests"),
        ({"valid_until": NOON, "execution": "IOC"}, "never rests"),
        ({"valid_until": datetime.fromisoformat("2026-03-02T12:00")}, "time zone"),
        ({"parties": {"lei": 1}}, "text"),
    ],
)
def test_an_order_that_cannot_exist_is_refused(terms, told):
    with pytest.raises(InvalidInput, match=told):
        Order(**{**PLAIN, **terms})


def test_parties_are_copied_and_stay_out_of_the_repr():
    parties = {"decided_by": "ES12345678Z"}
    order = Order(**PLAIN, parties=parties)
    parties.clear()
    assert order.parties == {"decided_by": "ES12345678Z"}
    assert "12345678" not in repr(order)
