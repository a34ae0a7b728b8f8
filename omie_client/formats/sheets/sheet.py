"""Reads one grid. Every filled column and every line is used, or is reported."""

from dataclasses import replace

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, owners, values
from omie_client.formats.sheets.amounts import AmountReader
from omie_client.formats.sheets.body import Body, Findings, counted, rows_named
from omie_client.formats.sheets.columns import Columns
from omie_client.formats.sheets.grid import Grid, letters
from omie_client.formats.sheets.header import Column, could_be_unit, find_header
from omie_client.formats.sheets.layout import Layout, Series, pair_rows, refuse_missing
from omie_client.formats.sheets.lines import Lines, check_lines, read_lines
from omie_client.formats.sheets.options import Request
from omie_client.formats.sheets.periods import Periods, header_as_column
from omie_client.formats.sheets.report import SheetReport
from omie_client.formats.sheets.rows import split_rows
from omie_client.formats.sheets.steps import Steps, powered
from omie_client.formats.sheets.timing import Timing
from omie_client.formats.sheets.vocabulary import AMOUNTS, side_in
from omie_client.formats.words import words
from omie_client.market.checks import is_unit_code
from omie_client.market.offers import Offer

_PORTUGUESE = {"preco", "unidade", "quantidade", "sessao", "venda"}


