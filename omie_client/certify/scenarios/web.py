"""Trouble on the web services."""

from datetime import timedelta

from omie_client.certify.stage import Script, Stage
from omie_client.certify.traffic import is_listing, offers_in
from omie_client.market.calendar import coming_gates

_SLOW_SECONDS = 3.0
_LATE_SECONDS = 3.0


def tighten_query(stage: Stage) -> Script:
    code, limits = _query(stage), stage.sandbox.limits
    yield stage.served(lambda request: request.key == str(code))
    before = limits.minimum_time(code)
    seconds = (before.per_certificate_seconds if before else 0) + 1
    limits.set_minimum_time(code, seconds)
    stage.cue(f"The minimum time of query {code} rises to {seconds:g} s")


def shrink_files(stage: Stage) -> Script:
    stage.sandbox.limits.offers_per_file = most = (stage.habits.largest_file + 1) // 2
    yield stage.served(lambda request: request.details.get("offer_count", 0) > most)
    stage.cue(f"The limit of offers in a file has fallen to {most}")


def exclude(stage: Stage) -> Script:
    """The period is published before the bot starts, and outlasts it."""
    code, now = _query(stage), stage.sandbox.clock.local()
    start, end = (now + timedelta(hours=hours) for hours in (-2, 3))
    stage.sandbox.limits.add_exclusion(code, start.time(), end.time())
    yield stage.served(lambda request: request.key in ("8100", str(code)))
    stage.cue(f"Query {code} is excluded from {start:%H:%M} to {end:%H:%M}, Madrid time")


def delay_reply(stage: Stage) -> Script:
    fault = stage.sandbox.faults.slow_reply(_SLOW_SECONDS, match=str(stage.habits.offer_operation))
    yield lambda: fault.hits
    stage.cue(f"An offer file is answered {_SLOW_SECONDS:g} s late")


def lose_reply(stage: Stage) -> Script:
    """The connection ends, since silence would only measure the bot's timeout."""
    operation = stage.habits.offer_operation
    fault = stage.sandbox.faults.cut_after(match=operation or _query(stage))
    yield lambda: fault.hits
    stage.cue(f"{'An offer file' if operation else 'A query'} is processed, and its reply is lost")


def cut(stage: Stage) -> Script:
    fault = stage.sandbox.faults.cut_before(match=_query(stage))
    yield lambda: fault.hits
    stage.cue(f"The connection is cut before query {_query(stage)} is processed")


def reject(stage: Stage) -> Script:
    unit = str(stage.habits.unit)
    stage.sandbox.auctions.reject_unit(unit)
    yield stage.served(lambda request: any(offer["unit"] == unit for offer in offers_in(request)))
    stage.cue(f"The offers of {unit} are rejected")


def publish_late(stage: Stage) -> Script:
    auctions, days = stage.sandbox.auctions, {stage.day, *stage.habits.days}
    for day in days:
        auctions.results.withhold("MD", day)
    yield stage.served(lambda request: is_listing(request) or request.outcome == "not-available")
    stage.cue("The day-ahead results and their price file are late")
    yield stage.after(_LATE_SECONDS)
    for day in days:
        auctions.results.publish("MD", day)
    auctions.files.publish("marginalpdbc", stage.day)
    stage.cue("They are published")


def near_gate(stage: Stage) -> Script:
    closes, session, _ = coming_gates(stage.sandbox.clock.now())[0]
    stage.cue(f"The {session} gate closes in 9 minutes, at {closes:%H:%M} Madrid time")
    yield from ()


def _query(stage: Stage) -> int:
    assert stage.habits.query is not None
    return stage.habits.query
