"""The first seeds, and proof that the simulation can fail. `tox -e simulate` runs any number."""

import dataclasses
import os
import subprocess
import sys
from pathlib import Path

import pytest

from omie_client.mic.order_cache import OrderCache
from omie_client.mic.transport.connection import Connection
from omie_client.orders import machine
from omie_client.orders.record import ZERO, Record
from omie_client.orders.states import Trigger
from simulation.run import run
from simulation.world import FIRST_M7_SEED


@pytest.mark.parametrize("first", [*range(0, 200, 10), FIRST_M7_SEED, FIRST_M7_SEED + 10])
def test_no_order_is_lost_or_doubled_and_no_limit_is_broken(first):
    for seed in range(first, first + 10):
        result = run(seed)
        assert not result.failures, result.told()


def test_seed_replays_exactly_in_another_process():
    replay = subprocess.run(
        [sys.executable, "-m", "simulation", "--replay", "78"],
        cwd=Path(__file__).parents[1],
        env={**os.environ, "PYTHONHASHSEED": "random"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "FAULT" in replay.stdout
    assert replay.stdout == run(78).told(verbose=True) + "\n"


def doubt_runs_on_a_silent_link(patch):
    """A request ends at its timeout, whatever the link may still hold."""
    call = Connection.call
    patch(Connection, "call", lambda *arguments: call(*arguments[:4]))
    patch(
        Connection, "stalled_at", property(lambda _: float("-inf"), lambda *_: None), raising=False
    )


def fill_is_initial_less_remaining(patch):
    def matched(record):
        return (
            bool(record.report and 0 < record.report.remaining_mw < record.report.initial_mw)
            or record.traded_mw > 0
        )

    patch(Record, "matched", property(matched))


def nothing_left_means_filled(patch):
    reading = machine._reading

    def careless(record):
        report = record.report
        emptied = report and report.action is None and not report.remaining_mw
        return Trigger.FILL if emptied and record.successor is None else reading(record)

    patch(machine, "_reading", careless)


def position_waits_for_the_trade(patch):
    patch(
        Record,
        "filled_mw",
        property(lambda record: max(ZERO, record.traded_mw - record.annulled_mw)),
    )
    exposure = OrderCache.exposure
    patch(
        OrderCache,
        "exposure",
        lambda *a, stale: dataclasses.replace(exposure(*a, stale=stale), stale=stale),
    )


@pytest.mark.parametrize(
    ("plant", "first", "symptom"),
    [
        (doubt_runs_on_a_silent_link, 371, "not_placed"),
        (fill_is_initial_less_remaining, 5, "matched"),
        (nothing_left_means_filled, 4, "filled: "),
        (position_waits_for_the_trade, 5, "traded of"),
    ],
)
def test_planted_fault_is_found(monkeypatch, plant, first, symptom):
    """The search starts near a seed that shows the fault, and goes on if the seeds have shifted."""
    plant(monkeypatch.setattr)
    for seed in range(first, first + 300):
        if any(symptom in failure for failure in run(seed).failures):
            return
    pytest.fail("No seed shows it.")
