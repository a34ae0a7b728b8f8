"""What a row reports, and how time and memory are read."""

import gc
import os
import re
import time
from pathlib import Path
from typing import NamedTuple


class Line(NamedTuple):
    """A figure without a target has `reached` None."""

    work: str
    figures: str
    target: str = ""
    reached: bool | None = None

    def __str__(self):
        verdict = "reached" if self.reached else "MISSED"
        judged = "" if self.reached is None else f"  [{self.target}: {verdict}]"
        return f"{self.work:<44} {self.figures}{judged}"


def at_most(work, figures, ratio, limit):
    return Line(work, f"{figures}: {ratio:.2f}x", f"at most {limit:g}x", ratio <= limit)


def at_least(work, figures, ratio, limit):
    return Line(work, f"{figures}: {ratio:.2f}x", f"at least {limit:g}x", ratio >= limit)


def ms(seconds):
    return f"{seconds * 1e3:,.{2 if seconds < 0.01 else 0}f} ms"


def percentile(values, percent):
    return sorted(values)[len(values) * percent // 100]


def verify(condition, problem):
    if not condition:
        raise AssertionError(f"The work was not really done: {problem}.")


def resident_mb(field="VmRSS"):
    return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text())[1]) / 1e3


def stolen_seconds():
    """How long this machine's cores have been ready to run while their host ran something else."""
    return int(Path("/proc/stat").read_text().split()[8]) / os.sysconf("SC_CLK_TCK")


class Cost:
    """The seconds that a block takes, and how far it lifts the process's resident memory."""

    def __enter__(self):
        gc.collect()
        Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
        self._before_mb = resident_mb()
        self._began = time.perf_counter()
        return self

    def __exit__(self, *exception):
        self.seconds = time.perf_counter() - self._began
        self.peak_mb = resident_mb("VmHWM") - self._before_mb
