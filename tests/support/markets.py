"""Helpers for tests of the continuous market."""

from contextlib import asynccontextmanager

from omie_client.client import Omie
from omie_client.market.orders import Order
from support.clients import settings_for, until

QUICK = {"mic_doubt_seconds": 0.4, "mic_ack_timeout_seconds": 20, "mic_timeout_seconds": 20}


@asynccontextmanager
async def connected(sandbox, certificate=0, **settings):
    async with (
        Omie(settings_for(sandbox, certificate, **{**QUICK, **settings})) as omie,
        omie.mic.connect() as market,
    ):
        yield market


def bid(contract, price=40, quantity=5, **terms):
    terms = {"unit": "UNIT1", "side": "buy", **terms}
    return Order(contract=contract, quantity_mw=quantity, price_eur_mwh=price, **terms)


async def resting(market, contract, price=40, quantity=5, **terms):
    return await (await market.place(bid(contract, price, quantity, **terms))).confirmed()


def asked(sandbox, type):
    return len(sandbox.referee.requests_for(type))


async def unread(market):
    stream = market.events()
    return [await anext(stream) for _ in range(market.health().unread_events)]


async def reconnected(market, count=1):
    await until(lambda: market.health().reconnections >= count and market.health().ready, 90)


def differences(market, sandbox):
    """How the client's orders, trades and books differ from the sandbox's."""
    orders = sandbox.mic.orders()
    replaced = {order.previous_order_id for order in orders}
    theirs = {
        (o.order_id, o.price_eur_mwh, o.remaining_mw, o.status != "IACT")
        for o in orders
        if o.order_id not in replaced
    }
    ours = {
        (h.id, h.state.price_eur_mwh, h.state.remaining_mw, not h.is_done)
        for h in market.orders(include_done=True)
        if h.state
    }
    found = [("order", each) for each in theirs ^ ours]
    found += [("unsettled", h) for h in market.orders() if h.state is None]
    theirs = {(t.trade_id, t.side, t.quantity_mw, t.price_eur_mwh) for t in sandbox.mic.trades()}
    ours = {(t.id, t.side, t.quantity_mw, t.price_eur_mwh) for t in market.trades()}
    found += [("trade", each) for each in theirs ^ ours]
    for book in sandbox.mic.books():
        kept = market.book(book.contract_id, book.zone[3:5])
        for theirs, ours in ((book.bids, kept.bids), (book.asks, kept.asks)):
            entries = {(e.order_id, e.price_eur_mwh, e.quantity_mw) for e in theirs}
            if kept.stale or entries != set(ours):
                found.append(("book", kept))
    return found
