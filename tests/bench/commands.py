"""Whole commands, each in a new interpreter."""

import asyncio
import json
import os
import subprocess
import sys
import time
from datetime import timedelta
from functools import partial
from pathlib import Path
from statistics import median

from bench.figures import Line, at_most, ms, verify
from bench.processes import in_turns
from omie_client.clock import Clock

OMIE = str(Path(sys.executable).with_name("omie"))
_HOURS = 30 * 24


def start(venue, sized):
    commands = {
        "import omie_client": [sys.executable, "-c", "import omie_client"],
        "omie --help": [OMIE, "--help"],
        "from omie_client import Omie": [sys.executable, "-c", "from omie_client import Omie"],
        "zeep": [sys.executable, "-c", "import zeep"],
    }
    seconds = {name: [] for name in commands}
    for name in in_turns(list(commands), sized(9)):
        seconds[name].append(_timed(commands[name], {})[0])
    zeep = median(seconds.pop("zeep"))
    for name, each in seconds.items():
        figures = f"{ms(median(each))}, import zeep {ms(zeep)}: {median(each) / zeep:.2f}x"
        judged = () if name.startswith("from") else ("faster", median(each) < zeep)
        yield Line(name, figures, *judged)


def status(venue, sized):
    env = venue.open()
    sizes = [2 * _HOURS * sized(calls_an_hour) for calls_an_hour in (70, 700)]
    envs = {size: {**env, "OMIE_STORE": f"{env['OMIE_STORE']}.{size}"} for size in sizes}
    seconds = {size: [] for size in sizes}
    for size in sizes:
        asyncio.run(_fill(envs[size], size))
        _, output = _timed([OMIE, "status", "--json", f"--hours={_HOURS + 1}"], envs[size])
        verify(json.loads(output)["conduct"]["total"]["calls"] == size / 2, "calls are missing")
    for size in in_turns(sizes, 5):
        seconds[size].append(_timed([OMIE, "status"], envs[size])[0])
    few, many = map(median, seconds.values())
    figures = f"{ms(many)}, and {ms(few)} with {sizes[0]:,}"
    yield at_most(f"omie status, {sizes[1]:,} journal entries", figures, many / few, 1.5)


def _timed(command, env):
    began = time.perf_counter()
    done = subprocess.run(command, env={**os.environ, **env}, check=True, capture_output=True)
    return time.perf_counter() - began, done.stdout


class _Earlier(Clock):
    hours = 0

    def now(self):
        return super().now() - timedelta(hours=self.hours)


async def _fill(env, entries):
    """Requests and their outcomes, for twenty query codes, spread over a month."""
    from omie_client import Settings
    from omie_client.settings.connection import scope
    from omie_client.store import Store

    def write(calls, tx):
        for number in range(calls):
            about = {"api": "ws", "name": str(5200 + number % 20), "request_id": f"{number:024}"}
            tx.journal.append("request", {"parameters": {"N": number}}, **about)
            tx.journal.append("outcome", {}, outcome="answered", **about)

    settings = Settings(**{name.removeprefix("OMIE_").lower(): env[name] for name in env})
    clock = _Earlier()
    store = Store(settings.store, scope(settings), clock)
    for hours in reversed(range(_HOURS)):
        clock.hours = hours
        await store.write(partial(write, entries // (2 * _HOURS)))
    await store.close()
