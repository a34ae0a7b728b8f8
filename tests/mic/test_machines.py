"""The continuous market on a host that misbehaves."""

import asyncio
import time
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime, timedelta

import pytest

from omie_client import BlockingOmie, NeverSent, Omie, OutcomeUnknown
from omie_client.identity import Identity
from omie_client.mic.transport import supervisor
from support import certificates, obstacles
from support.clients import settings_for
from support.markets import QUICK, bid, connected, reconnected, resting


def by_name(sandbox):
    """A name has to be looked up, which asyncio does in its default pool."""
    return {"mic_login_url": settings_for(sandbox).mic_login_url.replace("127.0.0.1", "localhost")}


@pytest.mark.parametrize("obstacle", obstacles.ALL)
async def test_open_and_new_connections_cancel_although(sandbox, contract, obstacle):
    async with connected(sandbox, **by_name(sandbox)) as market:
        first, _ = [await resting(market, contract, price) for price in (40, 41)]
        operator = Omie(settings_for(sandbox, **QUICK, **by_name(sandbox)))
        with obstacles.ALL[obstacle](sandbox):
            async with operator, asyncio.timeout(60):
                assert await first.cancel() == "cancelled"
                # Without the store the halt itself fails, and says so.
                await asyncio.gather(operator.halt(cancel=True), return_exceptions=True)
    assert not sandbox.mic.orders(open_only=True)


async def test_renewed_certificate_takes_over_without_a_restart(
    sandbox, contract, tmp_path, monkeypatch
):
    monkeypatch.setattr(supervisor, "_RENEWAL_SECONDS", 0.05)
    end = datetime.now(UTC) + timedelta(days=1)
    path = certificates.expiring(sandbox, tmp_path / "agent.pem", end)
    async with connected(sandbox, cert=path, key=None) as market:
        order = await resting(market, contract)
        renewed = certificates.renew(sandbox, path)
        await reconnected(market)
        assert await order.cancel() == "cancelled"
        fingerprint = Identity.load(settings_for(sandbox, 1)).fingerprint
        assert market._channel.governor.certificate == fingerprint
    assert sandbox.referee.requests_for("CancelOrder")[0].certificate == renewed.name
    assert sandbox.referee.infringements == []


def test_closing_from_another_thread_ends_a_wait_for_an_order_and_its_events(sandbox, contract):
    with ThreadPoolExecutor(2) as pool, BlockingOmie(settings_for(sandbox, **QUICK)) as omie:
        market = omie.mic.connect()
        events = market.events()
        order = market.place(bid(contract)).confirmed()
        while events.poll(0.05):
            pass
        reading, waiting = pool.submit(list, events), pool.submit(order.wait, "filled")
        while len(omie._loop._tasks) < 2 and not waiting.done():
            time.sleep(0.005)
    assert isinstance(waiting.exception(), OutcomeUnknown)
    assert reading.exception() is None


async def test_market_inherited_over_a_fork_refuses_at_once(market, contract, monkeypatch):
    order = await resting(market, contract)
    with monkeypatch.context() as child:
        child.setattr(market._channel.governor.store, "_process", -1)
        for call in (order.cancel, market.cancel_all, lambda: market.place(bid(contract))):
            with pytest.raises(NeverSent, match="forked"):
                await call()
