import asyncio
from datetime import date, datetime

import pytest

from omie_client import HeldBack, InvalidInput, NeverSent, Offer, Omie, OutcomeUnknown, Step
from omie_client.cli.main import main
from omie_client.governor import Purpose, Request
from omie_client.governor.governed_request import GovernedRequest
from omie_client.governor.pacing import Pacing
from support.clients import settings_for, until
from support.clocks import ManualClock

DAY = date(2030, 5, 1)
TERMS = {"unit": "UNIT1", "quantity_mw": 1, "price_eur_mwh": 50}


def offer(price):
    return Offer("UNIT1", "sell", [Step(1, quantity_mw=1, price_eur_mwh=price)])


async def test_halt_command_stops_every_process_and_cancels_what_is_open(sandbox_env, capsys):
    async with Omie(settings_for(sandbox_env, 1)) as bot, bot.mic.connect() as market:
        contract = market.contracts()[-1]
        order = await (await market.buy(contract, **TERMS)).confirmed()
        assert await asyncio.to_thread(main, ["halt", "--cancel", "--reason", "drill"]) == 0
        assert str(order.id) in capsys.readouterr().out
        assert await order.wait() == "cancelled"
        with pytest.raises(HeldBack, match="drill"):
            await market.buy(contract, **TERMS)
        with pytest.raises(HeldBack, match="drill"):
            await bot.ws.submit_offers(offer(50), session="MD", day=DAY)
        assert (await bot.status()).halt.reason == "drill"
        assert await asyncio.to_thread(main, ["resume"]) == 0
        await (await market.buy(contract, **TERMS)).confirmed()
    assert sandbox_env.referee.infringements == []


async def test_halt_also_cancels_an_order_that_was_on_its_way(omie, sandbox):
    async with (
        Omie(settings_for(sandbox, 1)) as bot,
        bot.mic.connect() as market,
        omie.mic.connect(),
    ):
        sandbox.faults.jitter(1.0, min_seconds=1.0, api="mic")
        placing = asyncio.create_task(market.buy(market.contracts()[-1], **TERMS))
        await until(lambda: [each for each in market.orders() if each.stage == "sent"])
        assert len(await omie.halt(cancel=True)) == 1
        await placing
    assert [order.status for order in sandbox.mic.orders()] == ["IACT"]


async def test_halt_that_cannot_cancel_says_that_it_still_halted(omie, sandbox):
    sandbox.faults.http_error(503, api="mic", match="login", times=10)
    with pytest.raises(NeverSent, match="is halted, but orders may still be open"):
        await omie.halt(cancel=True)
    assert await omie.resume()


async def test_next_start_lists_what_was_in_doubt_and_settles_what_it_can(sandbox, caplog):
    async with Omie(settings_for(sandbox)) as first:
        await first.ws.submit_offers(offer(50), session="MD", day=DAY)
        sandbox.faults.cut_after(match="AltaOfertasMD")
        with pytest.raises(OutcomeUnknown) as caught:
            await first.ws.submit_offers(offer(51), session="MD", day=DAY)
        assert [entry.request_id for entry in await first.in_doubt()] == [caught.value.request_id]
    async with Omie(settings_for(sandbox)) as second:
        assert await second.in_doubt() == []
        settled = [entry.request_id async for entry in second.journal(kind="settled")]
    assert settled == [caught.value.request_id]
    assert caught.value.request_id in caplog.text
    assert len(sandbox.referee.requests_for("AltaOfertasMD")) == 2


async def test_quick_restart_finds_the_dead_request_when_its_lease_ends(
    sandbox, caplog, monkeypatch
):
    clock, settings = ManualClock(rate=0), settings_for(sandbox)
    request = Request("ws", "AltaOfertasMD", Purpose.WRITE, lane=True)
    async with Omie(settings, clock=clock) as crashed:
        dead = GovernedRequest(request, settings, "dead", clock, Pacing(crashed._store), None, None)
        await crashed._store.write(lambda tx: dead.attempt(tx, evict=True))
    async with Omie(settings, clock=clock) as brief:
        assert await brief.in_doubt() == []
    async with Omie(settings, clock=clock) as restarted:
        settling = asyncio.Event()

        async def settle_offers():
            settling.set()

        monkeypatch.setattr(restarted.ws, "settle_offers", settle_offers)
        assert await restarted.in_doubt() == []
        assert request.id not in caplog.text
        clock.advance(11)
        await until(settling.is_set)
    assert request.id in caplog.text


async def test_journal_refuses_a_time_without_a_zone(omie):
    with pytest.raises(InvalidInput, match="time zone"):
        omie.journal(since=datetime.fromisoformat("2026-01-01T00:00"))


async def test_journal_names_every_operation_without_its_prefix(omie):
    await omie.ws.server_time()
    await omie.ws.call("ServicioConsultaDatosUsuario")
    await omie.ws.submit_offers(offer(50), session="MD", day=DAY)
    names = {entry.name async for entry in omie.journal(kind="request")}
    assert names - {"8100", "8101"} == {
        "ConsultaFechaHora",
        "ConsultaDatosUsuario",
        "AltaOfertasMD",
    }
