"""The books, the orders and the streams, without a connection."""

import asyncio
import gc
import tracemalloc
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

import pytest
from hypothesis import given
from hypothesis import strategies as st

from omie_client.market.orders import OrderEvent, OrderState, OrderStatus, Trade, Zone
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.side import Side
from omie_client.mic import OrderHandle, RawMessage, Stage, streams
from omie_client.mic.books import Books, to_book
from omie_client.mic.order_cache import OrderCache
from omie_client.mic.wire.records import BookData
from omie_client.orders.facts import Heard

KEY = 1, Zone.ES
NOON = datetime(2026, 1, 1, 12, tzinfo=UTC)


def update(revision, order_id, quantity):
    return BookData(*KEY, revision, ((order_id, Side.BUY, Decimal(order_id), Decimal(quantity)),))


@given(
    changes=st.lists(st.tuples(st.integers(1, 4), st.integers(0, 2)), min_size=1, max_size=12),
    data=st.data(),
)
def test_book_that_is_not_stale_is_one_that_the_market_has_had(changes, data):
    updates = [update(revision, *change) for revision, change in enumerate(changes, 1)]
    truth, entries = [BookData(*KEY, 0, ())], {}
    for each in updates:
        entries[each.entries[0][0]] = each.entries[0]
        truth.append(each._replace(entries=tuple(entries.values())))
    books = Books()
    books.zones[Zone.ES] = False
    for each in updates:
        for _ in range(data.draw(st.integers(0, 2), "lost, delivered or repeated")):
            books.update(each)
        if data.draw(st.booleans(), "a snapshot, older or newer"):
            books.load_zone(Zone.ES, [KEY], [data.draw(st.sampled_from(truth))])
        if not (book := books.get(KEY)).stale:
            assert book == to_book(truth[book.revision])
    books.load(KEY, truth[-1])
    assert books.get(KEY) == to_book(truth[-1])


@pytest.mark.parametrize("synchronised", [True, False])
def test_book_memory_does_not_grow_with_updates(synchronised, monkeypatch):
    monkeypatch.setattr("omie_client.mic.books._MAX_UNCONFIRMED", 100)
    books = Books()
    books.zones[Zone.ES] = synchronised
    stream = books.stream(None, None)
    tracemalloc.start()
    for revision in range(1, 10_000):
        books.update(update(revision, (revision + 1) // 2, revision % 2))
    gc.collect()
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 200_000 and len(stream._changed) == 1


def history():
    """An order that is partly filled, modified twice and filled."""
    first = OrderState(
        id=9,
        first_id=9,
        reference="a",
        unit="U",
        side=Side.BUY,
        revision=1,
        contract_id=1,
        zone=Zone.ES,
        status=OrderStatus.ACTIVE,
        time=NOON,
        action=Kind.ACCEPTED,
        price_eur_mwh=1,
        initial_mw=5,
        remaining_mw=5,
        shown_mw=5,
    )
    ended = {"status": OrderStatus.INACTIVE, "action": Kind.MODIFIED}
    part = replace(first, revision=2, remaining_mw=3, action=Kind.PARTLY_FILLED)
    second = replace(part, id=4, previous_id=9, revision=1, initial_mw=3, reference="b")
    second = replace(second, action=Kind.MODIFIED)
    third = replace(second, id=6, previous_id=4, reference="c")
    last = replace(
        third, revision=2, remaining_mw=0, status=OrderStatus.INACTIVE, action=Kind.FILLED
    )
    states = [first, part, replace(part, revision=3, **ended), second]
    states += [replace(second, revision=2, **ended), third, last]
    terms = {"contract_id": 1, "zone": Zone.ES, "unit": "U", "side": Side.BUY, "price_eur_mwh": 1}
    return [
        *(replace(s, time=NOON + timedelta(seconds=n)) for n, s in enumerate(states)),
        Trade(id=1, order_id=9, quantity_mw=2, time=NOON, **terms),
        Trade(id=2, order_id=6, quantity_mw=3, time=NOON, **terms),
    ]


@given(st.permutations(history() * 2))
def test_reports_in_any_order_and_repeated_give_one_order_and_each_fill_once(reports):
    events = []
    own, heard = OrderCache(events.append), Heard("broadcast", 0, 0)
    own.start_telling()
    for report in reports:
        own.take(*(([], [report]) if isinstance(report, Trade) else ([report], [])), heard)
    (tracked,) = own.known
    handle = OrderHandle(None, tracked)
    assert (handle.id, handle.stage, handle.filled_mw) == (6, Stage.FILLED, 5)
    assert sorted(event.trade.id for event in events if event.trade) == [1, 2]
    assert (own.positions["U", 1].net_mw, own.open) == (5, {})

    own.forget_before(NOON + timedelta(days=1))
    own.take(history()[-3:-2], history()[-2:], heard)
    assert not (own.known or own.by_key or own.trades or own.positions or own.unsettled)


@pytest.mark.parametrize("disk_works", [True, False])
async def test_unread_events_leave_memory_and_all_come_back_in_order(monkeypatch, disk_works):
    monkeypatch.setattr(streams, "_EVENTS_IN_MEMORY", 50)
    if not disk_works:
        monkeypatch.setattr("tempfile.tempdir", "no-such-folder")
    stream, read = streams.EventStream(), []
    for number in range(3000):
        stream._put(OrderEvent(kind=Kind.ACCEPTED, reference=str(number)))
        if number % 7 == 0:
            read.append(await anext(stream))
    assert (len(stream._oldest) + len(stream._newest) <= 400) is disk_works
    stream._close()
    read += [event async for event in stream]
    assert [int(event.reference) for event in read] == list(range(3000))


async def test_timed_out_wait_loses_no_item_and_unread_messages_are_bounded():
    stream = streams.MessageStream()
    with pytest.raises(TimeoutError):
        await asyncio.wait_for(anext(stream), 0.001)
    for number in range(1500):
        stream._put(RawMessage(str(number), b"{}"))
    assert ((await anext(stream)).type, stream._dropped) == ("500", 500)
