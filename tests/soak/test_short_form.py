"""The soak in short form, and proof that each of its criteria can fail."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from types import SimpleNamespace

import pytest

from omie_client.sandbox.limits import Limits
from omie_client.sandbox.referee import Finding, Referee
from soak import criteria, infringements, mishaps, plan
from soak.logbook import Call
from soak.run import run
from support.clocks import ManualClock


@pytest.mark.alone
def test_small_fleet_meets_every_criterion_on_both_stores(postgres, tmp_path_factory):
    """One test, so that the two runs overlap and are made once however tests are distributed."""

    def short(store, server, folder):
        size = plan.Plan(store, calls=200, kills=2, processes=3, mishaps=2, stall_probability=0)
        return run(size, folder, server)

    with ThreadPoolExecutor() as pool:
        runs = [
            pool.submit(short, store, server, tmp_path_factory.mktemp(store))
            for store, server in (("sqlite", None), ("postgresql", postgres))
        ]
    for evidence, restarts in zip((each.result() for each in runs), (0, 1), strict=True):
        assert (len(evidence.kills), len(evidence.outages)) == (3, restarts)
        assert {call.key for call in evidence.calls} >= set(mishaps.NAMES)
        for criterion in criteria.ALL:
            assert criterion(evidence)[1] == [], criterion.__name__
        for criterion, changes in failures(evidence):
            assert criterion(replace(evidence, **changes))[1], (criterion.__name__, list(changes))


@pytest.mark.parametrize(
    ("arrivals", "unexcused"),
    [
        ([0, 1.5], 0),
        ([0, 0.5], 1),  # Too soon under the old limit as well.
        ([0, 1.5, 3], 1),  # The first refusal told of the change.
        ([0, "8101", 5, 6.5], 1),
    ],
)
def test_change_of_a_limit_excuses_only_what_could_not_be_known(arrivals, unexcused):
    clock, limits = ManualClock(rate=0), Limits()
    referee, start = Referee(clock, limits), clock.monotonic()
    limits.set_minimum_time(5202, 1)
    for arrival in arrivals:
        code = 8101 if arrival == "8101" else 5202
        if code == 5202:
            clock.advance(start + arrival - clock.monotonic())
        request = referee.arrive("ws", "query", "one", key=str(code))
        referee.judge_query(request, code)
        referee.replied(request)
        clock.advance(0.01)
        limits.set_minimum_time(5202, 2)
        clock.advance(0.01)
    record = {name: getattr(referee, name) for name in ("requests", "events", "infringements")}
    assert referee.infringements
    assert (
        len(infringements.unexcused(SimpleNamespace(**record, kills=[], outages=[]))) == unexcused
    )


def failures(evidence):
    """Each criterion, with the evidence that a fault of the SDK's would have left."""
    journal, requests, death = evidence.journal, evidence.requests, evidence.kills[-1]

    def refused(request):
        found = Finding("minimum-time", "ws", request.key, "", request.arrival, "", request.number)
        return {"infringements": [found]}

    last = {request.key: request for request in requests}
    yield criteria.no_infringement, refused(last["5218"])  # Its limit never changes.

    yield criteria.offers_stand_as_wanted, {"standing_offers": evidence.standing_offers[1:]}
    slot = "MD", plan.CRASH_UNIT, None
    yield criteria.offers_stand_as_wanted, {"wanted": evidence.wanted | {slot: 10}}

    facts = {"session": "MD", "wanted": [(plan.CRASH_UNIT, None, 10)], "statuses": ["unchanged"]}
    yield (
        criteria.receipts_are_true,
        {"calls": [Call("", "lane", death + 5, death + 6, "ok", facts)]},
    )

    opening = next(row for row in journal if row.detail.get("opens"))
    for rows in ([*journal, opening], [row for row in journal if row is not opening]):
        yield criteria.orders_are_journalled_once, {"journal": rows}

    def later(moment):
        return moment + 10 if moment > death + 1 else moment

    yield (
        criteria.no_key_stays_stuck,
        {
            "calls": [
                Call("", "lane", death + 1, later(call.ended), call.result)
                for call in evidence.calls
                if call.key == "lane" and call.began > death
            ],
            "requests": [replace(r, arrival_seconds=later(r.arrival_seconds)) for r in requests],
        },
    )

    unsettled = [row for row in journal if row.kind != "settled"]
    yield criteria.doubts_are_listed_and_settled, {"journal": unsettled}
    yield criteria.doubts_are_listed_and_settled, {"doubts": evidence.doubts | {"listed": []}}
    files = [row for row in journal if row.name != "AltaOfertasMD"]
    yield criteria.store_stays_whole, {"journal": files}
    yield criteria.nothing_unforeseen, {"calls": [Call("", "", 0, 1, "bug", {"error": "KeyError"})]}
