import pytest

from omie_client import InvalidInput, Omie, OutcomeUnknown, Rejected, Session, Side
from omie_client.governor.offers import ledger
from support.clients import settings_for
from support.offers import DAY, IDA, MD, garble, offer, offers, statuses


async def lose(omie, sandbox, wanted, *, processed):
    garble(sandbox, processed=processed, match="AltaOfertasMD")
    with pytest.raises(OutcomeUnknown):
        await omie.ws.submit_offers(wanted, **MD)


async def findings(omie):
    return [entry.outcome async for entry in omie._store.entries(kind="settled")]


@pytest.mark.parametrize("auction", [MD, IDA])
async def test_offers_read_back_as_they_were_sent(omie, auction):
    session = auction["session"]
    (first,) = await omie.ws.submit_offers(offer(50), **auction)
    await omie.ws.submit_offers(offer("60.5"), **auction)
    (old,) = await omie.ws.read_back_offers(first, session=session)
    (latest,) = await omie.ws.read_back_offers(first.transaction.code, session=session)
    assert (old.offer, latest.offer) == (offer(50), offer("60.5"))
    assert (latest.session, latest.day, latest.has_conditions) == (session, DAY, False)
    assert statuses(await omie.ws.submit_offers(offer("60.5"), **auction)) == ["unchanged"]


async def test_read_back_of_no_such_code_is_an_error(omie):
    with pytest.raises(Rejected):
        await omie.ws.read_back_offers(42, session="MD")
    with pytest.raises(InvalidInput):
        await omie.ws.read_back_offers("42", session="MD")


async def test_read_back_notices_a_change_made_elsewhere(omie, sandbox, clock, tmp_path):
    (result,) = await omie.ws.submit_offers(offer(50), **MD)
    async with Omie(settings_for(sandbox, store=tmp_path / "apart"), clock=clock) as other:
        await other.ws.submit_offers(offer(60), **MD)
    await omie.ws.read_back_offers(result.transaction.code, session="MD")
    assert statuses(await omie.ws.submit_offers(offer(50), **MD)) == ["accepted"]


@pytest.mark.parametrize(("processed", "finding"), [(True, "arrived"), (False, "not_registered")])
async def test_read_back_settles_a_lost_file(omie, sandbox, processed, finding):
    await omie.ws.submit_offers(offers(2), **MD)
    await lose(omie, sandbox, offers(2, price=60), processed=processed)
    assert await omie.ws.settle_offers() == []
    assert await findings(omie) == [finding]
    assert statuses(await omie.ws.submit_offers(offers(2, price=60), **MD)) == ["accepted"] * 2


async def test_lost_file_is_superseded_once_all_its_offers_are_replaced(omie, sandbox):
    await lose(omie, sandbox, offers(2), processed=True)
    await omie.ws.submit_offers(offer(60, "U0"), **MD)
    assert len(await omie.ws.settle_offers()) == 1
    await omie.ws.cancel_offers("U1", **MD)
    assert await findings(omie) == ["superseded"]
    assert await omie.ws.settle_offers() == []


@pytest.mark.parametrize(("late_version", "standing"), [(0, "second"), (2, None)])
async def test_late_report_never_overwrites_a_newer_one(omie, late_version, standing):
    key = ledger.slot_key(Session.MD, DAY, "U", None)

    def history(tx):
        ledger.mark(tx, {key: "first"}, "frozen", 0)
        ledger.mark(tx, {key: "second"}, "next", 0)
        ledger.note_changed(tx, {key: ledger.Accepted("second", Side.SELL, 7, 1)}, "next")
        late = ledger.Accepted("first", Side.SELL, 7, late_version)
        ledger.note_changed(tx, {key: late}, "frozen")
        return ledger.read(tx, [key])[key].standing

    known = await omie._store.write(history)
    assert (known and known.digest) == standing


async def read_backs_after_a_restart(sandbox, clock):
    async with Omie(settings_for(sandbox), clock=clock) as again:
        assert len(await again.in_doubt()) == 1
    return len(sandbox.referee.requests_for("ConsultaOfertasMD"))


async def test_read_back_that_settles_nothing_is_not_repeated_at_each_start(omie, sandbox, clock):
    await omie.ws.submit_offers(offers(1), **MD)
    await lose(omie, sandbox, offers(2, price=60), processed=False)
    await omie.close()
    assert await read_backs_after_a_restart(sandbox, clock) == 1
    clock.advance(7200)
    assert await read_backs_after_a_restart(sandbox, clock) == 1


async def test_read_back_that_fails_is_tried_ever_more_rarely(omie, sandbox, clock):
    await omie.ws.submit_offers(offers(1), **MD)
    await lose(omie, sandbox, offers(1, price=60), processed=False)
    await omie.close()
    garble(sandbox, match="ConsultaOfertasMD", times=9)
    for seconds, count in ((0, 1), (0, 1), (60, 2), (60, 2), (60, 3)):
        clock.advance(seconds)
        assert await read_backs_after_a_restart(sandbox, clock) == count
