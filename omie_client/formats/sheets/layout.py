"""Which columns hold the steps: one pair, or several across the sheet."""

from collections import defaultdict
from dataclasses import dataclass, replace

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import values
from omie_client.formats.sheets.amounts import is_nothing
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.columns import Columns
from omie_client.formats.sheets.grid import Row, Unusable, cell_at
from omie_client.formats.sheets.header import Column, could_be_unit
from omie_client.formats.sheets.vocabulary import AMOUNTS, Meaning, Rank, meaning_of

_NAMES = {"quantity": "quantity_mw", "price": "price_eur_mwh"}
_OPTIONS = {"price": ", or pass --price", "unit": ", or pass --unit"}
_OPTIONS["side"] = ", or pass --side, or --positive if the quantity's sign gives the side"


@dataclass(frozen=True, slots=True)
class Series:
    """A step in each row. `quantity` may also give its period, side or unit."""

    quantity: Column
    price: Column


def refuse_missing(body: Body, role: str, titles: list[str]) -> None:
    body.findings.refuse(
        "header",
        f"no column is {_NAMES.get(role, role)}. Add one, or if one of these is, name it with "
        f"--column HEADER={role}{_OPTIONS.get(role, '')}. There are: "
        f"{', '.join(map(quoted, titles[:20]))}.",
    )


def pair_rows(body: Body, columns: Columns) -> list[Series] | None:
    """Where periods run across and a row of prices follows each row of quantities, joins them."""
    across = [column for column in columns.left if column.period is not None]
    labels = across and columns.take(lambda c: c.period is None and _names_rows(body, c))
    if not labels:
        return None
    width = 1 + max(max(len(cells) for _, cells in body.rows), across[-1].place)
    keys = [
        c.place
        for c in columns.left
        if c.period is None and c.role in ("unit", "side", "number", "step")
    ]
    found: dict[str, dict[object, list[Row]]] = {role: defaultdict(list) for role in AMOUNTS}
    meanings: dict[str, Meaning] = {}
    rows: list[Row] = []
    for number, cells in body.rows:
        label = " ".join(str(cell_at(cells, column.place) or "") for column in labels).strip()
        meaning = meaning_of(label)
        plain = replace(meaning, step=1)
        if meaning.role not in AMOUNTS or meaning.rank > Rank.LOOSE or meaning.side or meaning.unit:
            reason = "is neither quantity nor price. Rename the row, or remove it."
            body.findings.fault(number, labels[0], f"{quoted(label)} {reason}")
        elif meanings.setdefault(meaning.role, plain) != plain:
            reason = f"is unlike the other rows of {meaning.role}. Word them all the same way."
            body.findings.fault(number, labels[0], f"{quoted(label)} {reason}")
        else:
            own = tuple(str(cell_at(cells, place) or "") for place in keys)
            if meaning.role == "price" and not any(own) and rows:
                own = tuple(str(cell_at(rows[-1][1], place) or "") for place in keys)
            found[meaning.role][own, meaning.step].append((number, cells))
            rows += [(number, cells)] * (meaning.role == "quantity")
    for column in labels:
        columns.use(column, "what each row holds")
    if "quantity" not in meanings:
        body.findings.refuse(labels[0], "no row holds quantities. Add one for each row of prices.")
    if "price" not in meanings or "quantity" not in meanings:
        meaning = meanings.get("quantity", Meaning("quantity"))
        columns.left = [c if c.period is None else _as(c, meaning) for c in columns.left]
        return None
    joined = []
    for key in {**found["quantity"], **found["price"]}:
        quantities, prices = found["quantity"][key], found["price"][key]
        for number, _ in quantities[len(prices) :] + prices[len(quantities) :]:
            reason = "each row of quantities needs one row of prices, for the same unit and side."
            body.findings.fault(number, labels[0], reason)
        for (number, cells), (price_number, price_cells) in zip(quantities, prices, strict=False):
            joined.append((number, [*cells, *[None] * (width - len(cells)), *price_cells]))
            body.partners[number] = price_number
    body.replace_rows(sorted(joined, key=lambda row: row[0]))
    columns.take(lambda column: column.period is not None)
    return [
        Series(
            _as(column, meanings["quantity"]),
            replace(_as(column, meanings["price"]), offset=width),
        )
        for column in across
    ]


