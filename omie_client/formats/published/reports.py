"""Reports with a row for each record: curves, trades, orders, capacities and the like.

A family is known by its column names, so a layout is a table of them.
"""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, Literal

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems, quoted
from omie_client.formats.published import contracts, fields
from omie_client.formats.published.fields import Reader, comma_decimal, optional, required, whole
from omie_client.formats.published.names import parse_name
from omie_client.formats.published.rows import Column, Lines, RowReader, period_columns
from omie_client.formats.published.title import Title, column_name, until_closing_row
from omie_client.formats.words import key
from omie_client.market.calendar import HOUR, QUARTER_HOUR, period_count, resolution
from omie_client.market.side import Side
from omie_client.market.table import Table


def _coded(meanings: Mapping[str, object]) -> Reader:
    def read(text: str) -> object:
        if text.upper() not in meanings:
            raise ValueError(f"{quoted(text)} must be {' or '.join(meanings)}.")
        return meanings[text.upper()]

    return read


def _short_day(text: str) -> date:
    return fields.day_first(re.sub(r"/([0-9]{2})$", r"/20\1", text))


@dataclass(frozen=True, slots=True)
class Layout:
    """`columns` has how each column's name begins, as `words.key` spells it, and its reader.

    `marks` are the columns that tell the family. `periods` says what gives a row its delivery: its
    contract, or its period in the length that the market, or the periods' own labels, imply.
    """

    family: str
    marks: tuple[str, ...]
    periods: Literal["contract", "auction", "continuous", "labels"]
    columns: Mapping[str, tuple[str, Reader]]
    may_lack: tuple[str, ...] = ()
    day: tuple[str, ...] = ("fecha",)
    read_day: Callable[..., date] = fields.day_first

    def places(self, header: str) -> dict[str, int]:
        names = [key(cell) for cell in fields.split(header)]
        openings = {
            "period": "contrato" if self.periods == "contract" else "hora|periodo",
            **{opening: opening for opening in self.day},
            **{column: opening for column, (opening, _) in self.columns.items()},
        }
        return {
            column: place
            for column, opening in openings.items()
            for place, name in reversed(list(enumerate(names)))
            if re.match(opening, name)
        }


_TEXT, _AMOUNT = optional(str), optional(comma_decimal)
_SIDE = _coded({side.code: side.value for side in Side} | {"COMPRA": "buy", "VENTA": "sell"})
_ZONES = ("es", "pt", "mo")
_MEANS = {f"price_{zone}": (f"(precio)?medio.*{zone}$", _AMOUNT) for zone in _ZONES}
_DEAL = {
    "price_eur_mwh": ("precio", comma_decimal),
    "quantity_mw": ("cantidad(?!r)", comma_decimal),
}

_CURVES = Layout(
    "curva_pbc",
    ("period", "side", "status"),
    "auction",
    {
        "zone": ("pais", required),
        "unit": ("unidad", _TEXT),
        "side": ("tipooferta", _SIDE),
        "quantity_mw": ("energia|potencia", comma_decimal),
        "price_eur_mwh": ("precio", comma_decimal),
        "status": ("ofertada", _coded({"O": "offered", "C": "matched"})),
        # These two stay apart, because S is "simple" in one and "yes, a block" in the other.
        "offer_type": ("tipologia", _TEXT),
        "block": (".*(block|bloque)", optional(_coded({"S": True, "N": False}))),
    },
    may_lack=("unit", "offer_type", "block"),
)
_TRADES = Layout(
    "trades",
    ("period", "buy_unit", "sell_unit"),
    "contract",
    {
        **{
            f"{side}_{ours}": (f"{theirs}{word}", _TEXT)
            for side, word in (("buy", "compra"), ("sell", "venta"))
            for ours, theirs in (("agent", "agente"), ("unit", "unidad"), ("zone", "zona"))
        },
        **_DEAL,
        "matched_at": ("momento", contracts.moment),
    },
)
_ORDERS = Layout(
    "orders",
    ("period", "unit", "side"),
    "contract",
    {
        "zone": ("zona", _TEXT),
        "agent": ("agente", _TEXT),
        "unit": ("unidad", _TEXT),
        "side": ("tipo", _SIDE),
        **_DEAL,
        "execution": (".*ejec", _TEXT),
        "validity": (".*valid", _TEXT),
        "peak_mw": ("cantidadr", _AMOUNT),
        "peak_price_delta_eur_mwh": ("ppd", _AMOUNT),
        "sent_at": ("momento", contracts.moment),
    },
)
_CONTINUOUS_PRICES = Layout(
    "precios_pibcic",
    ("period", "price_es", "max_es"),
    "continuous",
    {
        **_MEANS,
        **{f"{m}_{z}": (f"(precio)?{m}.*{z}$", _AMOUNT) for m in ("max", "min") for z in _ZONES},
    },
    may_lack=("price_mo", "max_mo", "min_mo"),
    day=("an", "mes", "dia"),
    read_day=fields.day_of,
)
_ROUND_PRICES = Layout(
    "precios_pibcic_ronda",
    ("period", "round", "price_es"),
    "continuous",
    {**_MEANS, "round": ("ronda", whole)},
    may_lack=("price_mo",),
    read_day=_short_day,
)
_CAPACITIES = Layout(
    "capacidad_inter",
    ("period", "border", "import_capacity_mw"),
    "labels",
    {
        "border": ("frontera", whole),
        **{
            f"{way}_{ours}_mw": (f"{theirs}{way}", _AMOUNT)
            for way in ("import", "export")
            for ours, theirs in (
                ("capacity", "capacidad"),
                ("used", "ocupacion"),
                ("free", "capacidadlibre"),
            )
        },
    },
)
# Technologies come and go, so this family's columns are whatever its header names.
_TECHNOLOGIES = Layout(
    "int_pbc_tecnologias_h", ("period", "nuclear"), "labels", {"nuclear": ("nuclear", _AMOUNT)}
)
_LAYOUTS = (
    _CURVES,
    _TRADES,
    _ORDERS,
    _CONTINUOUS_PRICES,
    _ROUND_PRICES,
    _CAPACITIES,
    _TECHNOLOGIES,
)
FAMILIES = ("curva_pibc", *(layout.family for layout in _LAYOUTS))


