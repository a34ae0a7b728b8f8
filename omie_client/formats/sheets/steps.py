"""Builds the steps of a table whose columns are settled, and looks at their shape."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from decimal import ROUND_HALF_UP, Decimal
from itertools import compress

from omie_client.formats.sheets import values
from omie_client.formats.sheets.amounts import Amount, AmountReader, is_nothing
from omie_client.formats.sheets.body import Body, counted, rows_named
from omie_client.formats.sheets.grid import check_size, is_blank
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.layout import Series
from omie_client.formats.sheets.options import Request
from omie_client.formats.sheets.periods import CLOCKS, HOURS_ADVICE, QUARTERS_ADVICE, Periods
from omie_client.formats.sheets.timing import MAX_HOUR, Spans, Timing
from omie_client.formats.sheets.vocabulary import TOTALS
from omie_client.formats.words import words
from omie_client.market.amounts import PRICE_TICK, QUANTITY_TICK, plain
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer, Step
from omie_client.market.side import Side

_OTHER_SIDE = {Side.BUY: Side.SELL, Side.SELL: Side.BUY}
_NUMBER_BY_SIDE = {Side.SELL: 1, Side.BUY: 2}


def powered(body: Body, series: Series, session: Session | None) -> list[bool]:
    """The rows in which this series has a step.

    Day-ahead takes a priced step of 0 MW, and an offer of nothing else replaces the one that
    stands. Intraday auctions take none, and further steps and sides are only padded with zeros.
    """
    meaning = series.quantity.meaning
    keeps_zeros = session in (None, Session.MD) and meaning.step == 1 and not meaning.side
    return [
        not is_nothing(quantity)
        or (keeps_zeros and _is_zero(quantity) and (_is_zero(price) or not is_nothing(price)))
        for quantity, price in zip(
            body.cells(series.quantity), body.cells(series.price), strict=True
        )
    ]


@dataclass
class _Rounding:
    tick: Decimal
    measure: str
    rows: list[int] = field(default_factory=list)
    largest: tuple[Decimal, Decimal] = (Decimal(0), Decimal(0))

    def apply(self, value: Decimal, number: int) -> Decimal:
        rounded = value.quantize(self.tick, ROUND_HALF_UP)
        if rounded == value:
            return value
        self.rows.append(number)
        self.largest = max(self.largest, (value, rounded), key=lambda pair: abs(pair[0] - pair[1]))
        return rounded

    def __str__(self) -> str:
        before, after = self.largest
        return (
            f"Rounded {counted(len(self.rows), 'value')} to {self.tick} {self.measure}, in "
            f"{rows_named(self.rows)}. The largest change is {before:.10g} to {plain(after)}."
        )


class Steps:
    """Collects the steps of each series under their offers. Needs an exact decimal context."""

    def __init__(
        self,
        body: Body,
        request: Request,
        reader: AmountReader,
        timing: Timing,
        owners: dict[str, Column | None],
        wanted: Sequence[bool],
    ) -> None:
        self._body, self._request, self._reader, self._timing = body, request, reader, timing
        self._findings, self._owners = body.findings, owners
        self._steps: dict[tuple[str, Side, int], list[Step]] = defaultdict(list)
        self._periods: dict[str, set[int]] = defaultdict(set)
        self._skipped: list[int] = []
        self._seen: set[tuple[object, ...]] = set()
        self._repeats: list[int] = []
        self._count = 0
        self._converted = False
        self._roundings = _Rounding(QUANTITY_TICK, "MW"), _Rounding(PRICE_TICK, "EUR/MWh")
        nothing = [None] * len(body.rows)
        unit, side, number = owners["unit"], owners["side"], owners["number"]
        self._units = body.read(unit, values.read_unit, wanted) if unit else nothing
        self._sides = body.read(side, values.read_side, wanted) if side else nothing
        self._numbers = (
            body.read(number, values.read_number_of_offer, wanted) if number else nothing
        )
        self._numbered_by_side = not (side or number) and request.session is not Session.MD

    def add(self, series: Series, spans: Spans, wanted: Sequence[bool]) -> None:
        quantities = self._reader.read(series.quantity, wanted)
        once, cells = self._body.distinct(series.price), self._body.cells(series.price)
        if len(once) == 1 and sum(map(is_blank, compress(cells, wanted))) > 1:
            flags = f"--price={values.text_of(once[0])} {series.price.flag('ignore')}"
            reason = f"it has gaps. Fill them in, or if one price is for all rows, pass {flags}."
            self._findings.refuse(series.price, reason)
            return
        prices = self._reader.read(series.price, wanted)
        own = series.quantity.meaning
        for index, span in enumerate(spans):
            quantity, price = quantities[index], prices[index]
            unit = own.unit or self._units[index]
            if unit and span:
                self._periods[unit].update(span)
            if not wanted[index]:
                if own.step == 1:
                    self._skipped.append(self._body.rows[index][0])
            elif unit and span and quantity and price:
                self._add(index, series, unit, span, quantity, price.value)

    def _add(
        self, index: int, series: Series, unit: str, span: range, amount: Amount, price: Decimal
    ) -> None:
        row, quantity = self._body.rows[index][0], amount.value
        if amount.is_energy and len(span) != self._timing.per_hour:
            quantity = Decimal(plain(quantity * self._timing.per_hour / len(span)))
            self._converted = True
        if self._request.round:
            quantity = self._roundings[0].apply(quantity, row)
            price = self._roundings[1].apply(price, row)
        signed = self._request.positive
        if not quantity and (signed or self._request.session not in (None, Session.MD)):
            self._skipped.append(row)
            return
        sides = {self._sides[index], series.quantity.meaning.side, series.price.meaning.side}
        if signed:
            sides.add(signed if quantity > 0 else _OTHER_SIDE[signed])
            quantity = abs(quantity)
        if len(stated := [side for side in sides if side]) > 1:
            reason = "its header or sign gives another side than the rest of the row. Correct one."
            self._body.fault(index, series.quantity, reason)
        elif stated:
            by_side = _NUMBER_BY_SIDE[stated[0]] if self._numbered_by_side else 1
            self._count += len(span)
            check_size(self._findings.name, rows=self._count)
            whose = unit, stated[0], self._numbers[index] or by_side
            if (step := (whose, span, quantity, price)) in self._seen:
                self._repeats.append(row)
            self._seen.add(step)
            self._steps[whose] += (
                Step(period, quantity_mw=quantity, price_eur_mwh=price) for period in span
            )

    def check_shape(self, periods: Periods) -> None:
        """Hours under the name of periods, and a day of another length."""
        every = set().union(*self._periods.values())
        if not every or not periods.source:
            return
        top, warnings, timing = max(every), self._findings.warnings, self._timing
        early = {unit: own for unit, own in self._periods.items() if max(own) <= MAX_HOUR}
        in_hours = (periods.are_bare and top <= MAX_HOUR) or timing.width > 1
        if in_hours and self._is_fourfold():
            self._findings.refuse(periods.source, QUARTERS_ADVICE)
        elif periods.are_bare and top <= MAX_HOUR and (timing.titled_hourly or len(every) >= 23):
            self._findings.refuse(periods.source, HOURS_ADVICE)
        elif periods.are_bare and (short := [u for u, own in early.items() if len(own) >= 23]):
            self._findings.refuse(
                periods.source,
                f"the rows of {', '.join(short[:10])} look like hours, among quarter-hours. "
                "Submit them from a sheet of their own with --hourly, or if they are "
                "quarter-hours, pass --quarter-hourly (hourly=False).",
            )
        elif periods.are_bare and early:
            warnings.append(
                f"{', '.join([*early][:10])} has no period above {MAX_HOUR}, so it offers only at "
                "night. Rows that are hours need --hourly (hourly=True), and a sheet of their own; "
                "if they are not, --quarter-hourly (hourly=False) says so."
            )
        if self._timing.in_doubt and len(every) > 2 and len({p % 4 for p in every}) == 1:
            warnings.append(
                "Only one quarter of each hour is offered. To offer whole hours, number the rows "
                "by hour and pass --hourly."
            )
        count = timing.clock().count
        others = {hours * timing.per_hour for hours in (23, 24, 25)} - {count}
        others |= {48} if periods.are_bare else set()
        if timing.day and len(every) == top and top in others and periods.source.role not in CLOCKS:
            warnings.append(
                f"{timing.day} has {count} periods, and the sheet has exactly 1-{top}. If it was "
                "made for half-hours or for a day of another length, its periods are off."
            )

    def check_numbers(self) -> None:
        """A column that counts rows makes an offer of each."""
        column, numbers = self._owners["number"], [number for number in self._numbers if number]
        has_several = len(self._steps) > len({key[:2] for key in self._steps})
        if not (column and column.place >= 0 and has_several):
            return
        firsts: dict[object, int] = {}
        for (unit, side, number), steps in self._steps.items():
            if (first := firsts.setdefault((unit, side, *steps), number)) != number:
                said = f"Offers {first} and {number} of {unit} are the same, and both will go."
                self._findings.warnings.append(said)
                break
        way_out = f"If it only counts rows, pass {column.flag('ignore')}."
        if self._request.session is Session.MD:
            reason = f"it gives a unit several offers, and day-ahead takes one. {way_out}"
            self._findings.refuse(column, reason)
        elif len(numbers) > 2 and numbers == list(range(1, len(numbers) + 1)):
            self._findings.warnings.append(
                f"Each row is an offer of its own, by {column}. {way_out}"
            )

    def check_repeats(self) -> None:
        """Comes last, since a column or a day that is not understood may tell the rows apart."""
        if self._repeats:
            reason = "the same step came earlier. Remove what was pasted twice, or add equal steps"
            self._findings.refuse(rows_named(self._repeats), f"{reason} into one.")
        self._findings.raise_any()

    def _is_fourfold(self) -> bool:
        """Each period four times, somewhere at one price, which steps cannot be."""
        return any(
            set(Counter(step.period for step in steps).values()) == {4}
            and len({(step.period, step.price_eur_mwh) for step in steps}) < len(steps)
            for steps in self._steps.values()
        )

    def offers(self, *, one_per_row: bool) -> list[Offer]:
        """The offers, with a word on all that was skipped or changed on the way."""
        notes, warnings = self._findings.notes, self._findings.warnings
        if self._skipped:
            what = counted(len(self._skipped), "row" if one_per_row else "cell")
            warnings.append(f"Skipped {what} without power: {rows_named(self._skipped)}.")
        if idle := sorted(self._periods.keys() - {unit for unit, _, _ in self._steps}):
            warnings.append(
                f"No offer is made for {', '.join(idle)}, for want of power. One that was sent "
                "earlier stays until it is cancelled."
            )
        if totals := sorted({unit for unit, _, _ in self._steps if TOTALS & {*words(unit)}}):
            warnings.append(f"{', '.join(totals)} was read as a unit. If it is a total, remove it.")
        if self._converted:
            notes.append("Energy was converted to power: in a quarter-hour, 1 MWh is 4 MW.")
        warnings += [str(rounding) for rounding in self._roundings if rounding.rows]
        if self._numbered_by_side and self._request.session:
            notes.append("A unit's sales are offer 1, and its purchases offer 2.")
        return [Offer(unit, side, own, number=n) for (unit, side, n), own in self._steps.items()]


def _is_zero(cell: object) -> bool:
    return not is_blank(cell) and "0" in str(cell) and is_nothing(cell)
