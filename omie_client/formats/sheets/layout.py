"""Which columns hold the steps: one pair, or several across the sheet."""

from collections import defaultdict
from dataclasses import dataclass, replace
from decimal import Decimal

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import values
from omie_client.formats.sheets.amounts import AmountReader, is_nothing
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.columns import Columns, has_fraction
from omie_client.formats.sheets.grid import Row, Unusable, cell_at, is_blank
from omie_client.formats.sheets.header import Column, could_be_unit
from omie_client.formats.sheets.vocabulary import AMOUNTS, Meaning, Rank, meaning_of
from omie_client.market.side import Side

_NAMES = {"quantity": "quantity_mw", "price": "price_eur_mwh"}
_OPTIONS = {"price": ", or pass --price", "unit": ", or pass --unit"}
_OPTIONS["side"] = ", or pass --side, or --positive if the quantity's sign gives the side"
# Half a tick: a column that repeats another may be rounded.
_CLOSE = {"quantity": Decimal("0.05"), "price": Decimal("0.005")}


@dataclass(frozen=True, slots=True)
class Series:
    """A step in each row. `quantity` may also give its period, side or unit."""

    quantity: Column
    price: Column


def refuse_missing(body: Body, columns: Columns, role: str, titles: list[str]) -> None:
    near = [column for column in columns.left if column.role == role]
    hint = near[0].flag(role) if near else f"--column HEADER={role}"
    if near and role in AMOUNTS and not near[0].meaning.measure:
        hint += f" if it is in {'MW' if role == 'quantity' else 'EUR/MWh'}"
    body.findings.refuse(
        "header",
        f"no column is {_NAMES.get(role, role)}. Add one, or name it with {hint}"
        f"{_OPTIONS.get(role, '')}. There are: {', '.join(map(quoted, titles[:20]))}.",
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
    """Chooses the columns of quantities and prices, and refuses where that would be a guess."""

    def __init__(
        self, body: Body, columns: Columns, reader: AmountReader, unit: Column | None
    ) -> None:
        self._body, self._columns, self._reader, self._unit = body, columns, reader, unit

    def series(self, stated: list[Column], titles: list[str]) -> list[Series]:
        """`stated` are the prices that options and lines give."""
        quantities = self._across() or self._chosen("quantity") or self._units_across()
        prices = self._chosen("price", has_fallback=bool(stated))
        if stated and prices:
            self._price_twice(stated, prices[0])
        elif len({str(column.constant) for column in stated}) > 1:
            reason = f"{stated[1]} gives another price. Remove the wrong one."
            self._body.findings.refuse(stated[0], reason)
        prices = prices or stated[:1]
        for role, found in (("quantity", quantities), ("price", prices)):
            if not found:
                refuse_missing(self._body, self._columns, role, titles)
        return self._paired(quantities, prices) if quantities and prices else []

    def refuse_other_amounts(self, chosen: Series, stated: list[Column]) -> None:
        self._price_twice(stated, chosen.price)
        for role, own in (("quantity", chosen.quantity), ("price", chosen.price)):
            for column in self._candidates(role):
                self._judge(own, column)

    def _price_twice(self, stated: list[Column], price: Column) -> None:
        for column in stated:
            if column.title.startswith("--"):
                reason = f"{price} has prices too. Drop the option, or pass {price.flag('ignore')}."
                self._body.findings.refuse(column, reason)
            else:
                self._columns.ignore(column, f"the prices are in {price}.")

    def _across(self) -> list[Column]:
        across = self._columns.take(lambda column: column.period is not None)
        if across:
            across = [c if c.across else _as(c, Meaning("quantity", Rank.EXACT)) for c in across]
            for column in self._candidates("quantity"):
                self._judge(across[0], column)
        return across

    def _units_across(self) -> list[Column]:
        if self._unit:
            return []
        found = self._columns.take(lambda c: could_be_unit(c) and self._has_numbers(c))
        for column in found and self._columns.take(lambda c: not c.role and self._has_numbers(c)):
            self._body.findings.refuse(
                column,
                "the columns beside it are units, and its header is no unit's code. Write the "
                f"code in capitals, or pass {column.flag('ignore')}.",
            )
        return [replace(c, meaning=Meaning("quantity", Rank.LOOSE, unit=c.title)) for c in found]

    def _has_numbers(self, column: Column) -> bool:
        return any(
            values.is_number(cell) or is_nothing(cell) or isinstance(cell, Unusable)
            for cell in self._body.distinct(column)
        )

    def _candidates(self, role: str) -> list[Column]:
        found = self._columns.take(
            lambda c: c.role == role and (c.meaning.rank is Rank.EXACT or self._has_numbers(c))
        )
        if not self._unit:
            return found
        # The sheet says whose the rows are, so a word in capitals is no unit here.
        return [
            replace(c, meaning=replace(c.meaning, unit="", rank=max(c.meaning.rank, Rank.DOUBTFUL)))
            if c.meaning.unit and c.meaning.unit != self._unit.constant
            else c
            for c in found
        ]

    def _chosen(self, role: str, *, has_fallback: bool = False) -> list[Column]:
        found = self._candidates(role)
        sure = {_slot(column) for column in found if column.meaning.rank <= Rank.LOOSE}
        found += [
            column
            for column in self._columns.empty
            if column.role == role and column.meaning.rank <= Rank.LOOSE and not has_fallback
            if _slot(column) not in sure
            and (not sure or any(_slot(column)[1:]) or column.meaning.step > 1)
        ]
        found.sort(
            key=lambda c: (not c.named, c.meaning.rank, not c.meaning.offered, c.meaning.energy)
        )
        if not found or found[0].meaning.rank > Rank.FORECAST:
            for column in found:
                self._columns.pass_over(column)
            return []
        best = found[0]
        chosen: dict[object, Column] = {}
        for column in found:
            alike = [bool(x) for x in _slot(column)[1:]] == [bool(x) for x in _slot(best)[1:]]
            usable = column.meaning.rank <= max(best.meaning.rank, Rank.LOOSE)
            if alike and usable and _slot(column) not in chosen:
                chosen[_slot(column)] = column
            else:
                self._judge(chosen.get(_slot(column), best), column)
        if role == "quantity" and best.meaning.unit:
            chosen |= {_slot(column): column for column in self._units_across()}
        if best.meaning.rank is Rank.FORECAST:
            self._body.findings.warnings.append(
                f"The quantity was taken from {best}, for want of another. "
                f"{best.flag('quantity')} confirms it."
            )
        if role == "quantity" and not best.meaning.unit:
            for column in self._columns.take(
                lambda c: not c.role and self._may_be_nameplate(best, c)
            ):
                self._refuse_rivals(best, column)
        return sorted(chosen.values(), key=lambda column: column.place)

    def _judge(self, chosen: Column, rival: Column) -> None:
        role, rank = chosen.role, rival.meaning.rank
        cells = self._body.distinct(rival)
        if not cells:
            return
        is_forecast = rank is Rank.FORECAST and (chosen.meaning.offered or self._varies(chosen))
        if (
            (chosen.named and not rival.named and _slot(chosen) == _slot(rival))
            or (rank is Rank.REFERENCE and not self._may_be_nameplate(chosen, rival))
            or is_forecast
            or (rank is Rank.DOUBTFUL and all(map(is_nothing, cells)))
        ):
            self._columns.ignore(rival, f"the {role} is in {chosen}.")
        elif rival.title != chosen.title and self._repeats(chosen, rival):
            self._columns.ignore(rival, f"it repeats {chosen}.")
        else:
            self._refuse_rivals(chosen, rival)

    def _refuse_rivals(self, chosen: Column, rival: Column) -> None:
        role = chosen.role
        self._body.findings.refuse(
            "header",
            f"{chosen} and {rival} could both be {_NAMES[role]}. Say which to leave out: "
            f"{rival.flag('ignore')}, or {chosen.flag('ignore')} {rival.flag(role)}. "
            "A further step needs a row of its own, or a pair such as Quantity 2 and Price 2.",
        )

    def _may_be_nameplate(self, chosen: Column, other: Column) -> bool:
        """Whether `chosen` is a power that never changes, over `other`'s fractions that do."""
        if chosen.role != "quantity" or chosen.named or chosen.meaning.offered or not other.title:
            return False
        if not any(map(has_fraction, self._body.distinct(other))) or self._varies(chosen):
            return False
        amounts = (
            self._reader.comparable(c)
            for c in (chosen, replace(other, meaning=replace(other.meaning, role="quantity")))
        )
        pairs = [(a[0], b[0]) for a, b in zip(*amounts, strict=True) if a and b]
        return bool(pairs) and all(0 <= b <= a for a, b in pairs) and self._varies(other)

    def _varies(self, column: Column) -> bool:
        """A nameplate power is the same in all of a unit's rows."""
        units = self._body.cells(self._unit) if self._unit else [None] * len(self._body.rows)
        pairs = zip(units, self._body.cells(column), strict=True)
        filled = {(str(unit), str(cell)) for unit, cell in pairs if not is_blank(cell)}
        return len(filled) > len({unit for unit, _ in filled})

    def _repeats(self, chosen: Column, rival: Column) -> bool:
        if rival.meaning.rank is Rank.DOUBTFUL and _slot(chosen) != _slot(rival):
            return False
        pairs = zip(*map(self._reader.comparable, (chosen, rival)), strict=True)
        close = _CLOSE[chosen.role]
        return all(
            abs((a[0] if a else 0) - (b[0] if b else 0)) <= close * (b[1] if b else 1)
            for a, b in pairs
        )

    def _paired(self, quantities: list[Column], prices: list[Column]) -> list[Series]:
        series, alone = [], len(quantities) == len(prices) == 1
        taken = set()
        for quantity in quantities:
            step, side, unit = _slot(quantity)
            own = [
                price
                for price in prices
                if (alone or price.meaning.step == step)
                and price.meaning.unit in ("", unit)
                and (side is None or price.meaning.side in (None, side))
            ]
            taken |= {price.place for price in own}
            if len(own) > 1:
                self._refuse_rivals(*own[:2])
            elif own:
                series.append(Series(quantity, own[0]))
            elif self._body.distinct(quantity):
                self._body.findings.refuse(
                    quantity,
                    "it has no price of its own. Add a column worded the same way, such as "
                    f"Price {step}, or pass {quantity.flag('ignore')}.",
                )
        for price in prices:
            if price.place not in taken and series and self._body.distinct(price):
                self._refuse_rivals(series[0].price, price)
        return series


def _slot(column: Column) -> tuple[int, Side | None, str]:
    return column.meaning.step, column.meaning.side, column.meaning.unit


def _as(column: Column, meaning: Meaning) -> Column:
    """A period's column as one of amounts, which remembers what its header is."""
    return replace(column, meaning=meaning, across=column.meaning)


def _names_rows(body: Body, column: Column) -> bool:
    if column.named or (column.role in ("unit", "side") and column.meaning.rank is Rank.EXACT):
        return False
    found = [meaning_of(cell) for cell in body.distinct(column)[:50] if isinstance(cell, str)]
    amounts = [m for m in found if m.role in AMOUNTS and m.rank <= Rank.LOOSE and not m.side]
    return bool(amounts)
