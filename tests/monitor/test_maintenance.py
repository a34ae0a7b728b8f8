from datetime import timedelta

import pytest

from omie_client.errors import InvalidInput, OutcomeUnknown
from omie_client.governor import open_requests
from omie_client.monitor import maintenance, prune, settle_by_hand
from support.ledger import NOON, intent

DAY = timedelta(days=1)


async def test_records_younger_than_five_years_are_kept_unless_forced(desk, clock):
    await desk.place(intent())
    entries = await desk.entries(None)
    clock.advance((NOON.replace(year=NOON.year + 5) - NOON).total_seconds())
    with pytest.raises(InvalidInput, match="five years"):
        await prune(desk.store, NOON + DAY)
    assert await desk.entries(None) == entries
    clock.advance(3 * 86_400)
    assert await prune(desk.store, NOON + DAY) == len(entries)


async def test_pruning_spares_open_requests_and_never_lets_a_number_repeat(desk, monkeypatch):
    monkeypatch.setattr(maintenance, "_BATCH", 3)
    await desk.send(intent(), error=OutcomeUnknown("lost"))
    await desk.place(intent())
    highest = (await desk.entries(None))[-1].sequence
    await prune(desk.store, NOON + DAY, force=True)
    left = await desk.entries(None)
    assert [entry.kind for entry in left] == ["order", "request", "outcome", "prune", "prune"]
    assert [entry.sequence for entry in left[-2:]] == [highest + 1, highest + 2]
    assert len(await desk.store.read(open_requests.in_doubt)) == 1


@pytest.mark.parametrize(("processed", "left"), [(True, 4), (False, 5)])
async def test_settling_by_hand_frees_only_what_was_not_processed(desk, processed, left):
    await desk.send(intent(), error=OutcomeUnknown("lost"))
    [doubt] = await desk.store.read(open_requests.in_doubt)
    await settle_by_hand(desk.store, doubt.request_id, processed=processed, note="by phone")
    [settled] = await desk.entries("settled")
    assert settled.detail == {"by_hand": True, "note": "by phone"}
    assert (await desk.budget()).orders_left == left
    with pytest.raises(InvalidInput, match="settled already"):
        await settle_by_hand(desk.store, doubt.request_id, processed=processed)


async def test_a_request_that_awaits_its_reply_cannot_be_settled_by_hand(desk):
    async def meanwhile():
        [request] = await desk.entries("request")
        with pytest.raises(InvalidInput, match="awaiting"):
            await settle_by_hand(desk.store, request.request_id, processed=False)

    await desk.send(intent(), meanwhile=meanwhile)
    assert (await desk.budget()).orders_left == 4
