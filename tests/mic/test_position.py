"""A unit's whole position, the agent's own limits, and the look-ups that every bot needs."""

from datetime import datetime, timedelta
from decimal import Decimal

import pytest

from omie_client import (
    BadReply,
    HeldBack,
    InvalidInput,
    Offer,
    Omie,
    Step,
    periods,
    round_price,
    round_quantity,
)
from omie_client.mic import Book
from omie_client.sandbox import Sandbox
from omie_client.sandbox.auctions.catalogue import Catalogue
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.markets import asked, bid, connected, resting


async def trade(sandbox, market, contract, side, quantity, price):
    other = "sell" if side == "buy" else "buy"
    sandbox.mic.place(contract, other, quantity_mw=quantity, price_eur_mwh=price)
    await (await market.place(bid(contract, price, quantity, side=side))).wait()


async def test_position_adds_the_programme_and_the_trades_with_one_sign(sandbox):
    sandbox.mic.set_unit("UNIT1", max_power_mw=30)
    async with Omie(settings_for(sandbox)) as omie, omie.mic.connect() as market:
        contract = market.contracts()[-1]
        day, period = contract.day, contract.period
        for session in ("IDA1", "IDA2", "IDA3"):
            sandbox.auctions.results.withhold(session, day)
        offer = Offer("UNIT1", "sell", [Step(period, quantity_mw=20, price_eur_mwh=-100)])
        await omie.ws.submit_offers(offer, session="MD", day=day)
        await trade(sandbox, market, contract.id, "buy", 4, 50)
        table = await omie.position("unit1", day)
        price = (await omie.ws.prices(day))[period - 1]["price_es"]
        earned = (price * 5).quantize(Decimal("0.01"))
        assert table[period - 1] == {
            "period": period,
            "start": contract.delivery_start,
            "auction_net_mw": -20,
            "continuous_net_mw": 4,
            "net_mw": -16,
            "auction_cash_eur": earned,
            "continuous_cash_eur": -50,
            "cash_eur": earned - 50,
        }
        assert (table[0]["net_mw"], table.meta["session"], table.meta["stale"]) == (0, "MD", False)
        with pytest.raises(HeldBack, match="The unit has 30"):
            await market.place(bid(contract, 90, "14.1", side="sell"))
        await resting(market, contract, 90, 14, side="sell")
        with pytest.raises(InvalidInput, match="is past"):
            await omie.position("UNIT1", day - timedelta(days=2))


@pytest.mark.parametrize("sold", [0, 20])
async def test_trades_count_once_after_an_auction_whether_or_not_its_phf_has_them(
    tmp_path, monkeypatch, sold
):
    clock = ManualClock(datetime.fromisoformat("2026-11-16T16:00+01:00"))
    with Sandbox(tmp_path, clock=clock) as sandbox:
        sandbox.limits.zero_minimum_times()

        async def position(name, **settings):
            store = str(tmp_path / name)
            async with Omie(settings_for(sandbox, store=store, **settings), clock=clock) as omie:
                rows = [(await omie.position("UNIT1", contract.day))[-1] for _ in range(2)]
            assert rows[0] == rows[1]
            return rows[0]["auction_net_mw"], rows[0]["net_mw"]

        async with Omie(settings_for(sandbox), clock=clock) as omie, omie.mic.connect() as market:
            contract = market.contracts()[-1]
            if sold:
                offer = Offer("UNIT1", "sell", [Step(96, quantity_mw=sold, price_eur_mwh=-100)])
                await omie.ws.submit_offers(offer, session="MD", day=contract.day)
            await trade(sandbox, market, contract.id, "sell", 10, 50)
            with pytest.raises(InvalidInput, match="no unit of the agent"):
                await omie.position("NOPE", contract.day)
        clock.advance(7 * 3600)
        assert await position("a") == (-sold, -sold - 10)
        assert asked(sandbox, 5608) == 3
        monkeypatch.setattr(Catalogue, "_trades_of", lambda *_: [])
        if sold:
            with pytest.raises(BadReply, match="OMIE_PHF_HAS_TRADES=false"):
                await position("b")
        assert await position("c", phf_has_trades=False if sold else None) == (-sold, -sold - 10)


async def test_net_position_and_daily_spend_count_trades_and_open_orders(sandbox):
    async with connected(sandbox, max_net_position_mw=10, max_daily_spend_eur=200) as market:
        first, second = (each.id for each in market.contracts()[-2:])
        await trade(sandbox, market, first, "buy", 6, 40)
        await resting(market, first, 40, 4)
        with pytest.raises(HeldBack, match=r"would be 10\.1 MW") as held:
            await market.place(bid(first, 40, "0.1"))
        assert held.value.rule == "net-position"
        await resting(market, first, 90, 16, side="sell")
        with pytest.raises(HeldBack, match=r"come to 100\.00 EUR") as held:
            await market.place(bid(second, 41, 10))
        assert held.value.rule == "daily-spend"
        await resting(market, second, 40, 10)


async def test_book_without_own_orders_and_the_average_price(sandbox, market, contract):
    sandbox.mic.place(contract, "buy", quantity_mw=1, price_eur_mwh=30)
    sandbox.mic.place(contract, "buy", quantity_mw=3, price_eur_mwh=20)
    await resting(market, contract, 40)
    await until(lambda: len(market.book(contract).bids) == 3)
    others = market.book(contract, own=False)
    assert others.best_bid_eur_mwh == 30
    assert [others.average_price_eur_mwh("sell", mw) for mw in (1, 2, 5)] == [30, 25, None]
    assert others.average_price_eur_mwh("buy", 1) is None


async def test_one_stream_wakes_on_a_book_and_on_an_order(sandbox, market, contract):
    stream = market.updates(contract)
    assert (await anext(stream)).bids == ()
    order = await resting(market, contract)
    assert (await anext(stream)).reference == order.reference
    assert isinstance(await anext(stream), Book)


async def test_contracts_know_their_periods(market):
    day = market.contracts()[-1].day
    found = [(c.period, c.delivery_start, c.delivery_end) for c in market.contracts(day=str(day))]
    assert found == list(periods(day))


def test_periods_follow_the_clock_changes():
    long = periods("2026-10-25")
    assert (len(long), len(periods("2026-03-29"))) == (100, 92)
    assert [long[n].start.isoformat()[11:] for n in (8, 12)] == ["02:00:00+02:00", "02:00:00+01:00"]
    assert long[12].start.timestamp() - long[8].start.timestamp() == 3600


def test_rounding_never_pays_more_nor_trades_more_than_was_meant():
    assert [round_price(0.1 + 0.206, side) for side in (None, "buy", "sell")] == [
        Decimal(each) for each in ("0.31", "0.30", "0.31")
    ]
    assert round_price(0.1 + 0.2, "sell") == Decimal("0.30")
    assert [round_quantity(mw) for mw in (1.29, -1.29, 0.3 - 0.2)] == [
        Decimal(each) for each in ("1.2", "-1.2", "0.1")
    ]
