"""Takes the agent out of the market after a halt, whatever else is failing."""

import asyncio
import contextlib

from omie_client.errors import OmieError, OutcomeUnknown, StoreError
from omie_client.governor import orders as ledger
from omie_client.mic.handles import OrderHandle
from omie_client.mic.market import Market
from omie_client.mic.transport.channel import RequestChannel

_STORE_PATIENCE_SECONDS = 2.0
_FIRST_PAUSE_SECONDS = 0.25


async def mass_cancel(market: Market) -> tuple[OrderHandle, ...]:
    """Cancel what is open, and what left other processes just before the halt once it lands."""
    channel, cancellations = market._channel, market._manager.cancellations
    clock, settings = channel.governor.clock, channel.settings
    coming = await _on_their_way(channel)
    if not market.health().ready and coming is not None:
        await channel.refresh_minimum_times(settings.limits_refresh_seconds)
    elif not market.health().ready:
        with contextlib.suppress(OmieError):
            times = await channel.inquire("minimum_times", urgent=True)
            least = times.get(channel.profile["order_list.type"], 0.0)
            cancellations.between_lists_seconds = max(cancellations.between_lists_seconds, least)
    give_up_at = clock.monotonic() + settings.mic_ack_timeout_seconds + settings.mic_doubt_seconds
    pause = _FIRST_PAUSE_SECONDS
    swept: dict[OrderHandle, None] = {}
    while True:
        # Only a list that was asked for with nothing on its way is the last word.
        last = coming == [] or clock.monotonic() >= give_up_at
        try:
            swept.update(dict.fromkeys(await cancellations.cancel_all(market.orders, relist=True)))
        except OmieError:
            if last:
                raise
        if last:
            break
        if coming:
            await clock.sleep(min(pause, max(0.0, give_up_at - clock.monotonic())))
            pause *= 2
        coming = await _on_their_way(channel) or []
    if coming:
        raise OutcomeUnknown(
            f"{len(coming)} of the orders sent before the halt have not been reported, and may "
            "still reach the market. Halt and cancel again.",
            references=coming,
        )
    return tuple(swept)


async def _on_their_way(channel: RequestChannel) -> list[str] | None:
    """None if the store cannot say."""
    grace = channel.settings.mic_doubt_seconds
    with contextlib.suppress(StoreError, TimeoutError):
        async with asyncio.timeout(_STORE_PATIENCE_SECONDS):
            return await channel.governor.store.write(lambda tx: ledger.on_their_way(tx, grace))
    return None
