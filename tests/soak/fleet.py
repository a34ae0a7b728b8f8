"""Starts, kills and restarts the workers, and follows their logbooks."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

from soak import logbook, plan


class Stalled(Exception):
    """The run cannot go on, which fails it."""


class Process:
    def __init__(self, role, stem, day, certificate, argument, environment):
        path = stem.with_suffix(".jsonl")
        path.touch()
        self.book = logbook.Reader(path)
        self.errors = stem.with_suffix(".log")
        self.killed_at = None
        self.told = []
        arguments = map(str, (role, path, day, certificate, argument))
        with self.errors.open("wb") as errors:
            self.child = subprocess.Popen(
                [sys.executable, "-m", "soak.worker", *arguments],
                cwd=Path(__file__).parents[1],
                env=environment,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=errors,
                process_group=0,
            )

    def waiting_since(self, key):
        calls = self.book.calls.values()
        return min((c.began for c in calls if c.ended is None and c.key == key), default=None)

    def tell(self, line):
        self.told.append(line)
        self.child.stdin.write(f"{line}\n".encode())
        self.child.stdin.flush()

    def kill(self):
        """With any child that it has forked."""
        os.killpg(self.child.pid, signal.SIGKILL)
        self.killed_at = time.monotonic()
        self.child.communicate()

    def finish(self, seconds=120):
        """Close its stdin, wait for its end, and return its output."""
        try:
            output, _ = self.child.communicate(timeout=seconds)
        except subprocess.TimeoutExpired:
            raise Stalled(f"{self.errors.stem} did not end within {seconds} s") from None
        if self.child.returncode:
            raise Stalled(f"{self.errors.stem} failed: {self.errors.read_text()[-2000:]}")
        return output


class Fleet:
    def __init__(self, sandbox, store, folder, day, seed):
        self._folder, self._day, self._seed = folder, day, seed
        (folder / "omie.toml").touch()
        outside = {name: value for name, value in os.environ.items() if name[:5] != "OMIE_"}
        own = {
            "OMIE_STORE": str(store),
            "OMIE_CONFIG": str(folder / "omie.toml"),
            "XDG_STATE_HOME": str(folder / "state"),
            "SOAK_STORE_FOLDER": str(folder / "state"),
        }
        self._environments = [
            outside | sandbox.env(certificate) | plan.SETTINGS | own
            for certificate in range(plan.CERTIFICATES)
        ]
        self.everyone = []
        self.workers = {}

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.everyone:
            if process.child.returncode is None:
                process.kill()

    def start(self, role, certificate=0, argument=""):
        stem = self._folder / f"{role}-{len(self.everyone)}"
        environment = self._environments[certificate]
        self.everyone.append(Process(role, stem, self._day, certificate, argument, environment))
        return self.everyone[-1]

    def start_worker(self, place):
        seed = f"{self._seed}/{len(self.everyone)}"
        self.workers[place] = self.start("trade", place % plan.CERTIFICATES, seed)

    def replace_worker(self, place):
        (dead := self.workers[place]).kill()
        self.start_worker(place)
        dead.book.catch_up()
        begun = sum(call.kind == "mishaps" for call in dead.book.calls.values())
        for mishap in dead.told[begun:]:
            self.workers[place].tell(mishap)

    def stop_workers(self):
        for process in self.workers.values():
            process.child.stdin.close()
            process.child.stdin = None
        for process in self.workers.values():
            process.finish()
        self.workers.clear()

    def finished_calls(self):
        for process in self.workers.values():
            if process.child.poll() is not None:
                process.finish()
                raise Stalled(f"{process.errors.stem} ended by itself")
        for process in self.everyone:
            process.book.catch_up()
        return sum(process.book.finished for process in self.everyone)

    def calls(self):
        """Every call in order of beginning. A killed one ends with its process."""
        self.finished_calls()
        for process in self.everyone:
            for call in process.book.calls.values():
                call.ended = call.ended or process.killed_at
        found = [call for process in self.everyone for call in process.book.calls.values()]
        return sorted(found, key=lambda call: call.began)
