"""Whose offers a sheet holds, and for which auction: from columns, lines and options."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import TypeVar

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, values
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import read_times
from omie_client.formats.sheets.columns import Columns, most, succeeds
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.lines import Lines
from omie_client.formats.sheets.vocabulary import Meaning, Rank
from omie_client.formats.words import key
from omie_client.market.calendar import HOUR, Session, delivery_day, resolution

T = TypeVar("T")

_READERS: dict[str, Callable[[object], object]] = {
    "unit": values.read_unit,
    "side": values.read_side,
    "number": values.read_number_of_offer,
}


def given(role: str, flag: str, value: object) -> list[Column]:
    return [] if value is None else [Column(-1, flag, Meaning(role, Rank.EXACT), constant=value)]


def choose(
    body: Body, columns: Columns, lines: Lines, role: str, option: list[Column]
) -> Column | None:
    """Where the unit, side or number comes from. Whatever else states it must agree."""
    reader = _READERS[role]
    found = columns.take(lambda c: c.role == role or (role == "side" and _holds_sides(body, c)))
    candidates: list[Column] = []
    for column in found:
        fits = most(body.distinct(column), succeeds(reader))
        sure = column.meaning.rank <= Rank.LOOSE and column.role == role
        vague = column.meaning.rank > Rank.EXACT
        if (sure and not vague) or (fits and (role == "side" or (sure and not candidates))):
            candidates.append(column)
        else:
            columns.pass_over(column)
    if not (candidates := candidates + option + lines.of(role)):
        return None
    chosen, *others = candidates
    columns.use(chosen, role)
    own = body.peek(chosen, reader) if others else []
    for other in others:
        pairs = zip(own, body.peek(other, reader), strict=True)
        clash = next(((a, b) for a, b in pairs if None not in (a, b) and a != b), None)
        if not clash or (chosen.named and other.place >= 0):
            columns.pass_over(other)
        elif other.place >= 0:
            body.findings.refuse(
                "header",
                f"{chosen} and {other} could both be {role}, and differ. Keep one of them: "
                f"{other.flag('ignore')} or {chosen.flag('ignore')}.",
            )
        else:
            body.findings.refuse(
                other, f"it says {clash[1]}, and {chosen} says {clash[0]}. Remove the wrong one."
            )
    return chosen


def refuse_unclear_number(body: Body, columns: Columns) -> None:
    for column in columns.take(lambda column: column.role == "maybe_number"):
        body.findings.refuse(
            column,
            "it may or may not tell a unit's offers apart. If it does, call it number "
            f"({column.flag('number')}); if not, pass {column.flag('ignore')}.",
        )


def agreed_session(
    body: Body, columns: Columns, lines: Lines, wanted: Session | None
) -> Session | None:
    def names_one(cell: object) -> bool:
        return isinstance(cell, str) and len(cell) < 30 and mentions.sessions(cell) is not None

    def read(cell: object) -> Session:
        if not succeeds(values.read_session)(cell) and names_one(cell):
            possible = mentions.sessions(str(cell)) or set()
            if len(possible) == 1 or wanted in possible:
                return wanted if wanted and wanted in possible else possible.pop()
            raise ValueError(f"{quoted(cell)} is not {wanted or 'one auction'}.")
        return values.read_session(cell)

    def holds_sessions(column: Column) -> bool:
        cells = body.distinct(column)
        if column.role != "session":
            return not column.role and most(cells, names_one)
        return (
            column.meaning.rank is Rank.EXACT
            or most(cells, succeeds(read))
            or most(cells, names_one)
        )

    return _agreed(body, columns, columns.take(holds_sessions), lines, "session", read, wanted)


def agreed_day(body: Body, columns: Columns, lines: Lines, wanted: date | None) -> date | None:
    def holds_days(column: Column) -> bool:
        return column.role == "day" and (
            column.meaning.rank is Rank.EXACT
            or most(body.distinct(column), succeeds(values.read_day))
        )

    day = _agreed(body, columns, columns.take(holds_days), lines, "day", values.read_day, wanted)

    def is_part(column: Column) -> bool:
        return column.role in ("year", "month", "day_of_month") and most(
            body.distinct(column), succeeds(partial(_read_part, "month"))
        )

    parts = {column.role.removesuffix("_of_month"): column for column in columns.take(is_part)}
    if day is None and len(parts) == 3:
        written = (values.text_of(body.distinct(parts[p])[0]) for p in ("day", "month", "year"))
        day = (
            values.read_day(text) if succeeds(values.read_day)(text := "/".join(written)) else None
        )
    for part, column in parts.items():
        if day is None:
            columns.pass_over(column)
        else:
            columns.use(column, "day")
            body.read(column, _part_check(part, day))
    return day or _day_of_timestamps(body, columns)


def is_hourly(session: Session | None, day: date | None) -> bool:
    if day is None:
        return False
    sessions = [session] if session else list(Session)
    answers = {resolution(day, intraday=one is not Session.MD) == HOUR for one in sessions}
    if len(answers) > 1:
        raise InvalidInput(f"On {day} the length of a period depends on the session. Pass it too.")
    return answers.pop()


def _holds_sides(body: Body, column: Column) -> bool:
    """Letters alone, such as C or S, may mean anything under a strange header."""
    cells = body.distinct(column)
    return not column.role and all(
        len(str(cell)) > 2 and succeeds(values.read_side)(cell) for cell in cells[:10] or [""]
    )


def _agreed(
    body: Body,
    columns: Columns,
    found: list[Column],
    lines: Lines,
    role: str,
    reader: Callable[[object], T],
    wanted: T | None,
) -> T | None:
    """The one day or session. A vaguer source that differs from a surer one is about another."""
    origin = f"the offers are for {wanted}"

    def doubt(column: Column) -> int:
        return column.meaning.rank * (2 if column.place < 0 else 1)

    def same(cell: object) -> T:
        nonlocal wanted, origin
        value = reader(cell)
        if wanted is None:
            wanted, origin = value, f"the rows above are for {value}"
        if value != wanted:
            raise ValueError(f"it says {value}, and {origin}. A sheet holds one {role}.")
        return value

    sources = sorted(found + lines.of(role), key=doubt)
    for column in sources:
        if doubt(column) > doubt(sources[0]):
            if all(map(succeeds(same), body.distinct(column))):
                columns.use(column, role)
            else:
                columns.ignore(column, f"it names another {role} than {sources[0]}.")
            continue
        columns.use(column, role)
        if column.place >= 0:
            way_out = f" If it is about something else, pass {column.flag('ignore')}."
            body.read(column, same, advice=way_out * (column.meaning.rank > Rank.EXACT))
            continue
        try:
            same(column.constant)
        except ValueError as error:
            body.findings.refuse(column, f"{error} Pass that {role}, or correct the line.")
    return wanted


def _read_part(part: str, cell: object) -> int:
    if succeeds(values.read_day)(cell):
        return int(getattr(values.read_day(cell), part))
    return values.MONTHS.get(key(values.text_of(cell))) or values.read_count(cell)


def _part_check(part: str, day: date) -> Callable[[object], int]:
    def check(cell: object) -> int:
        number = _read_part(part, cell)
        if number % 100 != getattr(day, part) % 100:
            raise ValueError(
                f"it says {quoted(cell)}, and the offers are for {day}. A sheet holds one day."
            )
        return number

    return check


def _day_of_timestamps(body: Body, columns: Columns) -> date | None:
    for column in columns.left:
        if column.role in ("clock", "start"):
            cell = body.distinct(column)[0] if column.period is None else column.period
            if succeeds(read_times)(cell) and (start := read_times(cell).start) and start.day:
                return delivery_day(start.instant()) if start.zone else start.day
    return None
