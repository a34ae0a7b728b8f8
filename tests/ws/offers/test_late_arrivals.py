"""A request that got no answer may still land, on top of what replaced it."""

import pytest

from omie_client import Omie, OutcomeUnknown
from support.clients import settings_for, until
from support.offers import IDA, MD, offer, prices, statuses
from support.soap import fault

LATE_SECONDS = 300


async def lose(call, sandbox, clock):
    sandbox.faults.http_error(504)
    with pytest.raises(OutcomeUnknown):
        await call
    clock.advance(11)  # The lane's lease.


@pytest.fixture
async def elsewhere(sandbox, clock, tmp_path):
    """Stands for the proxy that delivers a request at last: the store does not see it."""
    async with Omie(settings_for(sandbox, store=tmp_path / "apart"), clock=clock) as other:
        yield other.ws


async def outcomes(omie, kind):
    return [entry.outcome async for entry in omie.journal(kind=kind)]


async def test_correction_is_not_skipped_while_the_lost_offer_may_land(
    omie, sandbox, clock, elsewhere
):
    await lose(omie.ws.submit_offers(offer(5), **MD), sandbox, clock)
    await omie.ws.submit_offers(offer(50), **MD)
    await elsewhere.submit_offers(offer(5), **MD)
    assert len(await omie.ws.settle_offers()) == 1
    assert [each.state for each in await omie.ws.known_offers(**MD)] == ["unknown"]
    assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": 50}


async def test_running_client_reads_the_slot_back_and_reports_a_late_landing(
    omie, sandbox, clock, elsewhere, caplog
):
    await lose(omie.ws.submit_offers(offer(5), **MD), sandbox, clock)
    await omie.ws.submit_offers(offer(50), **MD)
    await elsewhere.submit_offers(offer(5), **MD)
    assert not sandbox.referee.requests_for("ConsultaOfertasMD")
    clock.advance(LATE_SECONDS)
    await until(lambda: "submit or cancel it again" in caplog.text)
    assert "overwritten" in await outcomes(omie, "offers")
    assert len(await omie.in_doubt()) == 1
    assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["accepted"]
    assert await omie.in_doubt() == []
    assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["unchanged"]


async def after_the_wait(omie, sandbox, clock):
    """What a later process still has in doubt."""
    await omie.close()
    clock.advance(LATE_SECONDS)
    async with Omie(settings_for(sandbox), clock=clock) as later:
        return await later.in_doubt(), await outcomes(later, "settled")


async def test_read_back_closes_the_doubt_if_nothing_landed(omie, sandbox, clock):
    await lose(omie.ws.submit_offers(offer(5), **MD), sandbox, clock)
    await omie.ws.submit_offers(offer(50), **MD)
    assert await after_the_wait(omie, sandbox, clock) == ([], ["superseded"])
    assert len(sandbox.referee.requests_for("ConsultaOfertasMD")) == 1


async def test_lost_offer_that_equals_its_successor_costs_no_further_repeat(omie, sandbox, clock):
    await lose(omie.ws.submit_offers(offer(50), **MD), sandbox, clock)
    assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["accepted"]
    for doubts in (1, 0):
        assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["unchanged"]
        assert len(await omie.ws.settle_offers()) == doubts
        clock.advance(LATE_SECONDS)


async def test_harmless_lost_offer_becomes_a_threat_once_the_offer_changes(omie, sandbox, clock):
    await lose(omie.ws.submit_offers(offer(50), **MD), sandbox, clock)
    for price in (50, 60, 60):
        assert statuses(await omie.ws.submit_offers(offer(price), **MD)) == ["accepted"]


async def test_absence_proves_nothing_until_the_wait_is_over(omie, sandbox, clock):
    await omie.ws.submit_offers(offer(50), **MD)
    await lose(omie.ws.submit_offers(offer(5), **MD), sandbox, clock)
    assert len(await omie.ws.settle_offers()) == 1
    assert await after_the_wait(omie, sandbox, clock) == ([], ["not_registered"])


@pytest.mark.parametrize("seconds", [0, LATE_SECONDS])
@pytest.mark.parametrize("whole", [False, True])
async def test_lost_cancellation_may_remove_a_later_offer(
    omie, sandbox, clock, elsewhere, whole, seconds
):
    def cancel(ws):
        return ws.cancel_all_offers(**IDA) if whole else ws.cancel_offers(offer(), **IDA)

    await lose(cancel(omie.ws), sandbox, clock)
    await omie.ws.submit_offers(offer(), **IDA)
    await cancel(elsewhere)
    clock.advance(seconds)
    assert len(await omie.ws.settle_offers()) == 1
    assert statuses(await omie.ws.submit_offers(offer(), **IDA)) == ["accepted"]


async def test_cancelling_all_covers_a_unit_whose_lost_offer_landed_late(
    omie, sandbox, clock, elsewhere
):
    await omie.ws.submit_offers(offer(50), **MD)
    await lose(omie.ws.submit_offers(offer(5), **MD), sandbox, clock)
    await omie.ws.cancel_all_offers(**MD)
    await elsewhere.submit_offers(offer(5), **MD)
    await omie.ws.cancel_all_offers(**MD)
    assert prices(sandbox) == {}


@pytest.mark.parametrize("cancelling", [False, True])
@pytest.mark.parametrize(
    ("status", "body"),
    [
        (500, b"<html><title>Proxy Error</title></html>"),
        (408, b""),
        (200, b"<html><title>Your request is being scanned</title></html>"),
        (500, fault("Server", "The back end timed out")),
    ],
    ids=["500", "408", "page", "fault"],
)
async def test_reply_that_may_be_a_proxys_does_not_end_the_wait(
    omie, sandbox, clock, status, body, cancelling
):
    sandbox.faults.raw_reply(body, status=status)
    with pytest.raises(OutcomeUnknown):
        await (omie.ws.cancel_offers if cancelling else omie.ws.submit_offers)(offer(5), **MD)
    clock.advance(11)
    for _ in range(2):
        assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["accepted"]
    assert len(await omie.in_doubt()) == 1
