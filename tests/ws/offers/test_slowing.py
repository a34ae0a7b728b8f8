from datetime import timedelta

import pytest

from omie_client import HeldBack, Omie, Rejected, SettingsError
from omie_client.governor import split_state
from omie_client.market.calendar import Session, gate_closure
from support.clients import settings_for
from support.loops import careless, skip_pauses, within
from support.offers import DAY, MD, file_sizes, garble, offer, offers, prices, statuses


@pytest.fixture
def pauses(omie, clock):
    return skip_pauses(omie, clock)


async def refuse(omie, sandbox, times):
    sandbox.auctions.set_unit_power("UNIT1", 5)
    for price in range(times):
        with pytest.raises(Rejected):
            await omie.ws.submit_offers(offer(price), **MD)


@pytest.mark.parametrize("cause", ["power", "access"])
async def test_a_loop_of_refused_offers_makes_at_most_8_requests_in_20_s(
    cause, sandbox, omie, clock, pauses
):
    if cause == "power":
        sandbox.auctions.set_unit_power("UNIT1", 5)
    else:
        sandbox.faults.http_error(403, probability=1)
    await careless(clock, 20, lambda turn: omie.ws.submit_offers(offer(turn), **MD))
    assert 3 < within(20, sandbox.referee.requests_for("AltaOfertasMD")) <= 8


async def test_other_units_go_first_and_an_accepted_offer_ends_the_run(sandbox, omie, pauses):
    await refuse(omie, sandbox, 5)
    receipt = await omie.ws.submit_offers([offer(quantity=5), *offers(2)], **MD)
    assert (statuses(receipt), file_sizes(sandbox)[-2:]) == (["accepted"] * 3, [2, 1])
    pauses.clear()
    await omie.ws.submit_offers(offer(quantity=4), **MD)
    assert not pauses


async def test_force_and_cancellations_never_wait(sandbox, omie, pauses):
    await omie.ws.submit_offers(offer(quantity=1), **MD)
    await refuse(omie, sandbox, 5)
    sandbox.faults.http_error(403, times=4)
    for _ in range(4):
        with pytest.raises(Rejected):
            await omie.ws.user()
    pauses.clear()
    await omie.ws.cancel_offers("UNIT1", **MD)
    await omie.ws.submit_offers(offer(quantity=5), force=True, **MD)
    assert not pauses


async def test_a_doubt_is_settled_without_waiting(sandbox, omie, pauses):
    receipt = await omie.ws.submit_offers(offer(), **MD)
    garble(sandbox, processed=True)
    await careless(omie._store.clock, 0.1, lambda _: omie.ws.submit_offers(offer(51), **MD))
    sandbox.faults.http_error(403, times=5)
    for _ in range(5):
        with pytest.raises(Rejected):
            await omie.ws.read_back_offers(receipt.results[0].transaction.code, session="MD")
    pauses.clear()
    assert (await omie.ws.settle_offers(), pauses) == ([], [])


async def test_no_offer_is_slowed_into_the_last_minutes_before_its_gate(
    sandbox, omie, clock, pauses
):
    clock.advance((gate_closure(Session.MD, DAY) - clock.now()).total_seconds() - 290)
    await refuse(omie, sandbox, 8)
    assert not pauses


async def test_the_same_rejected_offer_is_held_longer_each_time_but_not_to_its_gate(
    sandbox, omie, clock
):
    holds = []
    for turn in range(4):
        if turn == 3:
            clock.advance((gate_closure(Session.MD, DAY) - clock.now()).total_seconds() - 1000)
            await omie.ws.submit_offers(offer(quantity=1), **MD)
            for _ in range(3):
                with pytest.raises(Rejected):
                    await omie.ws.submit_offers(offer(0), force=True, **MD)
        else:
            await refuse(omie, sandbox, 1)
        with pytest.raises(HeldBack) as held:
            await omie.ws.submit_offers(offer(0), **MD)
        holds.append(round((held.value.retry_at - clock.now()) / timedelta(seconds=100)) * 100)
        clock.advance(holds[-1] + 1)
    assert holds == [300, 600, 1200, 700]