class Sheet:
    """`named` has the caller's names of its columns. `request` gains the auction that it names."""

    def __init__(self, grid: Grid, request: Request) -> None:
        self._grid, self.request = grid, request
        self.findings = Findings(grid.name)
        header = self._header = find_header(grid, request.columns)
        self.named = {column.named for column in header.columns}
        self._header_row = grid.rows[header.rows[-1]][0]
        self._titles = [column.title for column in header.columns if column.title]
        self._table = split_rows(grid, header, self.findings)
        if not self._table.steps:
            self.findings.raise_any()
            raise InvalidInput(f"{grid.name} has a header and no offers under it.")
        self._lines: Lines = read_lines(grid.rows[: header.rows.start] + self._table.remarks)
        self._body = Body(self._table.steps, self.findings)
        self._columns = Columns(self._body, header.columns)

    def read(self, *, chosen_by_name: bool) -> list[Offer]:
        """Raises `InvalidInput`. A worksheet `chosen_by_name` may be named after its unit."""
        body, columns, lines = self._body, self._columns, self._lines
        paired = pair_rows(body, columns)
        self.findings.raise_any()
        columns.look_inside()
        timing = self._auction()
        request = self.request
        whose = self._owners(chosen_by_name)
        reader = self._amount_reader(timing)
        layout = Layout(body, columns, reader, whose["unit"])
        stated = owners.given("price", "--price", request.price) + lines.of("price")
        if paired:
            layout.refuse_other_amounts(paired[0], stated)
        series = paired or layout.series(stated, self._titles)
        self._require(whose, series)
        wanted = [powered(body, each, request.session) for each in series]
        in_use = [any(row) for row in zip(*wanted, strict=True)] or [True] * len(body.rows)
        across = [each.quantity for each in series if each.quantity.period is not None]
        if across:
            own = header_as_column(across, self._header_row, body)
            periods = Periods(*own, timing, [any(rows) for rows in wanted])
        else:
            periods = Periods(body, columns, timing, in_use)
        if not periods.source and series:
            refuse_missing(body, columns, "period", self._titles)
        steps = Steps(body, request, reader, timing, whose, in_use)
        for index, each in enumerate(series):
            spans = [periods.spans[index]] * len(body.rows) if across else periods.spans
            steps.add(each, spans, wanted[index])
        steps.check_shape(periods)
        steps.check_numbers()
        self._account_for(series, whose, periods)
        self.findings.raise_any()
        if not (offers := steps.offers(one_per_row=len(series) == 1)):
            raise InvalidInput(
                f"{self._grid.name} has no offers: no row has any power. Fill in the quantities. "
                "To withdraw an offer, cancel it."
            )
        return offers

    def report(self) -> SheetReport:
        used: dict[str, str] = {}
        for column, purpose in sorted(self._columns.used, key=lambda use: use[0].place):
            used[str(column)] = purpose
        ignored = sorted(self._columns.ignored, key=lambda column: column.place)
        grid, notes = self._grid, tuple(self.findings.notes)
        return SheetReport(grid.file, grid.worksheet, used, tuple(map(str, ignored)), (), notes)

    def _auction(self) -> Timing:
        body, columns, lines, request = self._body, self._columns, self._lines, self.request
        session = owners.agreed_session(body, columns, lines, request.session)
        day = owners.agreed_day(body, columns, lines, request.day)
        self.request = replace(request, session=session, day=day)
        # If the sheet labels its day or session, another in a title is about something else.
        labelled = {purpose for _, purpose in columns.used}
        check_lines(
            lines,
            None if "session" in labelled else session,
            None if "day" in labelled else day,
            self.findings,
        )
        for what, name in (("file", self._grid.file), ("worksheet", self._grid.worksheet or "")):
            named = mentions.sessions(name)
            if (day and mentions.days(name) and not mentions.has_day(name, day)) or (
                session and named is not None and session not in named
            ):
                self.findings.warnings.append(
                    f"The {what}'s name speaks of another day or session than "
                    f"{session or 'that'} of {day or 'the offers'}."
                )
        if mentions.withdrawal(self._grid.worksheet or ""):
            self.findings.warnings.append("The worksheet's name says that it is not to be sent.")
        hourly_auction = owners.is_hourly(session, day)
        return Timing(day, hourly_auction, request.hourly, lines.zone, lines.say_hourly)

    def _owners(self, chosen_by_name: bool) -> dict[str, Column | None]:
        body, columns, lines, request = self._body, self._columns, self._lines, self.request
        whose = {
            role: owners.choose(body, columns, lines, role, owners.given(role, f"--{role}", value))
            for role, value in (("unit", request.unit), ("side", request.side), ("number", None))
        }
        if not whose["number"] and request.session != "MD":
            owners.refuse_unclear_number(body, columns)
        name = self._grid.worksheet or ""
        fallbacks = {
            "unit": owners.given("unit", "the worksheet's name", name)
            if chosen_by_name
            and is_unit_code(name)
            and any(c.role == "quantity" and not c.meaning.unit for c in columns.left)
            else [],
            "side": []
            if request.positive or any(column.meaning.side for column in columns.left)
            else self._titled_side(),
        }
        for role, found in fallbacks.items():
            if not whose[role] and found:
                whose[role] = found[0]
                columns.use(found[0], role)
                self.findings.warnings.append(
                    f"The {role}, {found[0].constant}, was taken from {found[0]}."
                )
        if side := whose["side"]:
            self._check_titles(side)
        return whose

    def _check_titles(self, side: Column) -> None:
        """A title or a worksheet's name must not announce a side that no row has."""
        named = side_in(set(words(self._grid.worksheet or ""))) if side.place < 0 else None
        for source in self._titled_side() + owners.given("side", "the worksheet's name", named):
            found = set(self._body.peek(side, values.read_side)) - {None}
            if found and source.constant not in found:
                reason = f"it says {source.constant}, and {side} does not. Correct the wrong one."
                self.findings.refuse(source, reason)

    def _titled_side(self) -> list[Column]:
        found = {side: n for n, text in self._lines.texts if (side := mentions.side(text))}
        if len(found) != 1:
            return []
        side, number = found.popitem()
        return owners.given("side", f"row {number}", side)

    def _amount_reader(self, timing: Timing) -> AmountReader:
        beside = self._columns.take(lambda column: column.role in ("measure", "price_measure"))
        for column in beside:
            self._columns.use(column, "unit of measure")
        name = self._grid.worksheet or ""
        hints = {
            role: self._lines.measures(role) + mentions.measures(name, role) for role in AMOUNTS
        }
        return AmountReader(
            self._body,
            self.request,
            hourly=timing.hourly_auction or bool(timing.hourly),
            under=self._table.measures,
            beside=beside,
            hints=hints,
        )

    def _require(self, whose: dict[str, Column | None], series: list[Series]) -> None:
        has = {
            "unit": bool(series) and all(each.quantity.meaning.unit for each in series),
            "side": bool(self.request.positive)
            or (
                bool(series)
                and all(e.quantity.meaning.side or e.price.meaning.side for e in series)
            ),
        }
        for role, is_given in has.items():
            if (
                whose[role]
                or is_given
                or (role == "unit" and not series and any(map(could_be_unit, self._header.columns)))
            ):
                continue
            if empty := [c for c in self._columns.empty if c.role == role]:
                self.findings.refuse(empty[0], f"it is empty. Fill it in, or pass --{role}.")
            else:
                refuse_missing(self._body, self._columns, role, self._titles)

    def _account_for(
        self, series: list[Series], whose: dict[str, Column | None], periods: Periods
    ) -> None:
        columns, grid, findings = self._columns, self._grid, self.findings
        amounts = [column for each in series for column in (each.quantity, each.price)]
        if across := [column for column in amounts if column.period is not None]:
            label = f"columns {letters(across[0].place)}-{letters(across[-1].place)}"
            columns.use(replace(across[0], label=label), "one period each")
        for column in amounts:
            if column.period is None:
                columns.use(column, _purpose(column))
        self._refuse_sections([*whose.values(), *amounts])
        columns.judge_rest()
        read = {number for number, _ in self._body.rows} | {*self._body.partners.values()}
        for rows, kind in ((grid.hidden_rows, "hidden"), (grid.struck_rows, "struck-through")):
            if found := read & rows:
                findings.warnings.append(
                    f"{counted(len(found), f'{kind} row')} {'was' if len(found) == 1 else 'were'} "
                    f"read: {rows_named(found)}. Delete a row that is not to go."
                )
        places = {column.place for column in amounts} | {c.place for c, _ in columns.used}
        if hidden := sorted(places & grid.hidden_places):
            findings.warnings.append(
                f"Hidden columns were read: {', '.join(map(letters, hidden))}."
            )
        merges = [m for m in grid.merges if m.places[0] in places and m.rows[-1] > self._header_row]
        if filled := [merge for merge in merges if len(merge.rows) > 1]:
            of_power = {each.quantity.place for each in series} & {m.places[0] for m in filled}
            (findings.warnings if of_power else findings.notes).append(
                "A merged cell counts in full in each of its rows: "
                f"{', '.join(map(str, filled[:5]))}{' and more' * (len(filled) > 5)}."
            )
        if periods.assumes_madrid and _PORTUGUESE & {*words(" ".join(self._titles))}:
            findings.warnings.append(
                "The times were read on Madrid's clock. If they are Lisbon's, say so in the "
                "header, as in Hora (Lisboa)."
            )

    def _refuse_sections(self, sources: list[Column | None]) -> None:
        """A line among the rows may open a section for another unit, side, day or measure."""
        request, last = self.request, self._body.rows[-1][0]
        shared = any(column and column.place < 0 for column in sources)
        for number, text in self._lines.texts:
            sessions = mentions.sessions(text)
            if self._header_row < number < last and (
                shared
                or any(mentions.measures(text, role) for role in AMOUNTS)
                or (request.day and mentions.days(text) and not mentions.has_day(text, request.day))
                or (request.session and sessions is not None and request.session not in sessions)
            ):
                self.findings.refuse(
                    f"row {number}",
                    f"{quoted(text)} may change the meaning of the rows below it. Give those a "
                    "sheet of their own, or remove the line.",
                )


def _purpose(column: Column) -> str:
    own = column.meaning
    step = f"step {own.step}" * (own.step > 1)
    return ", ".join(filter(None, (own.role, own.unit, own.side, step)))
