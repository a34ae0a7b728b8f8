"""Runs seeds, and prints the history of the first that fails."""

import argparse
import os
import sys
from concurrent.futures import ProcessPoolExecutor

from simulation.run import run


def failures(seed):
    return seed, run(seed).failures


def main():
    parser = argparse.ArgumentParser(prog="python -m simulation", description=__doc__)
    parser.add_argument("--seeds", type=int, default=1000, help="how many (1000)")
    parser.add_argument("--first", type=int, default=0, help="the first of them (0)")
    parser.add_argument("--jobs", type=int, default=os.cpu_count(), help="processes (one a core)")
    parser.add_argument("--replay", type=int, metavar="SEED", help="print all that one seed does")
    args = parser.parse_args()
    if args.replay is not None:
        result = run(args.replay)
        print(result.told(verbose=True))
        return bool(result.failures)
    failed = []
    with ProcessPoolExecutor(args.jobs) as pool:
        for seed, found in pool.map(
            failures, range(args.first, args.first + args.seeds), chunksize=5
        ):
            if found:
                failed.append(seed)
                print(f"seed {seed}: {found[0]}", flush=True)
    if failed:
        print(run(failed[0]).told())
    print(f"{args.seeds - len(failed)} passed, {len(failed)} failed")
    return bool(failed)


if __name__ == "__main__":
    sys.exit(main())
