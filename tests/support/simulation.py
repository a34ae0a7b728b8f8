"""Governors that share a store, and the sandbox's referee behind a made-up network."""

import asyncio
from collections import Counter
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import partial

from omie_client.errors import Infringement, OutcomeUnknown
from omie_client.governor import Governor, Purpose, Request
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.governor.rules import exclusions, minimum_times
from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.limits import Limits
from omie_client.sandbox.referee import Referee
from omie_client.settings import Settings
from support.virtual_time import ThreadlessStore, VirtualClock

QUERIES, MESSAGE, FILE = ("4110", "5202"), "NewOrder", "AltaOfertasMD"
NAMES = (*QUERIES, MESSAGE, FILE)

# In Madrid, half a minute before midnight, which some exclusions then cross.
_START = datetime(2026, 3, 2, 22, 59, 30, tzinfo=UTC)
_TIMEOUT_SECONDS = 3


@dataclass(frozen=True)
class Trip:
    """`fate` is `answered`, `lost`, `cut` (while it still travels) or `dropped` (never arrives)."""

    jitter_seconds: float = 0.0
    work_seconds: float = 0.0
    fate: str = "answered"


@dataclass
class Process:
    governor: Governor
    refreshers: list = field(default_factory=list)
    tasks: list = field(default_factory=list)
    gone: bool = False


class Simulation:
    """Its methods are called on the loop."""

    def __init__(self, loop, path, skew_seconds):
        self._loop, self._path = loop, path
        self.host = VirtualClock(loop, _START)
        self.market = MarketClock(VirtualClock(loop, _START))
        self.market.skew(skew_seconds)
        self.limits = Limits()
        self.limits.set_minimum_time(4110, 1, 0.5)
        self.limits.set_minimum_time(5202, 0.2)
        self.referee = Referee(self.market, self.limits)
        self.unexcused = []
        self.arrived = []
        self._raises = Counter()
        self._told = {}

    def start(self, certificate):
        store = ThreadlessStore(self._path, "A@test", self.host, self._loop)
        process = Process(Governor(Settings(), store, certificate))
        for feed in (*minimum_times.FEEDS.values(), exclusions.FEED):
            fetch = partial(self._fetch, process, feed)
            process.refreshers.append(process.governor.follow(feed, fetch))
        return process

    def kill(self, process):
        process.gone = True
        process.governor.store.die()
        for task in (*process.tasks, *process.governor._calls):
            task.cancel()
        process.tasks += [asyncio.create_task(each.close()) for each in process.refreshers]

    def set_limit(self, name, seconds, agent_share):
        """Unannounced: only a refusal or a fresh list tells of it."""
        if name == MESSAGE:
            raised = seconds > self.limits.mic_minimum_time(name)
            self.limits.set_mic_minimum_time(name, seconds)
        else:
            old = self.limits.minimum_time(int(name))
            raised = seconds > old.per_certificate_seconds
            raised |= seconds * agent_share > old.per_agent_seconds
            self.limits.set_minimum_time(int(name), seconds, seconds * agent_share)
        self._raises[name] += raised

    async def call(self, process, name, trip, *, wait=False):
        await asyncio.gather(*(each.ready() for each in process.refreshers))
        purpose = Purpose.READ if name in QUERIES else Purpose.WRITE
        api = "mic" if name == MESSAGE else "ws"
        request = Request(api, name, purpose, lane=name == FILE, wait=wait)
        await process.governor.perform(request, partial(self.transmit, process, trip))

    async def transmit(self, process, trip, permit):
        permit.ensure_held()
        if not permit.request.lane:
            permit.hold_seconds = 1.0  # As both wires do.
        if trip.fate != "dropped":
            served = asyncio.create_task(self._serve(process, trip, permit.request, self._now()))
        if trip.fate in ("cut", "dropped"):
            raise OutcomeUnknown("The connection was cut.")
        finding, news = await asyncio.shield(served)
        if trip.fate == "lost":
            await asyncio.sleep(_TIMEOUT_SECONDS)
            raise OutcomeUnknown("No reply came.")
        permit.answered()
        if finding:
            self._told.setdefault(news, self._now())
            raise Infringement(finding.text, rule=finding.rule)

    async def _serve(self, process, trip, request, sent_at):
        name, certificate, referee = request.name, process.governor.certificate, self.referee
        await asyncio.sleep(trip.jitter_seconds)
        self.arrived.append(request.id)
        arrival = referee.arrive(request.api, name, certificate)
        if name == FILE:
            finding = referee.judge_offer_file(arrival, 1)
        elif name == MESSAGE:
            finding = referee.judge_message(arrival)
        else:
            finding = referee.judge_query(arrival, int(name))
        listed = name, self._raises[name]
        refused = (*listed, certificate if name == MESSAGE else "")
        told_at = min(self._told.get(news, float("inf")) for news in (listed, refused))
        if finding and not (finding.rule == "minimum-time" and listed[1] and sent_at <= told_at):
            self.unexcused.append(finding)
        # No client can know of a file that OMIE works on for long after its sender has left.
        for spent in range(int(trip.work_seconds)):
            if spent > 3 and (process.gone or trip.fate == "cut"):
                break
            await asyncio.sleep(1)
        await asyncio.sleep(trip.work_seconds % 1)
        referee.replied(arrival)
        return finding, refused

    async def _fetch(self, process, feed):
        if feed is exclusions.FEED:
            process.governor.note_server_time(self.market.now())
            return {
                code: [exclusions.Window(e.start, e.end) for e in self.limits.exclusions(int(code))]
                for code in QUERIES
            }
        if feed.api == "mic":
            values = {MESSAGE: MinimumTime(self.limits.mic_minimum_time(MESSAGE), 0)}
        else:
            limits = {code: self.limits.minimum_time(int(code)) for code in QUERIES}
            values = {
                code: MinimumTime(each.per_certificate_seconds, each.per_agent_seconds)
                for code, each in limits.items()
            }
        news = [(name, self._raises[name]) for name in values]
        await asyncio.sleep(0.1)
        for each in news:
            self._told.setdefault(each, self._now())
        return values

    def _now(self):
        return self._loop.time()
