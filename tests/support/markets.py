"""Helpers for tests of the continuous market."""

import json
from contextlib import asynccontextmanager
from pathlib import Path

from omie_client.client import Omie
from omie_client.market.orders import Order
from omie_client.mic.wire.profile import Profile
from support.clients import settings_for, until

EXAMPLES = Path(__file__).resolve().parents[2] / "examples"
FITTED = {
    "m7": {"mic_profile": EXAMPLES / "m7_profile.toml"},
    "odd": {"mic_adapter": f"{EXAMPLES / 'odd_adapter.py'}:Odd"},
}
"""The settings that fit the client to each of the sandbox's dialects."""
QUICK = {"mic_doubt_seconds": 0.4, "mic_ack_timeout_seconds": 20, "mic_timeout_seconds": 20}


@asynccontextmanager
async def connected(sandbox, certificate=0, **settings):
    async with (
        Omie(settings_for(sandbox, certificate, **{**QUICK, **settings})) as omie,
        omie.mic.connect() as market,
    ):
        yield market


def profile(folder, base=None, **more):
    """A file with the keys of `base`, or the sandbox's own, and these, with `__` for a dot."""
    source = {"exchange": "lts.broadcast", "routing_keys": ["public", "agent.{agent}"]}
    own = Profile({"broadcast": source, "order_list.includes_finished": True})
    values = (Profile.load(base) if base else own).given
    values |= {key.replace("__", "."): value for key, value in more.items()}
    path = folder / "profile.toml"
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))
    return path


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
