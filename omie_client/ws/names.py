"""Names of queries' parameters and columns, which the setting `ws_names` can correct."""

from collections.abc import Iterable

from omie_client.errors import BadReply
from omie_client.formats.words import words
from omie_client.market.table import Table
from omie_client.settings import Settings


def plain(name: str) -> str:
    return "".join(words(name))


def real(settings: Settings, code: int, assumed: str) -> str:
    return settings.ws_names.get(f"{code}.{assumed}") or settings.ws_names.get(assumed, assumed)


def match(known: Iterable[str], *wanted: str) -> str | None:
    """The first wanted name that is known: exactly, or else whatever its case and accents."""
    known = list(known)
    for name in wanted:
        if name in known:
            return name
        if found := next((each for each in known if plain(each) == plain(name)), None):
            return found
    return None


def column(settings: Settings, code: int, table: Table, *assumed: str) -> str:
    """The table's column for the first of several spellings."""
    if found := match(table.columns, real(settings, code, assumed[0]), *assumed):
        return found
    raise BadReply(
        f"Query {code} has no column {assumed[0]}, only {', '.join(table.columns)}. If one of "
        f'these is meant, name it in OMIE_WS_NAMES: {{"{code}.{assumed[0]}": "..."}}.'
    )
