from datetime import time, timedelta
from decimal import Decimal

from omie_client.errors import Infringement, OutcomeUnknown
from omie_client.governor import lag
from omie_client.governor.offers import poras
from omie_client.governor.rules import exclusions, halt, minimum_times
from omie_client.market.calendar import Session
from omie_client.monitor import read_status
from omie_client.store.journal import Journal
from support.ledger import NOON, fill, intent, opened

TOMORROW = NOON.date() + timedelta(days=1)


def status_of(desk, **more):
    return read_status(desk.store, desk.settings, **more)


async def test_limits_say_where_they_came_from_and_how_old_they_are(desk, clock):
    before = (await status_of(desk)).limits
    assert before.sources[0].source.startswith("built-in")
    assert before.sources[0].age_seconds is None
    feed = minimum_times.FEEDS["ws"]
    await desk.store.write(lambda tx: feed.save(tx, {"4110": (7.0, 3.0)}, tx.ticks))
    clock.advance(90)
    after = (await status_of(desk)).limits
    assert (after.sources[0].source, after.sources[0].age_seconds) == ("query 8101", 90)
    times = {each.name: (each.certificate_seconds, each.source) for each in after.minimum_times}
    assert (times["4110"], times["4111"]) == ((7, "OMIE"), (2, "built-in"))


async def test_what_is_coming_is_listed_soonest_first(desk):
    windows = {"1": [(time(11), time(12, 30))], "2": [(time(23), time(1))]}
    await desk.store.write(lambda tx: exclusions.FEED.save(tx, windows, tx.ticks))
    await desk.place(intent())
    status = await status_of(desk)
    hours = [((e.start - NOON) / timedelta(hours=1), e.queries) for e in status.exclusions]
    assert hours == [(-1, ("1",)), (11, ("2",)), (23, ("1",))]
    assert [gate.market for gate in status.gates] == ["IDA1", "MIC", "IDA2", "IDA3", "MD"]


async def test_indicators_stand_against_their_thresholds(desk):
    first, *_ = await desk.place(*(intent() for _ in range(4)), intent(contract=2))
    await desk.hear(*fill(first, 1))
    for contents in (["a", "b"], ["a"]):
        await desk.store.write(lambda tx, c=contents: poras.add(tx, Session.IDA1, TOMORROW, c))
    figures = (await status_of(desk)).indicators
    assert [(e.name, e.value, e.state, e.orders_left) for e in figures] == [
        ("PORAS", Decimal("33.33"), "violation", None),
        ("RAD", Decimal("2.5"), "ok", 15),
        ("RUC", 4, "warning", 1),
        ("RUC", 1, "ok", 4),
    ]


async def test_the_fifth_violation_of_a_month_passes_the_allowance(desk, clock):
    async def ruc():
        month = (await status_of(desk)).month[1]
        return month.violations, month.provisional, month.exceeded

    await desk.hear(*(opened(intent(unit="AT-LIMIT")) for _ in range(5)))
    await desk.hear(*(opened(intent(contract=n)) for n in range(1, 6) for _ in range(6)))
    assert await ruc() == (0, 5, False)
    clock.advance(4 * 3600)
    assert await ruc() == (4, 1, False)
    clock.advance(15 * 60)
    assert await ruc() == (5, 0, True)
    clock.advance(30 * 86_400)
    assert await ruc() == (0, 0, False)


async def test_conduct_is_counted_without_reading_the_journal(desk, clock, monkeypatch):
    await desk.send(intent(), intent(price="1.001"))
    await desk.send(intent(), error=Infringement("fast", rule="action-rate"))
    monkeypatch.delattr(Journal, "between")
    monkeypatch.delattr(Journal, "span")
    conduct = (await status_of(desk)).conduct
    assert (conduct.total.calls, conduct.total.infringements) == (2, 1)
    assert conduct.held_back_by_rule == {"tick": 1}
    clock.advance(2 * 3600)
    assert (await status_of(desk, hours=1)).conduct.total.calls == 0


async def test_what_needs_a_person_is_shown(desk, clock):
    asked = intent()
    await desk.send(asked, error=OutcomeUnknown("lost"))
    await desk.store.write(lambda tx: (halt.start(tx, "drill"), lag.note(tx, "bot", 1.5, 7)))
    status = await status_of(desk, certificate_expiry=NOON + timedelta(days=9, hours=1))
    assert [doubt.about for doubt in status.in_doubt] == [asked.reference]
    assert (status.halt.reason, status.certificate_days_left) == ("drill", 9)
    assert [(each.seconds, each.backlog) for each in status.consumers] == [(1.5, 7)]
    clock.advance(61)
    assert (await status_of(desk)).consumers == ()
