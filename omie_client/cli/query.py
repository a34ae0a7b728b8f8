"""`omie query`: run one query and print its rows."""

import argparse
import contextlib
import sys
from pathlib import Path

from omie_client.cli.days import read_day
from omie_client.cli.output import Output, add_table_options, implied_form
from omie_client.cli.reading import add_query_options, print_notes, query_options, run_read_only
from omie_client.errors import InvalidInput


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("code", metavar="CODE", help="such as 5202; `omie queries` lists them")
    parser.add_argument(
        "parameters", metavar="NAME=VALUE", nargs="*", help="such as FechaCasacion=2026-01-31"
    )
    add_table_options(parser, out=False)
    add_query_options(parser)
    parser.add_argument(
        "--kind", choices=("ENCOL", "ANEXO", "PROGR"), help="for a query without a configuration"
    )
    parser.add_argument(
        "--out",
        type=Path,
        metavar="PATH",
        help="write the rows to PATH.xlsx, PATH.json, or PATH.csv for a Spanish or Portuguese "
        "Excel; for an attachment, its file or folder (default: here, overwriting nothing)",
    )


def run(args: argparse.Namespace) -> int:
    parameters: dict[str, str] = {}
    for word in args.parameters:
        name, equals, value = word.partition("=")
        if not (name and equals):
            raise InvalidInput(f"{word!r} is no parameter. Write NAME=VALUE.")
        if name in parameters:
            raise InvalidInput(f"{name} is given twice.")
        parameters[name] = value
        # OMIE's days have names such as FechaCasacion and FeRonda. The query judges any other text.
        if name.lower().startswith(("fe", "dia")) and not value.isdecimal():
            with contextlib.suppress(InvalidInput):
                parameters[name] = str(read_day(value))
    if args.out and not args.out.absolute().parent.is_dir():
        raise InvalidInput(f"There is no folder {args.out.parent} to write into.")
    return run_read_only(_query(args, parameters))


async def _query(args: argparse.Namespace, parameters: dict[str, str]) -> None:
    from omie_client.client import Omie

    async with Omie.from_env() as omie:
        result = await omie.ws.query(args.code, parameters, kind=args.kind, **query_options(args))
    print_notes(result)
    if file := result.attachment:
        saved = await file.save(args.out or _unused(Path(), file.name))
        print(f"Saved {saved}", file=sys.stderr)
    elif args.out:
        _file_output(args).show(result.columns, result.tuples)
        if not args.format:
            return
    Output.to(None, args.format).show(result.columns, result.tuples)


def _file_output(args: argparse.Namespace) -> Output:
    """Only the reply tells rows from an attachment, so by now no name may be refused."""
    path = args.out
    if path.is_dir():
        path = _unused(path, f"{args.code}.{'json' if args.format == 'json' else 'csv'}")
    implied = implied_form(path)
    return Output("xlsx" if implied == "xlsx" else args.format or implied or "excel-csv", path)


def _unused(folder: Path, name: str) -> Path:
    from omie_client.ws.attachments import alternative_names, safe_name

    paths = (folder / each for each in alternative_names(safe_name(name)))
    return next(path for path in paths if not path.exists())
