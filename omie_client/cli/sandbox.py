"""`omie sandbox`: serves a local OMIE until it is stopped."""

from __future__ import annotations

import argparse
import queue
import signal
import sqlite3
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write

if TYPE_CHECKING:
    from omie_client.sandbox import Sandbox
    from omie_client.sandbox.referee import Finding

_POLL_SECONDS = 0.1


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--dir",
        type=Path,
        required=True,
        help="where certificates and sandbox.env go; limits.toml there is watched",
    )
    parser.add_argument(
        "--jitter-ms", type=float, default=0, metavar="MS", help="delay arrivals by 0 to MS"
    )
    parser.add_argument(
        "--broker", default="embedded", help="embedded (the default), rabbitmq, or a broker's URL"
    )
    parser.add_argument(
        "--dialect",
        help="of the MIC's replies: default, alternative, alternative-queue, m7, m7-queue or odd",
    )
    parser.add_argument("--seed", type=int, default=0, help="fixes prices, jitter and the crowd")
    parser.add_argument(
        "--time",
        type=datetime.fromisoformat,
        metavar="ISO",
        help="the market's time at the start, with its offset",
    )
    parser.add_argument(
        "--enforce-gates", action="store_true", help="refuse offers outside their session's hours"
    )
    parser.add_argument(
        "--habit",
        action="append",
        default=[],
        metavar="NAME[=VALUE]",
        help="switch on a habit of the MIC, such as acceptance_seconds=2; may be repeated",
    )
    parser.add_argument(
        "--crowd",
        nargs="?",
        const=True,
        type=float,
        metavar="RATE",
        help="fill the MIC's books with invented traders, who act RATE times a second (100)",
    )
    parser.add_argument(
        "--prices",
        type=Path,
        metavar="FILE",
        help="day-ahead prices for the crowd; implies --crowd",
    )
    parser.add_argument(
        "--represent",
        action="append",
        default=[],
        type=_agent_and_unit,
        metavar="AGENT:UNIT",
        help="let the login trade for another agent's unit; may be repeated",
    )


def run(args: argparse.Namespace) -> int:
    from omie_client.sandbox import Crowd, Sandbox

    directory: Path = args.dir.resolve()
    if directory.exists() and not directory.is_dir():
        raise InvalidInput(f"{directory} is a file. Give --dir a folder.")
    directory.mkdir(parents=True, exist_ok=True)
    env_path = directory / "sandbox.env"
    with _claim(directory), _stop_signals() as signals:
        env_path.unlink(missing_ok=True)
        crowd: Crowd | bool = False
        if isinstance(args.crowd, float):
            crowd = Crowd(prices=args.prices, actions_per_second=args.crowd)
        elif args.crowd or args.prices:
            crowd = Crowd(prices=args.prices)
        sandbox = Sandbox(
            directory, broker=args.broker, dialect=args.dialect, seed=args.seed, crowd=crowd
        )
        sandbox.faults.jitter(args.jitter_ms / 1000)
        sandbox.auctions.enforce_gates = args.enforce_gates
        sandbox.mic.set_habits(**dict(map(_switch, args.habit)))
        for agent, unit in args.represent:
            sandbox.mic.represent(agent, unit=unit)
        if args.time:
            sandbox.clock.set(args.time)
        watcher = _LimitsWatcher(directory / "limits.toml", sandbox)
        watcher.apply()
        # Printing from the sandbox's thread would let a full pipe stop the market.
        findings: queue.SimpleQueue[Finding] = queue.SimpleQueue()
        sandbox.referee.on_infringement(findings.put)
        try:
            with sandbox:
                _write_env(env_path, sandbox.env())
                _say(f"The sandbox is at {sandbox.ws_url}")
                if crowd:
                    _say("Its traders are invented: this is a rehearsal, and no backtest.")
                _say(f"Its settings are in {env_path}. Ctrl-C stops it.")
                while not signals:
                    with suppress(queue.Empty):
                        _report(findings.get(timeout=_POLL_SECONDS))
                    watcher.poll()
        finally:
            env_path.unlink(missing_ok=True)
    while not findings.empty():
        _report(findings.get())
    _summarise(sandbox, {agent for agent, _ in args.represent})
    return 0


def _agent_and_unit(text: str) -> tuple[str, str]:
    agent, _, unit = text.partition(":")
    return agent.strip(), unit.strip()


def _switch(text: str) -> tuple[str, str]:
    name, equals, value = text.partition("=")
    return name.strip().replace("-", "_"), value.strip() if equals else "true"


class _LimitsWatcher:
    def __init__(self, path: Path, sandbox: Sandbox) -> None:
        self._path = path
        self._limits = sandbox.limits
        self._applied = self._seen = self._read()

    def apply(self) -> None:
        from omie_client.sandbox.limits_file import read_limits

        self._applied = self._seen
        try:
            self._limits.adopt(read_limits(self._seen))
        except InvalidInput as error:
            raise InvalidInput(f"{self._path} cannot be used: {error}") from None

    def poll(self) -> None:
        try:
            before, self._seen = self._seen, self._read()
        except OSError:
            return  # On Windows an editor holds the file while it saves.
        # Two equal readings, so that a file caught half saved changes nothing.
        if before == self._seen != self._applied:
            try:
                self.apply()
                _say(f"The limits of {self._path} are in force.")
            except InvalidInput as error:
                _say(f"{error}\nThe limits stay as they were.")

    def _read(self) -> bytes:
        try:
            return self._path.read_bytes()
        except FileNotFoundError:
            return b""


@contextmanager
def _claim(directory: Path) -> Iterator[None]:
    """A second sandbox would replace the first one's certificates. SQLite locks on any system."""
    with closing(sqlite3.connect(directory / "sandbox.lock", timeout=0)) as lock:
        try:
            lock.execute("BEGIN EXCLUSIVE")
        except sqlite3.DatabaseError as error:
            raise InvalidInput(
                f"{directory} cannot be claimed ({error}). If another sandbox is serving from it, "
                "stop that one or give another --dir."
            ) from None
        yield


@contextmanager
def _stop_signals() -> Iterator[list[int]]:
    received: list[int] = []
    numbers = [getattr(signal, n) for n in ("SIGINT", "SIGTERM", "SIGBREAK") if hasattr(signal, n)]
    before = {n: signal.signal(n, lambda number, _: received.append(number)) for n in numbers}
    try:
        yield received
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)


def _write_env(path: Path, env: dict[str, str]) -> None:
    with atomic_write(path) as file:
        file.writelines(f"{name}={value}\n" for name, value in env.items())


def _report(finding: Finding) -> None:
    _say(
        f"{finding.time:%H:%M:%S} UTC infringement: {finding.rule}, {finding.api} {finding.key}, "
        f"certificate {finding.certificate}: {finding.text}"
    )


def _summarise(sandbox: Sandbox, represented: set[str]) -> None:
    referee = sandbox.referee
    _say(f"Requests: {len(referee.requests)}. Infringements: {len(referee.infringements)}.")
    for (session, day), ratio in referee.poras().items():
        share = f"{float(ratio.value):.1f} % ({ratio.numerator} of {ratio.denominator})"
        _say(f"PORAS of {session} {day}: {share}")
    for agent in (None, *sorted(represented)):
        for name, ratios in (("RUC", referee.ruc(agent)), ("RAD", referee.rad(agent))):
            if ratios:
                highest = float(max(ratio.value for ratio in ratios.values()))
                _say(f"Highest {name}{f' of {agent}' if agent else ''}: {highest:.1f}")


def _say(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
