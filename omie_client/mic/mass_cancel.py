"""Takes the agent out of the market after a halt, whatever else is failing."""

import asyncio
import contextlib
from functools import partial

from omie_client.errors import OmieError, OutcomeUnknown, StoreError
from omie_client.governor import Request
from omie_client.governor.orders import updates
from omie_client.governor.rules import minimum_times
from omie_client.mic.handles import OrderHandle
from omie_client.mic.market import Market
from omie_client.mic.order_cache import TrackedOrder
from omie_client.mic.transport.channel import RequestChannel
from omie_client.orders import facts
from omie_client.orders.record import Record

_STORE_PATIENCE_SECONDS = 2.0
_FIRST_PAUSE_SECONDS = 0.25


async def mass_cancel(market: Market) -> tuple[OrderHandle, ...]:
    """Cancel what is open, and what left other processes just before the halt once it lands."""
    channel, cancellations = market._channel, market._manager.cancellations
    clock, settings = channel.governor.clock, channel.settings
    chosen, own = partial(market._select, None, None), market._cache.own
    coming, known = await _ask_ledger(channel)
    # OrderList may have a long minimum time, and the ids that the store knows need not wait for it.
    unheard = [r.report for r in known if r.report and r.in_book and not own.get(r.key)]
    own.take(unheard, (), facts.Heard("broadcast", *[clock.monotonic()] * 2))
    if not market.health().ready and coming is not None:
        await channel.refresh_minimum_times(settings.limits_refresh_seconds)
    elif not market.health().ready:
        with contextlib.suppress(OmieError):
            times = await channel.inquire("minimum_times", urgent=True)
            least = times.get(channel.profile["order_list.type"], 0.0)
            cancellations.between_lists_seconds = max(cancellations.between_lists_seconds, least)
    least = max(
        cancellations.between_lists_seconds, 0 if coming is None else await _list_minimum(channel)
    )
    cancellations.patience_seconds = settings.mic_timeout_seconds + least
    give_up_at = clock.monotonic() + settings.mic_ack_timeout_seconds + settings.mic_doubt_seconds
    pause = _FIRST_PAUSE_SECONDS
    swept: dict[TrackedOrder, None] = {}
    while True:
        # Only a list that was asked for with nothing on its way is the last word.
        last = coming == [] or clock.monotonic() >= give_up_at
        try:
            swept.update(dict.fromkeys(await cancellations.cancel_all(chosen, relist=True)))
        except OmieError:
            if last:
                raise
        if last:
            break
        if coming:
            await clock.sleep(min(pause, max(0.0, give_up_at - clock.monotonic())))
            pause *= 2
        coming = (await _ask_ledger(channel))[0] or []
    if coming:
        raise OutcomeUnknown(
            f"{len(coming)} of the orders sent before the halt have not been reported, and may "
            "still reach the market. Halt and cancel again.",
            references=coming,
        )
    return tuple(map(market._manager.handle, swept))


async def _ask_ledger(channel: RequestChannel) -> tuple[list[str] | None, list[Record]]:
    """The orders on their way, and those in the book. None if the store cannot say."""
    settings = channel.settings
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_STORE_PATIENCE_SECONDS):
            return await channel.governor.store.write(
                lambda tx: (updates.on_their_way(tx, settings), updates.in_book(tx, settings))
            )
    return None, []


async def _list_minimum(channel: RequestChannel) -> float:
    request = Request("mic", channel.profile["order_list.type"])
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_STORE_PATIENCE_SECONDS):
            store = channel.governor.store
            return max(await store.read(lambda tx: minimum_times.in_force(tx, request)))
    return 0.0
