"""`omie queries`: search the queries that OMIE offers, or show what one takes and gives."""

import argparse
import sys

from omie_client.cli.output import add_table_options
from omie_client.cli.reading import show_answer
from omie_client.client import Omie
from omie_client.errors import InvalidInput
from omie_client.formats.words import words
from omie_client.market.table import Table

_PROGRAMME = ("program", "schedule")
# OMIE's titles are in Spanish. How an English or Portuguese word begins, and how OMIE's does.
_SPANISH = {
    "preci": ("price", "preco"),
    "ofert": ("offer", "bid"),
    "program": _PROGRAMME,
    "transacc": ("trade", "transac", "negocio"),
    "orden": ("order", "ordem"),
    "unidad": ("unit", "unidad"),
    "liquidaci": ("settlement", "liquidac"),
    "factur": ("invoice", "fatur"),
    "garant": ("collateral", "guarantee"),
    "intradiari": ("intraday",),
    "diari": ("daily", "ahead"),
    "continu": ("continuous",),
    "energ": ("energy",),
    "potencia": ("power",),
    "capacidad": ("capacit", "capacidad"),
    "curva": ("curve",),
    "mercado": ("market",),
    "dia": ("day",),
    "sesi": ("session", "sessao", "sessoes"),
    # Titles name a programme by its initials alone, and spell them unlike the published files.
    "pbc": (*_PROGRAMME, "pdbc"),
    "pbf": (*_PROGRAMME, "pdbf"),
    "pvd": (*_PROGRAMME, "pdvd", "pdvp"),
    **dict.fromkeys(("pdbc", "pdbf", "pdvd", "phf", "pibc"), _PROGRAMME),
}


def configure(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "words",
        nargs="*",
        metavar="WORD",
        help="only those with every word in code, title or section",
    )
    parser.add_argument("--describe", metavar="CODE", help="one query's parameters and columns")
    add_table_options(parser)


def run(args: argparse.Namespace) -> int:
    if args.describe is None:
        return show_answer(args, lambda omie: _search(omie, words(" ".join(args.words))))
    if args.words:
        raise InvalidInput("Give words to search for, or --describe CODE, and not both.")
    return show_answer(args, lambda omie: _describe(omie, args.describe))


async def _search(omie: Omie, wanted: list[str]) -> Table:
    directory = await omie.ws.query_directory()
    rows = [
        (each.code, each.kind, each.title, each.section)
        for each in directory
        for said in [words(f"{each.code} {each.kind} {each.title} {each.section}")]
        if all(_is_among(word, said) for word in wanted)
    ]
    if not rows:
        print(f"None of OMIE's {len(directory)} queries matches. Try Spanish.", file=sys.stderr)
    return Table(("code", "kind", "title", "section"), sorted(rows))


def _is_among(word: str, said: list[str]) -> bool:
    stems = [spanish for spanish, others in _SPANISH.items() if word.startswith(others)]
    return any(each.startswith((word.removesuffix("s") or word, *stems)) for each in said)


async def _describe(omie: Omie, code: str) -> Table:
    query = await omie.ws.query_configuration(code)
    rows = [
        (role, field.name, field.type, field.description, " ".join(field.choices))
        for role, fields in (("parameter", query.parameters), ("column", query.columns))
        for field in fields
    ]
    return Table(("role", "name", "type", "description", "choices"), rows)
