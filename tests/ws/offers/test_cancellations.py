import asyncio

import pytest

from omie_client import InvalidInput, Omie, OutcomeUnknown, Rejected
from omie_client.store.sqlite import SQLite
from support.clients import settings_for, until
from support.offers import DAY, IDA, MD, garble, offer, offers, prices, statuses
from support.soap import envelope, refusal


async def test_day_ahead_cancellation_removes_the_named_units(omie, sandbox):
    sent = await omie.ws.submit_offers(offers(3), **MD)
    receipt = await omie.ws.cancel_offers(["U0", offer(unit="U2")], **MD)
    assert statuses(receipt) == ["cancelled"] * 2
    assert receipt.results[0].transaction == sent.results[0].transaction
    assert prices(sandbox) == {"U1": 50}
    known = await omie.ws.known_offers(**MD)
    assert [each.state for each in known] == ["cancelled", "standing", "cancelled"]


async def test_intraday_cancellation_removes_one_number(omie, sandbox):
    both = [offer(number=1), offer(number=2)]
    await omie.ws.submit_offers(both, **IDA)
    with pytest.raises(InvalidInput, match="number"):
        await omie.ws.cancel_offers("UNIT1", **IDA)
    await omie.ws.cancel_offers(("UNIT1", 2), **IDA)
    assert [standing.number for standing in sandbox.auctions.standing()] == [1]
    assert statuses(await omie.ws.submit_offers(both, **IDA)) == ["unchanged", "accepted"]


@pytest.mark.parametrize(("auction", "other"), [(MD, IDA), (IDA, MD)])
async def test_cancelling_all_empties_one_auction(omie, sandbox, auction, other):
    for each in (auction, other):
        await omie.ws.submit_offers(offers(2), **each)
    assert statuses(await omie.ws.cancel_all_offers(**auction)) == ["cancelled"] * 2
    assert {standing.session for standing in sandbox.auctions.standing()} == {other["session"]}
    assert statuses(await omie.ws.cancel_all_offers(**auction)) == []
    assert statuses(await omie.ws.submit_offers(offers(2), **auction)) == ["accepted"] * 2
    assert statuses(await omie.ws.submit_offers(offers(2), **other)) == ["unchanged"] * 2


async def test_cancelling_all_includes_offers_in_doubt(omie, sandbox):
    garble(sandbox, processed=True, match="AltaOfertasMD")
    with pytest.raises(OutcomeUnknown):
        await omie.ws.submit_offers(offer(), **MD)
    await omie.ws.cancel_all_offers(**MD)
    assert prices(sandbox) == {}
    assert await omie.ws.settle_offers() == []


async def test_cancellation_that_removed_nothing_is_no_success(omie, sandbox):
    await omie.ws.submit_offers(offers(2), **IDA)
    with pytest.raises(Rejected, match="TYPO") as error:
        await omie.ws.cancel_offers([("U0", 1), ("TYPO", 1)], **IDA)
    assert statuses(error.value.receipt) == ["cancelled", "rejected"]
    sandbox.auctions.close_session("IDA1", DAY)
    with pytest.raises(Rejected, match="SESION-CERRADA"):
        await omie.ws.cancel_all_offers(**IDA)


@pytest.mark.parametrize("auction", [MD, IDA])
async def test_offer_is_sent_again_after_a_cancellation_in_doubt(omie, sandbox, auction):
    await omie.ws.submit_offers(offer(), **auction)
    garble(sandbox, processed=True)
    with pytest.raises(OutcomeUnknown):
        await omie.ws.cancel_all_offers(**auction)
    assert statuses(await omie.ws.submit_offers(offer(), **auction)) == ["accepted"]


async def test_cancellation_is_not_undone_by_an_earlier_call_still_under_way(sandbox, clock):
    async with Omie(settings_for(sandbox, max_offers_per_file=1), clock=clock) as omie:
        await omie.ws.submit_offers(offer(40, "U3"), **MD)
        slow = sandbox.faults.slow_reply(0.5, match="AltaOfertasMD")
        earlier = asyncio.create_task(omie.ws.submit_offers(offers(4), **MD))
        await until(lambda: slow.hits)
        await omie.ws.cancel_offers(["U0", "U3"], **MD)
        (failure,) = await asyncio.gather(earlier, return_exceptions=True)
    assert failure.rule == "cancelled"
    assert prices(sandbox) == {"U1": 50, "U2": 50}


@pytest.mark.parametrize("note_possible", [True, False])
async def test_cancellation_without_the_store_does_not_hide_the_next_offer(
    sandbox, clock, monkeypatch, tmp_path, note_possible
):
    def down(_):
        raise OSError("the volume is gone")

    async with Omie(settings_for(sandbox), clock=clock) as omie:
        await omie.ws.submit_offers(offer(), **MD)
    if not note_possible:
        (tmp_path / "state" / "unrecorded").touch()
    with monkeypatch.context() as outage:
        outage.setattr(SQLite, "connect", down)
        async with Omie(settings_for(sandbox), clock=clock) as omie:
            receipt = await omie.ws.cancel_offers("UNIT1", **MD)
    assert prices(sandbox) == {}
    assert ("no note could be left" in receipt.warnings[0]) != note_possible
    async with Omie(settings_for(sandbox), clock=clock) as omie:
        again = await omie.ws.submit_offers(offer(), **MD, force=not note_possible)
        assert statuses(again) == ["accepted"]
        assert statuses(await omie.ws.submit_offers(offer(), **MD)) == ["unchanged"]
    clock.advance(2 * 24 * 3600)
    async with Omie(settings_for(sandbox), clock=clock) as after_the_day:
        await after_the_day.ws.known_offers(**MD)
    assert not list(tmp_path.glob("state/*/*/*"))


async def test_nothing_to_cancel_may_be_said_of_the_whole_message(omie, sandbox):
    root = "RespuestaAnulacionRetiradaOfertas"
    sandbox.faults.raw_reply(envelope(f"<{root}>{refusal('9', 'No existen ofertas')}</{root}>"))
    assert statuses(await omie.ws.cancel_all_offers(**IDA)) == []
    sandbox.faults.raw_reply(envelope(f"<{root}>{refusal('9', 'Sesión cerrada')}</{root}>"))
    with pytest.raises(Rejected, match="cerrada"):
        await omie.ws.cancel_all_offers(**IDA)


async def test_cancellations_keep_to_the_file_size_that_offers_taught(omie, sandbox):
    sandbox.limits.offers_per_file = 2
    await omie.ws.submit_offers(offers(3), **MD)
    assert statuses(await omie.ws.cancel_all_offers(**MD)) == ["cancelled"] * 3
    assert len(sandbox.referee.requests_for("AnulacionOfertasMD")) == 2