def layout_of(header: str) -> Layout | None:
    return next((e for e in _LAYOUTS if e.places(header[:1000]).keys() >= set(e.marks)), None)


def read_report(layout: Layout, title: Title, header: str, body: Lines, name: str) -> Table:
    body = until_closing_row(body, name)
    places, labels, hint = layout.places(header), fields.split(header), parse_name(name)
    needed = [each for each in (*layout.day, *layout.columns) if each not in layout.may_lack]
    if absent := [column for column in needed if column not in places]:
        raise InvalidInput(
            f"{name} is like {layout.family}, with no column for {', '.join(absent)}."
        )
    meta: dict[str, Any] = {"family": layout.family, "version": hint.version}
    day_places, period = [places[opening] for opening in layout.day], places["period"]
    own = [Column(each, places.get(each), read) for each, (_, read) in layout.columns.items()]
    intraday = layout.periods == "continuous"
    if layout is _CURVES and (intraday := _is_intraday(title, name)):
        meta |= {"family": "curva_pibc", "session": title.session or hint.session}
    elif layout is _TECHNOLOGIES:
        others = [place for place in range(len(labels)) if place not in (*day_places, period)]
        own = [Column(column_name(labels[at], title.unit), at, _AMOUNT) for at in others]
        meta["labels"] = {column.name: labels[at] for column, at in zip(own, others, strict=True)}
    length: Callable[[date], timedelta] = partial(resolution, intraday=intraday)
    if layout.periods == "labels":
        cells = (fields.split(line)[period : period + 1] for _, line in body.numbered())
        length = partial(_labelled_length, {cell for found in cells for cell in found})

    def columns(day: date) -> Iterator[Column]:
        if layout.periods == "contract":
            for part, column in enumerate(contracts.Delivery._fields):
                yield Column(column, period, partial(_of_contract, part))
        else:
            yield from period_columns(period, partial(fields.locate, day, length(day)))
        for each in own:
            in_cents = each.name == "price_eur_mwh" and day <= fields.LAST_DAY_IN_CENTS
            yield each._replace(read=partial(_old_price, day)) if in_cents else each

    reader = RowReader(len(labels), day_places, layout.read_day, columns, Problems(name))
    timing = ("period", "start", "end") if layout.periods == "contract" else ("period", "start")
    names = (*timing, *(column.name for column in own))
    table = reader.read(body, names)
    days = reader.days or {day for day in [title.day or hint.day] if day}
    meta["day"] = title.day if title.day in days else max(days, default=None)
    if layout.periods == "contract":
        lengths = {end - start for start, end in set(zip(*table[1:3], strict=True))}
    else:
        lengths = set(map(length, days))
    meta["period_minutes"] = fields.minutes(lengths)
    return Table.from_columns(names, table, meta=meta)


def _of_contract(part: int, text: str) -> object:
    return contracts.delivery(text)[part]


def _is_intraday(title: Title, name: str) -> bool:
    if title.intraday is not None:
        return title.intraday
    if (family := parse_name(name).family) in ("curva_pbc", "curva_pibc"):
        return family == "curva_pibc"
    raise InvalidInput(
        f"Neither the title nor the name of {name} says which market its curves are from, and the "
        "length of a period depends on it. Give it back OMIE's name, curva_pbc_… or curva_pibc_…."
    )


def _labelled_length(labels: set[str], day: date) -> timedelta:
    """These reports list whole days, and OMIE has re-issued an hourly day in quarter-hours."""
    if any("Q" in label.upper() for label in labels):
        return QUARTER_HOUR
    last = max((int(label) for label in labels if re.fullmatch("[0-9]{1,3}", label)), default=0)
    if last == period_count(day, HOUR):
        return HOUR
    return (
        QUARTER_HOUR if last == period_count(day, QUARTER_HOUR) else resolution(day, intraday=False)
    )


def _old_price(day: date, text: str) -> Decimal:
    price = comma_decimal(text)
    # On the day of the change itself, the third decimal tells c€/kWh from EUR/MWh.
    in_cents = day < fields.LAST_DAY_IN_CENTS or price.as_tuple().exponent == -3
    return fields.cents_to_euros(price) if in_cents else price
