from decimal import Decimal

import pandas as pd
import polars as pl
import pytest

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import read_offers
from omie_client.market.offers import Offer, Step

DATA = {
    "unit": ["A"],
    "side": ["buy"],
    "period": [3],
    "Potencia": [0.1],
    "price": [Decimal("7.25")],
}
OFFERS = [Offer("A", "buy", [Step(3, quantity_mw="0.1", price_eur_mwh="7.25")])]


@pytest.mark.parametrize(
    "frame",
    [
        pd.DataFrame(DATA),
        pd.DataFrame(DATA).astype({"Potencia": "float32", "period": float, "side": "category"}),
        pd.DataFrame(DATA).astype({"Potencia": "Float32", "period": "Int64"}),
        pd.DataFrame(DATA).set_index(["unit", "period"]),
        pd.DataFrame(DATA).reindex([0, 1]),
        pd.DataFrame(DATA).assign(day=pd.Timestamp("2026-12-02")),
        pl.DataFrame(DATA),
        pl.DataFrame(DATA).cast({"Potencia": pl.Float32, "period": pl.Float64}),
    ],
)
def test_a_frame_gives_the_digits_that_it_prints(frame):
    assert read_offers(frame, day="2026-12-02") == OFFERS


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
def test_a_float_is_not_rounded_onto_a_tick(make):
    (offer,) = read_offers(make(DATA | {"Potencia": [0.1 + 0.2]}))
    assert offer.steps[0].quantity_mw == Decimal("0.30000000000000004")


@pytest.mark.parametrize("make", [pd.DataFrame, pl.DataFrame])
@pytest.mark.parametrize("price", [None, float("nan"), float("inf")])
def test_a_missing_price_is_never_zero(make, price):
    with pytest.raises(InvalidInput, match=r"row 0, column E \(price\)"):
        read_offers(make(DATA | {"price": [price]}))


def test_another_kind_of_source_is_named():
    with pytest.raises(InvalidInput, match="this is a LazyFrame"):
        read_offers(pl.LazyFrame(DATA))
