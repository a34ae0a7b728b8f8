"""Finds the command, runs it, and turns its error into an exit code."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence

from omie_client.errors import HeldBack, InvalidInput, OmieError, OutcomeUnknown

# A command's module is imported only when it is chosen, so that `--help` is instant.
_COMMANDS = {
    "demo": "run a short trading day in the sandbox, with a naive client and with the SDK",
    "sandbox": "serve a local OMIE until stopped",
    "prices": "show an auction's prices",
    "programme": "show units' programmes",
    "trades": "show the agent's continuous trades",
    "queries": "search OMIE's queries, or describe one",
    "query": "run one query",
    "offers": "submit, cancel or list auction offers, or write a sheet to fill in",
    "files": "download published files, or read one",
    "status": "show limits, indicators and conduct",
    "journal": "filter, export, settle or prune the journal",
    "store": "back up the store",
    "watch": "stay connected, and cancel the orders of bots that die",
    "halt": "stop new offers and orders in every process of the agent",
    "resume": "undo a halt",
    "doctor": "check the set-up against OMIE's system, read-only",
    "certify": "rehearse OMIE's Habilitação with a bot",
    "gas-code": "translate a gas contract code between MIBGAS and OMIClear",
}
_EXIT_CODES = (
    "exit codes: 0 done, 1 rejected or failed, 2 bad input or settings, "
    "3 held back locally, 4 outcome unknown"
)


def exit_code(error: BaseException) -> int:
    for kind, code in ((InvalidInput, 2), (HeldBack, 3), (OutcomeUnknown, 4)):
        if isinstance(error, kind):
            return code
    return 1


def main(argv: Sequence[str] | None = None) -> int:
    words = list(sys.argv[1:] if argv is None else argv)
    for stream in (sys.stdout, sys.stderr):
        if reconfigure := getattr(stream, "reconfigure", None):
            # A file's name need not be valid Unicode, and must not crash its own error message.
            reconfigure(encoding="utf-8", errors="backslashreplace")
    parser = argparse.ArgumentParser(
        prog="omie",
        description="Unofficial client for market agents of OMIE.",
        epilog=_EXIT_CODES,
    )
    parser.add_argument("--version", action="store_true", help="print the version")
    parser.add_argument("-v", "--verbose", action="store_true", help="log more, to stderr")
    commands = parser.add_subparsers(dest="_command", metavar="COMMAND")
    chosen = next((word for word in words if not word.startswith("-")), None)
    for name, summary in _COMMANDS.items():
        command = commands.add_parser(name, help=summary, description=summary, epilog=_EXIT_CODES)
        if name == chosen:
            module = importlib.import_module(f"omie_client.cli.{name.replace('-', '_')}")
            module.configure(command)
    args = parser.parse_args(words)
    if args.version:
        from importlib.metadata import version

        print(version("omie-client"))
        return 0
    if args._command is None:
        parser.print_help(sys.stderr)
        return 2
    return _run(module, args)


def _run(module: object, args: argparse.Namespace) -> int:
    logger = logging.getLogger("omie_client")
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(logging.Formatter("%(levelname)s: %(message)s"))
    level = logger.level
    logger.setLevel(logging.INFO if args.verbose else logging.WARNING)
    logger.addHandler(handler)
    try:
        code: int = vars(module)["run"](args)
        sys.stdout.flush()
        return code
    except BrokenPipeError:
        # The reader, such as `head`, has all that it wants.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except (OmieError, OSError) as error:
        print(f"omie: {error}", file=sys.stderr)
        return exit_code(error)
    except KeyboardInterrupt:
        print("omie: interrupted.", file=sys.stderr)
        return 130
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
