"""One run, from an empty store to the evidence."""

import json
import time
from datetime import timedelta

from omie_client.sandbox import Sandbox
from soak import chaos
from soak.evidence import Evidence, damage_in, last_wanted, read_journal
from soak.fleet import Fleet, Stalled
from soak.plan import CERTIFICATES

_STALL_SECONDS = 90


def run(plan, folder, postgres=None, progress=lambda calls: None):
    """`postgres` is a server that the run may restart."""
    began = time.monotonic()
    (folder / "state").mkdir()
    store = postgres.new_url() if postgres else folder / "state" / "store.sqlite"
    sandbox = Sandbox(folder / "sandbox", seed=plan.seed, certificates=CERTIFICATES)
    chaos.set_limits(sandbox)
    chaos.arm_faults(sandbox.faults, plan.stall_probability)
    day = sandbox.clock.local().date() + timedelta(days=2)
    with sandbox, Fleet(sandbox, store, folder, day, plan.seed) as fleet:
        mishaps = chaos.Chaos(plan, sandbox, fleet, postgres)
        _trade(plan, fleet, mishaps, progress)
        sandbox.faults.clear()
        _crash(sandbox, fleet)
        wanted = [(*slot, price) for slot, price in last_wanted(fleet.calls()).items()]
        doubts = json.loads(fleet.start("finish", 1, json.dumps(wanted)).finish(180))
        calls = fleet.calls()
    logs = "".join(process.errors.read_text() for process in fleet.everyone)
    referee = sandbox.referee
    return Evidence(
        seconds=time.monotonic() - began,
        calls=calls,
        kills=sorted(each.killed_at for each in fleet.everyone if each.killed_at),
        outages=mishaps.outages,
        logged_errors=[line for line in logs.splitlines() if " ERROR " in line],
        wanted=last_wanted(calls),
        doubts=doubts,
        journal=read_journal(store),
        damage=[] if postgres else damage_in(store),
        certificates=[client.name for client in sandbox.pki.clients],
        requests=referee.requests,
        events=referee.events,
        infringements=referee.infringements,
        violations=referee.violations(),
        accepted_offers=sandbox.auctions.history,
        standing_offers=sandbox.auctions.standing(),
        orders=list(sandbox.mic.orders()),
        trades=list(sandbox.mic.trades()),
    )


def _trade(plan, fleet, mishaps, progress):
    for place in range(plan.processes):
        fleet.start_worker(place)
    done, moved_at = 0, time.monotonic()
    while done < plan.calls or not mishaps.spent:
        time.sleep(0.05)
        if (now_done := fleet.finished_calls()) > done:
            done, moved_at = now_done, time.monotonic()
            progress(done)
        elif time.monotonic() - moved_at > _STALL_SECONDS:
            raise Stalled(f"no call has ended for {_STALL_SECONDS} s")
        mishaps.advance(done / plan.calls)
    fleet.stop_workers()


def _crash(sandbox, fleet):
    """Whatever chance brought, one process dies holding the lane and an order's key."""
    process = fleet.start("crash")
    if not process.child.stdout.readline():
        process.finish()
    faults = [
        sandbox.faults.lose_reply(match="AltaOfertasMD"),
        sandbox.faults.lose_reply(api="mic", match="NewOrder"),
    ]
    process.tell("go")
    deadline = time.monotonic() + _STALL_SECONDS
    while not all(fault.hits for fault in faults):
        if time.monotonic() > deadline:
            raise Stalled("the last offer file or order never arrived")
        time.sleep(0.005)
    process.kill()
