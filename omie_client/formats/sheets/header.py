"""Finds a sheet's header, and what each of its columns means."""

import re
from dataclasses import dataclass

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.sheets.grid import Cells, Grid, letters
from omie_client.formats.words import key

TOP_ROWS = 50
REQUIRED = ("unit", "side", "period", "quantity_mw", "price_eur_mwh")

_NAMES = {
    "unit": "unit unitcode biddingunit offerunit unidad unidadoferta unidadofertante codigounidad "
    "codunidad unidade unidadeoferta codigounidade uof uo",
    "side": "side buysell sellbuy direction sentido lado compraventa ventacompra compravenda "
    "vendacompra cv claseoferta",
    "period": "period periodo mtu",
    "quantity_mw": "quantity qty power cantidad potencia quantidade qtd",
    "price_eur_mwh": "price precio preco",
    "number": "number offernumber offerno numero numerooferta numoferta nooferta noferta nrooferta",
    "day": "deliverydate deliveryday fechaentrega diaentrega dataentrega",
    "session": "session sesion sessao auction subasta leilao",
    "hour": "hour hora",
    "quarter": "quarter quarterhour cuarto cuartohora quarto quartohora qh",
    "condition": "block bloque bloco mav minimumvolume volumenminimo volumeminimo mar ratio "
    "minimumratio ratiominimo exclusivegroup grupoexclusivo fixedterm terminofijo termofixo",
    "maybe_number": "n no nr nro num offer oferta offerid idoferta",
}
# These count only where no column has one of the names above.
_LOOSE_NAMES = {
    "side": "type tipo tipooferta offertype clase operacion operacao",
    "quantity_mw": "volume volumen energy energia mw kw mwh",
    "price_eur_mwh": "eurmwh",
    "day": "date day fecha dia data",
    "session": "market mercado",
}
_MEANINGS = {
    name: (role, loose)
    for loose, table in enumerate((_NAMES, _LOOSE_NAMES))
    for role, names in table.items()
    for name in names.split()
}
_MEASURE = r"(?:(?:c|ct|cts|cent|cents|centimos|k)?(?:euros?|eur|usd|gbp))?(?:[kmg]?wh?)?"
# A trailing digit, as in `Precio 2`, makes the column a rival of `Precio` and not a stranger.
_HEADER = re.compile(
    rf"({'|'.join(sorted(_MEANINGS, key=len, reverse=True))})(?:oferta(?:d[ao])?)?"
    rf"[0-9]{{0,2}}({_MEASURE})[0-9]{{0,2}}"
)
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_AMOUNTS = ("quantity_mw", "price_eur_mwh")


@dataclass(frozen=True, slots=True)
class Column:
    """`word` is the name by which it was known, and `measure` what the header adds to that."""

    place: int
    title: str
    role: str
    word: str
    measure: str

    def __str__(self) -> str:
        return f"column {letters(self.place)} ({self.title})"


@dataclass(frozen=True, slots=True)
class Header:
    """`index` is its place among the grid's rows. `conditions` are columns of complex offers."""

    index: int
    columns: dict[str, Column]
    conditions: list[Column]


def likeness(cells: Cells) -> int:
    """How many of the required columns a row names."""
    roles = {"period" if column.role == "hour" else column.role for column in _columns(cells)}
    return len(roles.intersection(REQUIRED))


def is_measure(cell: object) -> bool:
    return isinstance(cell, str) and bool(key(cell)) and bool(re.fullmatch(_MEASURE, key(cell)))


def find_header(grid: Grid, problems: Problems) -> Header:
    scores = [likeness(cells) for _, cells in grid.rows[:TOP_ROWS]]
    if max(scores, default=0) < 2:
        found = "has no header that can be recognised" if scores else "is empty"
        raise InvalidInput(
            f"{grid.name} {found}. An offer sheet has the columns {', '.join(REQUIRED)}, in "
            "English, Spanish or Portuguese, and in CSV a comma, semicolon or tab between them."
        )
    index = scores.index(max(scores))
    cells = grid.rows[index][1]
    named = _columns(cells)
    columns: dict[str, Column] = {}
    for column in sorted(named, key=lambda column: _MEANINGS[column.word][1]):
        first = columns.setdefault(column.role, column)
        rivals = first is not column and _MEANINGS[first.word] == _MEANINGS[column.word]
        if rivals and column.role not in ("condition", "maybe_number"):
            problems.add(
                f"header: {first} and {column} could both be {column.role}. Keep one of them; "
                "each step goes in a row of its own."
            )
    for role in REQUIRED:
        if role not in columns and not (role == "period" and "hour" in columns):
            titles = ", ".join(quoted(cell) for cell in cells[:20] if cell)
            problems.add(f"header: no column is {role}. Add or rename one. There are: {titles}.")
    problems.raise_any()
    return Header(index, columns, [column for column in named if column.role == "condition"])


def _columns(cells: Cells) -> list[Column]:
    found = []
    for place, cell in enumerate(cells):
        if not isinstance(cell, str) or len(cell) > 80:
            continue
        match = _HEADER.fullmatch(key(_BRACKETS.sub(" ", cell)) or key(cell))
        if match:
            role, word = _MEANINGS[match[1]][0], match[1]
            if match[2] and role not in (*_AMOUNTS, "condition"):
                continue
            measure = match[2] + "".join(map(key, _BRACKETS.findall(cell)))
            title = " ".join("".join(c if c.isprintable() else " " for c in cell).split())
            found.append(Column(place, title, role, word, measure or word * is_measure(word)))
    return found
