"""A burst of valid book updates."""

import asyncio

from omie_client.sandbox.amqp.broker import BrokerError
from omie_client.sandbox.mic.model import BUY, MAX_PRICE, MIN_PRICE, SELL, Order
from omie_client.sandbox.mic.venue import Venue

_ORDERS = 20
_BATCH = 250
_PATIENCE_SECONDS = 0.01


async def flood(
    venue: Venue, count: int, contract_id: int, zone: str, max_backlog: int | None
) -> None:
    """Resize a few counterparty orders in turn. They rest at the price limits, out of the way."""
    engine, referee = venue.engine, venue.context.referee
    orders: dict[int, Order] = {}
    room = count if max_backlog is None else 0
    sent = 0
    referee.note("flood-started", count=count)
    try:
        while sent < count:
            while max_backlog is not None and room <= 0:
                room = max_backlog - await _deepest(venue)
                if room <= 0:
                    await asyncio.sleep(_PATIENCE_SECONDS)
            venue.catch_up()
            engine.schedule.require_open(contract_id, zone)
            for _ in range(min(_BATCH, room, count - sent)):
                slot = sent % _ORDERS
                order = orders.get(slot)
                if order is not None and order.status == "ACTI":
                    engine.resize(order, order.shown % 500 + 1)
                else:
                    side, price = (BUY, MIN_PRICE + slot) if slot % 2 else (SELL, MAX_PRICE - slot)
                    orders[slot] = Order(
                        contract_id=contract_id, zone=zone, side=side, price=price, quantity=1
                    )
                    engine.enter(orders[slot])
                venue.feed.flush()
                sent, room = sent + 1, room - 1
            await venue.broker.drain()
    finally:
        referee.note("flood-ended", count=sent)


async def _deepest(venue: Venue) -> int:
    try:
        return max((depth.backlog for depth in await venue.broker.depths()), default=0)
    except BrokerError:  # A broker of the user's own hides its queues, and minds its own memory.
        return 0
