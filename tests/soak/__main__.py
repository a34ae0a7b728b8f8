"""Runs the soak, prints its figures, and exits with 1 if a criterion fails."""

import argparse
import pickle
import shutil
import sys
import tempfile
from collections import Counter
from contextlib import nullcontext
from pathlib import Path

from soak import criteria
from soak.fleet import Stalled
from soak.plan import CERTIFICATES, Plan
from soak.run import run
from support.postgres import Postgres, find_binaries

_STORES = ("sqlite", "postgresql")


def main():
    parser = argparse.ArgumentParser(prog="python -m soak", description=__doc__)
    parser.add_argument("--store", choices=_STORES, help="default: one, then the other")
    for name in ("seed", "calls", "kills", "processes", "mishaps"):
        default = getattr(Plan, name)
        parser.add_argument(f"--{name}", type=int, default=default, help=f"default: {default}")
    options = vars(parser.parse_args())
    if options["calls"] < 1 or options["processes"] < 1 or options["kills"] < 0:
        parser.error("--calls and --processes must be 1 or more, and --kills 0 or more")
    stores = [store] if (store := options.pop("store")) else _STORES
    if "postgresql" in stores and find_binaries() is None:
        parser.error("PostgreSQL's initdb and pg_ctl are missing: install them, or --store sqlite")
    passed = [soak(Plan(store, **options)) for store in stores]
    return 0 if all(passed) else 1


def soak(plan):
    folder = Path(tempfile.mkdtemp(prefix="omie-soak-"))
    print(
        f"{plan.store}, seed {plan.seed}: {plan.processes} processes, {CERTIFICATES} certificates"
    )
    tenths = set()

    def progress(calls):
        if (tenth := calls * 10 // plan.calls) not in tenths:
            tenths.add(tenth)
            print(f"  {calls} calls so far", file=sys.stderr, flush=True)

    try:
        with Postgres(find_binaries()) if plan.store == "postgresql" else nullcontext() as postgres:
            evidence = run(plan, folder, postgres, progress)
    except Stalled as error:
        print(f"  FAIL  {error}\nThe logs are in {folder}")
        return False
    (folder / "evidence.pickle").write_bytes(pickle.dumps(evidence))
    if passed := report(evidence):
        shutil.rmtree(folder)
    else:
        print(f"The logs and the evidence are in {folder}")
    return passed


def report(evidence):
    ended = [call for call in evidence.calls if call.result != "killed"]
    down = sum(end - start for start, end in evidence.outages)
    changes = [
        event
        for event in evidence.events
        if event.kind == "limit-changed" and event.seconds > evidence.requests[0].arrival_seconds
    ]
    print(f"  {len(ended)} calls in {evidence.seconds:.0f} s: {_tally(c.kind for c in ended)}")
    print(f"  outcomes: {_tally(call.result for call in ended)}")
    faults = _tally(f"{each.api} {each.fault}" for each in evidence.requests if each.fault)
    print(f"  {len(evidence.requests)} requests arrived; faults: {faults}")
    print(
        f"  {len(evidence.kills)} SIGKILLs, {len(changes)} changes of limits, "
        f"{len(evidence.outages)} PostgreSQL restarts ({down:.1f} s down)"
    )
    passed = True
    for criterion in criteria.ALL:
        figure, wrong = criterion(evidence)
        print(f"  {'FAIL' if wrong else 'ok  '}  {figure}", flush=True)
        for each in wrong[:10]:
            print(f"          {each}")
        passed &= not wrong
    return passed


def _tally(names):
    return ", ".join(f"{count} {name}" for name, count in Counter(names).most_common())


if __name__ == "__main__":
    sys.exit(main())
