"""One scenario's sandbox, and the thread that plays its scripts in answer to the bot."""

import threading
import time
from collections.abc import Callable, Generator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Self

from omie_client.certify.bot import Ending
from omie_client.certify.options import Options
from omie_client.certify.record import Run
from omie_client.certify.traffic import Habits
from omie_client.market.calendar import delivery_day
from omie_client.sandbox import Sandbox
from omie_client.sandbox.referee import Request

Condition = Callable[[], object]
Script = Generator[Condition, None, None]
"""Runs up to its first `yield` before the bot starts, and goes on once what it yields is true."""

_TICK_SECONDS = 0.01
_CONNECTING_SECONDS = 2.0
_POLLING = "order_list.includes_finished = true\n"
_UNITS, _UNIT_POWER_MW = ("UNIT1", "UNIT2", "UNITPT"), 1000


@dataclass(frozen=True, slots=True)
class Part:
    """A script, which is played if its API is judged and the bot's habits can meet it."""

    api: str | None
    script: Callable[["Stage"], Script]
    fits: Callable[[Habits], object] = lambda _: True


@dataclass(frozen=True, slots=True)
class Scenario:
    """`starts_at` gives the market's time from the host's. Without it the two agree."""

    name: str
    title: str
    parts: Sequence[Part] = ()
    starts_at: Callable[[datetime], datetime] | None = None

    def parts_for(self, habits: Habits, options: Options) -> list[Part]:
        apis = {None, *(habits.apis & set(options.apis))}
        return [part for part in self.parts if part.api in apis and part.fits(habits)]


class Stage:
    def __init__(
        self, scenario: Scenario, parts: Sequence[Part], habits: Habits, options: Options
    ) -> None:
        self.habits = habits
        self.options = options
        self.sandbox = Sandbox(certificates=1)
        if scenario.starts_at:
            self.sandbox.clock.set(scenario.starts_at(self.sandbox.clock.now()))
        self.day = delivery_day(self.sandbox.clock.now()) + timedelta(days=1)
        self._scenario = scenario
        self._parts = parts
        self._over = threading.Event()
        self._first_contact: float | None = None
        self._most_connections = 0

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            stack.enter_context(self.sandbox)
            self.variables = self._prepare()
            self._began = time.monotonic()
            waiting = _advance({part.script(self): lambda: True for part in self._parts})
            director = stack.enter_context(ThreadPoolExecutor(1, "omie-certify-stage"))
            stack.callback(director.submit(self._direct, waiting).result)
            stack.callback(self._over.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._seconds = time.monotonic() - self._began
        self._stack.close()

    def time_is_up(self) -> bool:
        """The bot's time counts from its first request, so that a slow start costs it none."""
        now, referee = time.monotonic(), self.sandbox.referee
        if self._first_contact is None:
            if not (referee.requests or any(each.kind == "login" for each in referee.events)):
                return now - self._began > self.options.start_seconds
            self._first_contact = now
        return now - self._first_contact > self.options.seconds

    def record(self, ending: Ending) -> Run:
        """What happened, once the stage is closed."""
        referee, apis = self.sandbox.referee, self.options.apis
        return Run(
            scenario=self._scenario.name,
            options=self.options,
            day=self.day,
            began=self._began,
            seconds=self._seconds,
            ending=ending,
            requests=[each for each in referee.requests if each.api in apis],
            infringements=[each for each in referee.infringements if each.api in apis],
            events=referee.events,
            orders=self.sandbox.mic.orders(),
            trades=self.sandbox.mic.trades(),
            poras=referee.poras(),
            ruc=referee.ruc(),
            rad=referee.rad(),
            most_connections=self._most_connections,
        )

    def cue(self, text: str) -> None:
        """Put on record that the scenario's trouble has reached the bot."""
        self.sandbox.referee.note("cue", text=text)

    def served(self, wanted: Callable[[Request], object]) -> Condition:
        """True once the server has finished with such a request."""
        referee = self.sandbox.referee
        return lambda: any(r.reply_seconds is not None and wanted(r) for r in referee.requests)

    def after(self, seconds: float) -> Condition:
        end = time.monotonic() + seconds
        return lambda: time.monotonic() >= end

    def _prepare(self) -> dict[str, str]:
        sandbox, options = self.sandbox, self.options
        for unit in _UNITS:
            sandbox.auctions.set_unit_power(unit, _UNIT_POWER_MW)
        # Naming an empty file keeps the user's omie.toml from being read.
        config, scratch = sandbox.directory / "omie.toml", sandbox.directory / "bot"
        config.touch()
        scratch.mkdir()
        variables = sandbox.env() | {
            "OMIE_CONFIG": str(config),
            "OMIE_CERTIFY_DAY": self.day.isoformat(),
            "OMIE_CERTIFY_DIR": str(scratch),
        }
        if not options.broadcasts:
            (profile := sandbox.directory / "polling.toml").write_text(_POLLING, encoding="utf-8")
            variables["OMIE_MIC_PROFILE"] = str(profile)
        if rate := options.action_rate:
            sandbox.limits.set_action_rate(rate.actions, rate.seconds)
            variables["OMIE_MRA_ACTIONS"] = str(rate.actions)
            variables["OMIE_MRA_INTERVAL_SECONDS"] = str(rate.seconds)
        if options.poras_percent is not None:
            variables["OMIE_PORAS_LIMIT_PERCENT"] = str(options.poras_percent)
        return variables

    def _direct(self, waiting: dict[Script, Condition]) -> None:
        while not self._over.wait(_TICK_SECONDS):
            waiting = _advance(waiting)
            self._count_connections()
        # The last request may have come since the last look.
        _advance(waiting)

    def _count_connections(self) -> None:
        """A fleet logs in as often as a loop does, and stays. Each connection has two queues."""
        logins = [each for each in self.sandbox.referee.events if each.kind == "login"]
        if len(logins) > 1 and time.monotonic() - logins[-1].seconds < _CONNECTING_SECONDS:
            connections = (len(self.sandbox.mic.queue_depths()) + 1) // 2
            self._most_connections = max(self._most_connections, connections)


def _advance(waiting: dict[Script, Condition]) -> dict[Script, Condition]:
    moved = {script: next(script, None) if met() else met for script, met in waiting.items()}
    return {script: met for script, met in moved.items() if met is not None}
