"""Measure the SDK beside its peers. Exits 1 if a target is missed."""

import argparse
import os
import platform
import sys
import time

from bench import broadcasts, commands, files, growth, limiter, offers, orders, queries, stalls
from bench.figures import stolen_seconds
from bench.processes import Process
from bench.venue import Venue

ROWS = {
    "limiter": limiter.run,
    "order": orders.run,
    "drain": broadcasts.drain,
    "query": queries.run,
    "offers": offers.build,
    "resubmit": offers.resubmit,
    "curve": files.curve,
    "start": commands.start,
    "status": commands.status,
    "growth": growth.run,
    "million": broadcasts.million,
    "stalls": stalls.run,
}


def main():
    parser = argparse.ArgumentParser(prog="python -m bench", description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: {' '.join(ROWS)}")
    parser.add_argument("--scale", type=float, default=1.0, help="shrinks the work, for a trial")
    args = parser.parse_args()
    if unknown := set(args.rows) - set(ROWS):
        parser.error(f"there is no row {', '.join(sorted(unknown))}. Use {', '.join(ROWS)}.")
    if not 0 < args.scale <= 1:
        parser.error("--scale must be above 0 and at most 1.")
    if sys.platform != "linux":
        parser.error("the benchmarks need Linux, for a private RabbitMQ and for /proc.")
    for name in [name for name in os.environ if name.startswith("OMIE_")]:
        del os.environ[name]

    print(
        f"{platform.python_implementation()} {platform.python_version()}, {os.cpu_count()} cores, "
        f"load {os.getloadavg()[0]:.2f}, scale {args.scale:g}"
    )
    began, verdicts = time.monotonic(), []
    with Process(Venue) as venue:
        for name in args.rows or ROWS:
            print(f"\n{name}", flush=True)
            row_began, stolen = time.monotonic(), stolen_seconds()
            for line in ROWS[name](venue, lambda size: max(2, round(size * args.scale))):
                print(f"  {line}", flush=True)
                verdicts.append(line.reached)
            seconds = time.monotonic() - row_began
            share = (stolen_seconds() - stolen) / seconds / os.cpu_count()
            print(f"  ({seconds:.0f} s; the hypervisor withheld {share:.0%} of the CPU)")
    reached, missed = verdicts.count(True), verdicts.count(False)
    print(f"\n{reached} targets reached and {missed} missed, in {time.monotonic() - began:.0f} s")
    return 1 if missed else 0


if __name__ == "__main__":
    sys.exit(main())
