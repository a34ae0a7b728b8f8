"""Nothing incidental stands between a bot and the cancellation of its offers."""

import asyncio
import os
import socket
import subprocess
import sys

import pytest

from omie_client import HeldBack, Omie
from support import obstacles
from support.clients import settings_for
from support.offers import DAY, MD, offer, offers, prices, statuses


def by_name(sandbox, **settings):
    """A name has to be looked up, which asyncio does in its default pool."""
    url = sandbox.ws_url.replace("127.0.0.1", "localhost")
    return settings_for(sandbox, ws_url=url, **settings)


@pytest.mark.parametrize("obstacle", obstacles.ALL)
async def test_first_call_of_a_client_cancels_although(sandbox, clock, obstacle):
    async with Omie(by_name(sandbox), clock=clock) as omie:
        await omie.ws.submit_offers(offer(), **MD)
    omie = Omie(by_name(sandbox), clock=clock)
    with obstacles.ALL[obstacle](sandbox):
        async with omie, asyncio.timeout(30):
            assert statuses(await omie.ws.cancel_offers("UNIT1", **MD)) == ["cancelled"]
    assert prices(sandbox) == {}


async def test_cancellation_goes_to_the_last_address_while_the_name_service_is_down(
    sandbox, clock, monkeypatch
):
    def down(*_, **__):
        raise socket.gaierror(socket.EAI_AGAIN, "Temporary failure in name resolution")

    async with Omie(by_name(sandbox), clock=clock) as omie:
        await omie.ws.submit_offers(offer(), **MD)
        monkeypatch.setattr(socket, "getaddrinfo", down)
        assert statuses(await omie.ws.cancel_offers("UNIT1", **MD)) == ["cancelled"]


def test_offers_are_sent_and_cancelled_after_the_main_thread_has_returned(sandbox):
    bot = f"""
import atexit, threading
from omie_client import BlockingOmie, Offer, Step
omie, auction = BlockingOmie.from_env(), dict(session="MD", day="{DAY}")
def trade():
    threading.main_thread().join()
    steps = [Step(1, quantity_mw=1, price_eur_mwh=50)]
    omie.ws.submit_offers([Offer(unit, "sell", steps) for unit in "AB"], **auction)
threading.Thread(target=trade).start()
atexit.register(lambda: (omie.ws.cancel_offers("A", **auction), omie.close()))
"""
    env = {**os.environ, **sandbox.env(), "OMIE_WS_URL": by_name(sandbox).ws_url}
    done = subprocess.run([sys.executable, "-c", bot], env=env, capture_output=True, timeout=90)
    assert b"Traceback" not in done.stderr
    assert prices(sandbox) == {"B": 50}


async def waits(omie):
    """The seconds that each request in the lane waited for its turn."""
    requests = [entry async for entry in omie.journal(kind="request") if "Ofertas" in entry.name]
    return [entry.detail.get("waited_seconds", 0) for entry in requests]


async def test_old_refusals_slow_neither_offers_nor_cancellations(omie, sandbox, no_pauses):
    sandbox.faults.http_error(403, match=8101, times=1000)
    sandbox.faults.http_error(429, match="AltaOfertasMD", times=2)
    await omie.ws.submit_offers(offers(2), **MD)
    await omie.ws.submit_offers(offers(2, price=60), **MD)
    await omie.ws.cancel_offers("U0", **MD)
    assert (await waits(omie))[-3:] == [0, 0, 0]


async def test_cancellation_does_not_wait_for_the_refusals_of_offers(omie, sandbox, no_pauses):
    await omie.ws.submit_offers(offer(), **MD)
    sandbox.faults.http_error(429, match="AltaOfertasMD", times=5)
    await asyncio.gather(omie.ws.submit_offers(offer(60), **MD), return_exceptions=True)
    await omie.ws.cancel_offers("UNIT1", **MD)
    assert ((await waits(omie))[-1], prices(sandbox)) == (0, {})


async def test_long_retry_after_holds_back_every_process_but_no_cancellation(omie, sandbox, clock):
    await omie.ws.submit_offers(offers(2), **MD)
    sandbox.auctions.retry_after(600, status=503)
    with pytest.raises(HeldBack, match="Retry-After"):
        await omie.ws.server_time()
    async with Omie(settings_for(sandbox, 1), clock=clock) as other:
        with pytest.raises(HeldBack) as held:
            await other.ws.submit_offers(offer(60, "U1"), **MD)
        assert held.value.rule == "retry-after"
        assert 570 < (held.value.retry_at - clock.now()).total_seconds() <= 600
        await other.ws.cancel_offers("U0", **MD)
        clock.advance(600)
        await other.ws.submit_offers(offer(60, "U1"), **MD)
    assert prices(sandbox) == {"U1": 60}


async def test_short_retry_after_is_waited_out(omie, sandbox, clock, no_pauses):
    sandbox.auctions.retry_after(20)
    began = clock.now()
    assert statuses(await omie.ws.submit_offers(offer(), **MD)) == ["accepted"]
    (request,) = sandbox.referee.requests_for("AltaOfertasMD")
    assert (request.arrival - began).total_seconds() >= 20


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the key needs a temporary folder")
async def test_process_that_may_write_no_file_cancels(omie, sandbox):
    await omie.ws.submit_offers(offer(), **MD)
    bot = f"""
import resource
resource.setrlimit(resource.RLIMIT_FSIZE, (0, 0))
from omie_client import BlockingOmie
with BlockingOmie.from_env() as omie:
    omie.ws.cancel_offers("UNIT1", session="MD", day="{DAY}")
"""
    env = {**os.environ, **sandbox.env()}
    subprocess.run([sys.executable, "-Bc", bot], env=env, capture_output=True, timeout=90)
    assert prices(sandbox) == {}
