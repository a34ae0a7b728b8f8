"""Whose offers a sheet holds, and for which auction: from columns, lines and options."""

from collections.abc import Callable
from datetime import date
from functools import partial
from typing import TypeVar

from omie_client.errors import InvalidInput
from omie_client.formats.sheets import mentions, values
from omie_client.formats.sheets.body import Body
from omie_client.formats.sheets.clock import read_times
from omie_client.formats.sheets.columns import Columns, most
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.lines import Lines
from omie_client.formats.sheets.values import succeeds
from omie_client.formats.sheets.vocabulary import Meaning, Rank
from omie_client.formats.words import key
from omie_client.market.calendar import HOUR, Session, delivery_day, resolution

T = TypeVar("T")


def given(role: str, flag: str, value: object) -> list[Column]:
    return [] if value is None else [Column(-1, flag, Meaning(role, Rank.EXACT), constant=value)]


def choose(
    body: Body, columns: Columns, lines: Lines, role: str, option: list[Column]
) -> Column | None:
    """Where the unit, side or number comes from. Whatever else states it must agree."""
    reader = values.READERS[role]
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
        if not clash:
            columns.use(other, f"checked against the {role}")
        elif chosen.named and other.place >= 0:
            columns.ignore(other, f"the {role} is in {chosen}.")
        else:
            advice = f"name the right one with --column HEADER={role}, or stack two tables' rows"
            advice = advice if other.place >= 0 else "remove the wrong one"
            said = f"it says {clash[1]}, and {chosen} says {clash[0]}"
            body.findings.refuse(other, f"{said}: {advice}.")
    return chosen


def agreed_auction(
    body: Body, columns: Columns, lines: Lines, session: Session | None, day: date | None
) -> tuple[Session | None, date | None]:
    """The session and day that the caller gave, or else the sheet. Both must agree."""
    session = _agreed(body, columns, lines, "session", values.read_session, session)
    day = _agreed(body, columns, lines, "day", values.read_day, day)
    roles = ("day_of_month", "month", "year")
    parts = {c.role: c for c in columns.left if c.role in roles}
    if day is None and len(parts) == len(roles):
        text = "/".join(values.text_of(body.distinct(parts[role])[0]) for role in roles)
        day = values.read_day(text) if succeeds(values.read_day)(text) else None
    for column in parts.values() if day else ():
        part = column.role.removesuffix("_of_month")
        found = {*body.peek(column, partial(_read_part, part))} - {None}
        if found:
            columns.left.remove(column)
            columns.use(column, part)
        if found - {getattr(day, part) % 100}:
            way_out = f"If it is about something else, pass {column.flag('ignore')}."
            reason = f"it names another {part}, and the offers are for {day}. {way_out}"
            body.findings.refuse(column, reason)
    return session, day or _day_of_timestamps(body, columns)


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
    lines: Lines,
    role: str,
    reader: Callable[[object], T],
    wanted: T | None,
) -> T | None:
    """The one day or session. Beside a surer source, a vague one may be about something else."""
    origin = f"the offers are for {wanted}"

    def same(cell: object) -> T:
        nonlocal wanted, origin
        value = reader(cell)
        if wanted is None:
            wanted, origin = value, f"the rows above are for {value}"
        if value != wanted:
            raise ValueError(f"it says {value}, and {origin}. A sheet holds one {role}.")
        return value

    def is_source(column: Column) -> bool:
        cells = body.distinct(column)
        is_exact = column.meaning.rank is Rank.EXACT and not mentions.sessions(str(cells[:1]))
        return column.role == role and (is_exact or most(cells, succeeds(reader)))

    sources = sorted(columns.take(is_source) + lines.of(role), key=lambda c: c.meaning.rank)
    for column in sources:
        is_vaguer = column.meaning.rank > sources[0].meaning.rank
        if is_vaguer and not all(map(succeeds(same), body.distinct(column))):
            columns.ignore(column, f"it names another {role} than {sources[0]}.")
        else:
            columns.use(column, role)
            way_out = f" If it is about something else, pass {column.flag('ignore')}."
            body.read(
                column, same, advice=way_out * bool(column.meaning.rank and column.place >= 0)
            )
    return wanted


def _read_part(part: str, cell: object) -> int:
    if succeeds(values.read_day)(cell):
        return int(getattr(values.read_day(cell), part)) % 100
    return values.MONTHS.get(key(values.text_of(cell))) or values.read_count(cell) % 100


def _day_of_timestamps(body: Body, columns: Columns) -> date | None:
    for column in columns.left:
        if column.role in ("clock", "start"):
            cell = body.distinct(column)[0] if column.period is None else column.period
            if succeeds(read_times)(cell) and (start := read_times(cell).start) and start.day:
                return delivery_day(start.instant()) if start.zone else start.day
    return None
