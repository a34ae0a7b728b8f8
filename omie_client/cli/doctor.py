"""`omie doctor`: compare OMIE's system, or a recording of it, with what the SDK assumes."""

import argparse
import asyncio
import sys
from pathlib import Path

from omie_client.cli.output import print_json
from omie_client.errors import InvalidInput


def configure(parser: argparse.ArgumentParser) -> None:
    source = parser.add_mutually_exclusive_group()
    source.add_argument(
        "--record",
        type=Path,
        metavar="PATH",
        help="save the exchanges, without secrets or personal data",
    )
    source.add_argument(
        "--replay", type=Path, metavar="PATH", help="judge a recording instead, offline"
    )
    source.add_argument(
        "--show-profile",
        action="store_true",
        help="only print every key of the MIC profile in force, with comments",
    )
    parser.add_argument(
        "--listen",
        type=float,
        metavar="SECONDS",
        help="listen to broadcasts this long (default: until the first, at most 5 s)",
    )
    parser.add_argument(
        "--suggest",
        type=Path,
        metavar="PATH",
        help="write a new MIC profile: the current one with the suggestions",
    )
    parser.add_argument("--json", action="store_true", help="print the report as JSON")


def run(args: argparse.Namespace) -> int:
    from omie_client.doctor import diagnose, local, replay, text
    from omie_client.doctor.run import ensure_writable
    from omie_client.formats.atomic import atomic_write
    from omie_client.mic.wire.profile import Profile

    if args.show_profile:
        if args.suggest or args.json or args.listen is not None:
            raise InvalidInput("--show-profile runs no check, so it takes no other option.")
        setup = local.read_setup(None)
        if fault := setup.faults.get("mic_profile"):
            raise InvalidInput(fault)
        print(text.whole_profile(Profile.load(setup.settings.mic_profile)))
        return 0
    if args.replay and args.listen is not None:
        raise InvalidInput("--listen needs a live run, and --replay is offline.")
    if args.suggest:
        ensure_writable(args.suggest)
        if args.suggest.exists() or args.suggest == args.record:
            raise InvalidInput(f"{args.suggest} is taken. Give --suggest the name of a new file.")
    if args.replay:
        report = replay(args.replay)
    else:
        report = asyncio.run(diagnose(record=args.record, listen_seconds=args.listen))
    if args.json:
        print_json(
            {
                "ok": report.ok,
                "exit_code": report.exit_code,
                "checks": report.checks,
                "differences": report.differences,
                "suggested_settings": text.settings_snippet(report),
                "suggested_profile": text.profile_snippet(report),
                "guesses": report.guesses,
                "unchecked": report.unchecked,
            }
        )
    else:
        print(text.render(report))
    if args.suggest and text.profile_snippet(report):
        current = Profile.load(local.read_setup(None).settings.mic_profile)
        with atomic_write(args.suggest) as file:
            file.write(text.profile_snippet(report, current))
        print(f"Wrote {args.suggest}. Verify it, and set OMIE_MIC_PROFILE.", file=sys.stderr)
    elif args.suggest:
        print(f"There is no suggestion, so {args.suggest} was not written.", file=sys.stderr)
    return report.exit_code