async def test_poras_action_hold_keeps_the_agent_and_each_unit_within_the_limit(sandbox, clock):
    settings = settings_for(sandbox, poras_limit_percent=10, poras_action="hold")
    async with Omie(settings, clock=clock) as omie:
        await omie.ws.submit_offers(offers(40), **MD)
        await careless(clock, 3, lambda turn: omie.ws.submit_offers(offer(turn % 2), **MD))
        assert not sandbox.referee.poras()["MD", DAY].numerator
        with pytest.raises(HeldBack, match=r"UNIT1's PORAS to 33\.33 %") as held:
            await omie.ws.submit_offers(offer(1), **MD)
        assert (held.value.rule, prices(sandbox)["UNIT1"]) == ("poras", 0)
        await omie.ws.submit_offers(offer(1), override="poras", **MD)
        assert [each.outcome async for each in omie.journal(kind="override")] == ["poras"]
        garble(sandbox)
        await careless(clock, 0.1, lambda _: omie.ws.submit_offers(offer(2), **MD))
        assert statuses(await omie.ws.submit_offers(offer(2), **MD)) == ["accepted"]


def test_holding_for_poras_needs_a_limit(sandbox):
    with pytest.raises(SettingsError, match="OMIE_PORAS_LIMIT_PERCENT"):
        settings_for(sandbox, poras_action="hold")


async def test_a_version_that_this_store_did_not_send_is_warned_of(sandbox, omie, clock, tmp_path):
    await omie.ws.submit_offers(offer(1, quantity=1), **MD)
    await refuse(omie, sandbox, 1)
    await omie.ws.submit_offers(offer(2, quantity=1), **MD)
    assert not await omie._store.read(split_state.warnings)
    async with Omie(settings_for(sandbox, store=tmp_path / "second"), clock=clock) as other:
        await other.ws.submit_offers(offer(3, quantity=1), **MD)
    await omie.ws.submit_offers(offer(4, quantity=1), **MD)
    assert "UNIT1's offer" in (await omie._store.read(split_state.warnings))[0]


async def test_changed_thresholds_are_journalled_once_a_day(sandbox, omie, clock):
    await omie.ws.user()
    for _ in range(2):
        settings = settings_for(sandbox, guards_off=["unit-power"], ruc_limit=500)
        async with Omie(settings, clock=clock) as loosened:
            await loosened.ws.notices()
    found = [each.detail async for each in omie.journal(kind="settings")]
    assert found == [{"guards_off": ["unit-power"], "ruc_limit": 500}]


async def test_omies_clock_is_measured_before_an_offer_waits(sandbox, omie, pauses):
    sandbox.clock.set(gate_closure(Session.MD, DAY) - timedelta(seconds=100))
    await refuse(omie, sandbox, 6)
    assert (pauses, len(sandbox.referee.requests_for("ConsultaFechaHora"))) == ([], 1)


@pytest.mark.parametrize(("units", "each"), [(2, 1), (10, 1), (10, 3), (80, 1)])
async def test_refused_offers_of_units_in_turn_make_at_most_8_requests_in_20_s(
    units, each, sandbox, omie, clock, pauses
):
    for place in range(units):
        sandbox.auctions.set_unit_power(f"U{place}", 5)

    def submit(turn):
        return omie.ws.submit_offers(offer(turn, f"U{turn // each % units}"), **MD)

    await careless(clock, 20, submit)
    assert 3 < within(20, sandbox.referee.requests_for("AltaOfertasMD")) <= 8
    await omie.ws.submit_offers(offer(unit="GOOD"), **MD)
    pauses.clear()
    await omie.ws.submit_offers(offer(unit="OTHER"), **MD)
    assert not pauses


async def test_a_read_that_is_refused_access_delays_no_good_offer(sandbox, omie, pauses):
    sandbox.faults.http_error(403, match="ServicioConsultaMensajesActivos", probability=1)
    for _ in range(6):
        with pytest.raises(Rejected):
            await omie.ws.notices()
    pauses.clear()
    assert (statuses(await omie.ws.submit_offers(offer(), **MD)), pauses) == (["accepted"], [])
