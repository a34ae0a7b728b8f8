"""The rows of a table reply (Encolumnada), typed."""

import itertools
from collections.abc import Callable, Sequence
from datetime import tzinfo
from decimal import Decimal
from functools import partial
from operator import getitem
from typing import Any

from omie_client.errors import BadReply
from omie_client.ws import names
from omie_client.ws.gil import with_breaks
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.markup import Element

PERIODS = ("Periodo", "Hora", "perido")
"""The spellings of a period's column. The last is OMIE's own."""

# Every Num is a Decimal, but for these, which count or identify.
_WHOLE = {
    *map(names.plain, PERIODS),
    *("cdconsult", "sesion", "version", "tramo", "numoferta", "codoferta", "idtrans", "idordr"),
}
_MOST_REMEMBERED = 4096


class _Column(dict[str | None, Any]):
    """Values by their text. A column repeats itself a lot, and a hit runs no Python."""

    def __init__(self, name: str, read: Callable[[str], Any]) -> None:
        super().__init__({None: None})
        self._name = name
        self._read = read

    def __missing__(self, text: str) -> Any:
        try:
            value = self._read(text)
        except (ValueError, ArithmeticError):
            if text.strip():
                raise BadReply(
                    f"OMIE's reply cannot be read: column {self._name} has {text[:60]!r}."
                ) from None
            value = None
        if len(self) < _MOST_REMEMBERED:
            self[text] = value
        return value


class _Rows:
    """Rows may leave cells out or order them differently, so each layout is worked out once."""

    def __init__(self, zone: tzinfo) -> None:
        self.places: dict[str, int] = {}
        self._layouts: dict[tuple[str | None, ...], tuple[list[_Column], list[int] | None]] = {}
        self._readers: dict[str, Callable[[str], Any]] = {
            "Num": markup.decimal,
            "Fec": times.day,
            "Feh": partial(times.moment, zone),
            "Hor": times.time_of_day,
        }

    def read(self, row: Element) -> tuple[Any, ...]:
        cells = list(row)
        layout = tuple([cell.get("n") for cell in cells])
        columns, places = self._layouts.get(layout) or self._learn(layout, cells)
        values = tuple(map(getitem, columns, [cell.get("v") for cell in cells]))
        if places is None:
            return values
        by_place = dict(zip(places, values, strict=True))
        return tuple(map(by_place.get, range(len(self.places))))

    def _learn(
        self, layout: tuple[str | None, ...], cells: Sequence[Element]
    ) -> tuple[list[_Column], list[int] | None]:
        columns: list[_Column] = []
        places: list[int] = []
        for position, (name, cell) in enumerate(zip(layout, cells, strict=True)):
            form = markup.local_name(cell)
            if name is None and form in (*self._readers, "Txt"):
                raise BadReply("OMIE's reply cannot be read: a cell has no name.")
            read = self._readers.get(form, str)
            if name and form == "Num" and names.plain(name) in _WHOLE:
                read = _whole
            columns.append(_Column(name or "", read))
            if name is not None and (earlier := layout[:position].count(name)):
                name = f"{name} ({earlier + 1})"
            places.append(-1 if name is None else self.places.setdefault(name, len(self.places)))
        learnt = columns, None if places == list(range(len(places))) else places
        self._layouts[layout] = learnt
        return learnt


def read(reply: Reply, zone: tzinfo) -> tuple[list[str], list[tuple[Any, ...]], dict[str, Any]]:
    """Columns, rows, and what else the reply says: `totals` (Agregados) and `notes`."""
    payload = reply.payload("RespuestaEjecucionConsultaEncolumnada")
    notes = markup.answers(payload)
    if markup.find(payload, "Fila") is None:
        reply.wording.check(reply.what, notes)
        markup.child(payload, "CodConsulta")
        for other in markup.children(payload):
            name = markup.local_name(other)
            if name not in ("Parametros", "Agregados") and other.find(".//*[@n]") is not None:
                raise BadReply(f"OMIE's reply has its cells in {name}, where Fila is expected.")
    reader = _Rows(zone)
    rows: list[tuple[Any, ...]] = []
    for body in itertools.chain([reply.body], reply.rest):
        rows.extend(map(reader.read, with_breaks(body.iter("{*}Fila"))))
    width = len(reader.places)
    rows = [row if len(row) == width else row + (None,) * (width - len(row)) for row in rows]
    totals: dict[str, Any] = {}
    if (sums := markup.find(payload, "Agregados")) is not None:
        other_reader = _Rows(zone)
        values = other_reader.read(sums)
        totals = dict(zip(other_reader.places, values, strict=True))
    return list(reader.places), rows, {"totals": totals, "notes": tuple(notes)}


def _whole(text: str) -> int | Decimal:
    number = markup.decimal(text)
    return int(number) if number.adjusted() < 40 and number == int(number) else number
