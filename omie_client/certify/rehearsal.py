"""Plays the scenarios with one bot, and gives the verdict."""

import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

from omie_client.certify import bot
from omie_client.certify.checks import CHECKS
from omie_client.certify.checks.check import Result, Verdict
from omie_client.certify.options import Options
from omie_client.certify.record import Run
from omie_client.certify.scenarios import EVERYDAY, ORDINARY, SCENARIOS
from omie_client.certify.stage import Scenario, Stage
from omie_client.certify.traffic import Habits
from omie_client.errors import InvalidInput

NOTICE = (
    "This is a rehearsal against a local sandbox, built from the duties of Instruction 2/2026. "
    "It is not OMIE's test, whose cases are not public, and it grants no Habilitação."
)


@dataclass(frozen=True, slots=True)
class Rehearsal:
    """`unplayed` gives the reason for each scenario that has no run."""

    bot: str
    options: Options
    started: datetime
    seconds: float
    runs: list[Run]
    unplayed: dict[str, str]
    results: list[Result]

    @property
    def passed(self) -> bool:
        return not self.count("fail")

    def count(self, verdict: Verdict) -> int:
        return sum(result.verdict == verdict for result in self.results)


def choose(options: Options) -> list[Scenario]:
    """The scenarios after the ordinary day, which is always played."""
    for name in options.scenarios:
        if name not in SCENARIOS:
            raise InvalidInput(f"{name!r} is no scenario. Use {', '.join(SCENARIOS)}.")
    names = options.scenarios or SCENARIOS
    return [each for each in SCENARIOS.values() if each.name in names and each is not ORDINARY]


def stage_for(scenario: Scenario, habits: Habits, options: Options) -> Stage:
    return Stage(scenario, [*EVERYDAY, *scenario.parts_for(habits, options)], habits, options)


def rehearse(
    command: Sequence[str], name: str, options: Options, on_run: Callable[[Run], None]
) -> Rehearsal:
    """`on_run` hears of each scenario as it ends, on any thread."""
    started, began, abandoned = datetime.now(UTC), time.monotonic(), threading.Event()

    def play(scenario: Scenario, habits: Habits) -> Run:
        with stage_for(scenario, habits, options) as stage:
            ending = bot.run(
                command, stage.variables, lambda: abandoned.is_set() or stage.time_is_up()
            )
        on_run(run := stage.record(ending))
        return run

    chosen = choose(options)
    unplayed = dict.fromkeys(SCENARIOS, "It was not chosen.")
    with ThreadPoolExecutor(options.jobs, "omie-certify") as pool:
        try:
            runs = [pool.submit(play, ORDINARY, Habits()).result()]
            habits = Habits.of(runs[0].requests)
            fitting = [each for each in chosen if habits.apis and each.parts_for(habits, options)]
            runs += pool.map(lambda scenario: play(scenario, habits), fitting)
        finally:
            abandoned.set()
            pool.shutdown(cancel_futures=True)
    unplayed |= {each.name: "The ordinary day showed no traffic for it to meet." for each in chosen}
    for run in runs:
        del unplayed[run.scenario]
    results = [check.apply(runs, options) for check in CHECKS]
    return Rehearsal(name, options, started, time.monotonic() - began, runs, unplayed, results)


def name_of(command: Sequence[str]) -> str:
    """The program and the files that it is given. Any other argument could be a password."""
    words = [Path(command[0]).name]
    for before, word in pairwise(command):
        if word == "-m" or before == "-m":
            words.append(word)
        elif _is_file(word):
            words.append(Path(word).name)
        elif words[-1] != "…":
            words.append("…")
    return " ".join(words)


def _is_file(word: str) -> bool:
    try:
        return Path(word).is_file()
    except OSError:
        return False