class Layout:
    """Chooses the surest columns of quantities and prices, and leaves any others to be judged."""

    def __init__(self, body: Body, columns: Columns, unit: Column | None) -> None:
        self._body, self._columns, self._unit = body, columns, unit

    def series(self, stated: list[Column], titles: list[str]) -> list[Series]:
        """`stated` are the prices that options and lines give."""
        across = self._columns.take(lambda column: column.period is not None)
        across = [c if c.across else _as(c, Meaning("quantity", Rank.EXACT)) for c in across]
        quantities = across or self._chosen("quantity") or self._units_across()
        prices = self._chosen("price", has_fallback=bool(stated)) or stated[:1]
        series = self._paired(quantities, prices)
        for role, found in (("quantity", quantities), ("price", series if quantities else prices)):
            if not found:
                refuse_missing(self._body, role, titles)
        return series

    def _units_across(self) -> list[Column]:
        found = self._columns.take(
            lambda c: not self._unit and could_be_unit(c) and self._has_numbers(c)
        )
        return [replace(c, meaning=Meaning("quantity", Rank.LOOSE, unit=c.title)) for c in found]

    def _has_numbers(self, column: Column) -> bool:
        return any(
            values.is_number(cell) or is_nothing(cell) or isinstance(cell, Unusable)
            for cell in self._body.distinct(column)
        )

    def _chosen(self, role: str, *, has_fallback: bool = False) -> list[Column]:
        found = self._columns.take(
            lambda c: (
                c.role == role
                and c.meaning.rank <= (Rank.FORECAST if self._has_numbers(c) else Rank.EXACT)
                # Where the sheet says whose the rows are, another word in capitals is no unit.
                and (not self._unit or c.meaning.unit in ("", self._unit.constant))
            )
        )
        sure = {column.meaning.slot for column in found if column.meaning.rank <= Rank.LOOSE}
        found += [
            column
            for column in self._columns.empty
            if column.role == role and column.meaning.rank <= Rank.LOOSE and not has_fallback
            if column.meaning.slot not in sure
            and (not sure or any(column.meaning.slot[1:]) or column.meaning.step > 1)
        ]
        found.sort(
            key=lambda c: (not c.named, c.meaning.rank, not c.meaning.offered, c.meaning.energy)
        )
        if not found:
            return []
        best = found[0]
        chosen: dict[object, Column] = {}
        for column in found:
            alike = [bool(x) for x in column.meaning.slot[1:]] == [
                bool(x) for x in best.meaning.slot[1:]
            ]
            usable = column.meaning.rank <= max(best.meaning.rank, Rank.LOOSE)
            if alike and usable and column.meaning.slot not in chosen:
                chosen[column.meaning.slot] = column
            else:
                self._columns.pass_over(column)
        if role == "quantity" and best.meaning.unit:
            chosen |= {column.meaning.slot: column for column in self._units_across()}
        if best.meaning.rank is Rank.FORECAST:
            self._body.findings.warnings.append(
                f"The quantity was taken from {best}, for want of another. "
                f"{best.flag('quantity')} confirms it."
            )
        return sorted(chosen.values(), key=lambda column: column.place)

    def _paired(self, quantities: list[Column], prices: list[Column]) -> list[Series]:
        series, alone = [], len(quantities) == len(prices) == 1
        for quantity in quantities:
            step, side, unit = quantity.meaning.slot
            own = [
                price
                for price in prices
                if (alone or price.meaning.step == step)
                and price.meaning.unit in ("", unit)
                and (side is None or price.meaning.side in (None, side))
            ]
            series += [Series(quantity, price) for price in own[:1]]
        taken = {column.place for each in series for column in (each.quantity, each.price)}
        for column in quantities + prices:
            if column.place not in taken:
                self._columns.pass_over(column)
        return series


def _as(column: Column, meaning: Meaning) -> Column:
    """A period's column as one of amounts, which remembers what its header is."""
    return replace(column, meaning=meaning, across=column.meaning)


def _names_rows(body: Body, column: Column) -> bool:
    if column.named or (column.role in ("unit", "side") and column.meaning.rank is Rank.EXACT):
        return False
    found = [meaning_of(cell) for cell in body.distinct(column)[:50] if isinstance(cell, str)]
    amounts = [m for m in found if m.role in AMOUNTS and m.rank <= Rank.LOOSE and not m.side]
    return bool(amounts)
