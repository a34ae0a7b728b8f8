"""Reads one grid. Every filled column and every line is used, or is reported."""

import re
from dataclasses import replace

from omie_client.errors import InvalidInput
from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, owners
from omie_client.formats.sheets.amounts import AmountReader
from omie_client.formats.sheets.body import Body, Findings
from omie_client.formats.sheets.columns import Columns
from omie_client.formats.sheets.grid import Grid, cell_at, is_blank, letters
from omie_client.formats.sheets.header import Column, find_header
from omie_client.formats.sheets.layout import Layout, Series, pair_rows, refuse_missing
from omie_client.formats.sheets.lines import Note, read_lines
from omie_client.formats.sheets.notes import Facts, judge_notes
from omie_client.formats.sheets.options import Request
from omie_client.formats.sheets.periods import CLOCKS, Periods, header_as_column
from omie_client.formats.sheets.report import SheetReport
from omie_client.formats.sheets.rows import in_sight, split_rows
from omie_client.formats.sheets.steps import Steps, powered
from omie_client.formats.sheets.timing import Timing
from omie_client.formats.sheets.units import check_units
from omie_client.formats.sheets.unused import Unused
from omie_client.formats.sheets.vocabulary import AMOUNTS, LISBON
from omie_client.formats.words import words
from omie_client.market.calendar import MADRID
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
        grid.rows[header.rows.stop :] = in_sight(grid, header, request.hidden, self.findings)
        self._table = split_rows(grid, header, self.findings)
        if not self._table.steps:
            self.findings.raise_any()
            raise InvalidInput(f"{grid.name} has a header and no offers under it.")
        self._among = range(self._header_row, self._table.steps[-1][0])
        self._lines = read_lines(grid.rows[: header.rows.start] + self._table.remarks, self._among)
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
        notes = self._notes(has_sections=any(c and c.place < 0 for c in whose.values()))
        reader = self._amount_reader(timing, notes)
        stated = owners.given("price", "--price", request.price) + lines.of("price")
        series = paired or Layout(body, columns, whose["unit"]).series(stated, self._titles)
        for other in stated if series else ():
            price = series[0].price
            if reader.figures(other) == reader.figures(price):
                columns.use(other, "price")
            elif not (other.row and request.ignore_notes):
                way_out = f", or pass {price.flag('ignore')}" * (price.place >= 0)
                self.findings.refuse(other, f"{price} has prices too. Remove one{way_out}.")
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
            refuse_missing(body, "period", self._titles)
        steps = Steps(body, request, reader, timing, whose, in_use)
        for index, each in enumerate(series):
            spans = [periods.spans[index]] * len(body.rows) if across else periods.spans
            steps.add(each, spans, wanted[index])
        steps.check_shape(periods)
        steps.check_numbers()
        offers = steps.offers(one_per_row=len(series) == 1)
        self._account_for(series)
        check_units(offers, series, reader)
        for mw in (each.quantity for each in series if request.side and not each.quantity.named):
            if mentions.flow(mw.title) not in (None, request.side):
                notes.append(Note(str(mw), mw.title, "title"))
        self._check_clock(periods, notes, timing.zone)
        labelled = {purpose for _, purpose in columns.used}
        top_mw = max((step.quantity_mw for offer in offers for step in offer.steps), default=0)
        facts = Facts(request, offers, labelled, float(top_mw))
        if series:
            Unused(body, reader, series, [c for c in whose.values() if c], facts).judge(columns)
        judge_notes(notes, facts, self.findings)
        self.findings.raise_any()
        steps.check_repeats()
        if not offers:
            raise InvalidInput(
                f"{self._grid.name} has no offers: no row has any power. Fill in the quantities. "
                "To withdraw an offer, cancel it."
            )
        return offers

    def report(self) -> SheetReport:
        uses = sorted(self._columns.used, key=lambda use: use[0].place)
        used = {str(column): purpose for column, purpose in uses}
        ignored = sorted(self._columns.ignored, key=lambda column: column.place)
        grid, notes = self._grid, tuple(self.findings.notes)
        return SheetReport(grid.file, grid.worksheet, used, tuple(map(str, ignored)), (), notes)

    def _auction(self) -> Timing:
        body, columns, lines, request = self._body, self._columns, self._lines, self.request
        session, day = owners.agreed_auction(body, columns, lines, request.session, request.day)
        self.request = replace(request, session=session, day=day)
        zone = next(filter(None, (mentions.zone(text) for _, text in lines.texts)), "")
        texts = (text for _, text in lines.texts if not mentions.zone(text))
        titled_hourly = any(mentions.HOURS.search(" ".join(words(text))) for text in texts)
        return Timing(day, owners.is_hourly(session, day), request.hourly, zone, titled_hourly)

    def _owners(self, chosen_by_name: bool) -> dict[str, Column | None]:
        body, columns, lines, request = self._body, self._columns, self._lines, self.request
        whose = {
            role: owners.choose(body, columns, lines, role, owners.given(role, f"--{role}", value))
            for role, value in (("unit", request.unit), ("side", request.side), ("number", None))
        }
        may_be_numbered = not whose["number"] and request.session != "MD"
        for column in columns.take(lambda c: may_be_numbered and c.role == "maybe_number"):
            self.findings.refuse(
                column,
                "it may or may not tell a unit's offers apart. If it does, call it number "
                f"({column.flag('number')}); if not, pass {column.flag('ignore')}.",
            )
        name, left = self._grid.worksheet or "", columns.left
        unowned = any(c.role == "quantity" and not c.meaning.unit for c in left)
        found = owners.given("unit", "the worksheet's name", name)
        found *= chosen_by_name and is_unit_code(name) and unowned
        sides = {side: number for number, text in lines.texts if (side := mentions.side(text))}
        if len(sides) == 1 and not (request.positive or any(c.meaning.side for c in left)):
            found += owners.given("side", f"row {min(sides.values())}", min(sides))
        for column in (column for column in found if not whose[column.role]):
            whose[column.role] = column
            columns.use(column, column.role)
            said = f"The {column.role}, {column.constant}, was taken from {column}."
            self.findings.warnings.append(said)
        return whose

    def _notes(self, *, has_sections: bool) -> list[Note]:
        grid, notes = self._grid, []
        # Text under a header of its own stands beside the table, and is no footer.
        beside = [c.place for c in self._header.columns if c.role == "remark"]
        rows = self._table.remarks
        footers = {n for n, row in rows if all(is_blank(cell_at(row, place)) for place in beside)}
        for number, text in self._lines.texts:
            note = Note(f"row {number}", text, "remark" if number in footers else "title")
            is_section = has_sections and number in self._among
            notes.append(note._replace(kind="section") if is_section else note)
        for at, text in grid.comments.items():
            row = re.search("(?<=[A-Z])[0-9]+$", at)
            on_step = row and int(row[0]) - 1 in self._among
            notes += [Note(at, text[:2000], "comment" if on_step else "remark")] * bool(text)
        for what, name in (("file", grid.file), ("worksheet", grid.worksheet or "")):
            text, day = name.replace("_", " "), self.request.day
            text = mentions.spell_day(text, day, is_tab=what != "file") if day else text
            notes.append(Note(f"the {what}'s name", text, "name"))
        return notes

    def _amount_reader(self, timing: Timing, notes: list[Note]) -> AmountReader:
        beside = self._columns.take(lambda column: column.role in ("measure", "price_measure"))
        for column in beside:
            self._columns.use(column, "unit of measure")
        hints = {
            role: {
                found: note.where
                for note in notes
                for found in mentions.measures(note.text, role)
                # A total in MWh says nothing of the unit of the rows.
                if found.lower() != "mwh" or "total" not in note.text.lower()
            }
            for role in AMOUNTS
        }
        return AmountReader(
            self._body, self.request, timing.rows_are_hours, self._table.measures, beside, hints
        )

    def _require(self, whose: dict[str, Column | None], series: list[Series]) -> None:
        has = {
            "unit": all(each.quantity.meaning.unit for each in series),
            "side": self.request.positive
            or all(each.quantity.meaning.side or each.price.meaning.side for each in series),
        }
        for role in (role for role in has if not (has[role] or whose[role])):
            if empty := [c for c in self._columns.empty if c.role == role]:
                self.findings.refuse(empty[0], f"it is empty. Fill it in, or pass --{role}.")
            else:
                refuse_missing(self._body, role, self._titles)

    def _account_for(self, series: list[Series]) -> None:
        columns, grid, findings = self._columns, self._grid, self.findings
        amounts = [column for each in series for column in (each.quantity, each.price)]
        if across := [column for column in amounts if column.period is not None]:
            label = f"columns {letters(across[0].place)}-{letters(across[-1].place)}"
            columns.use(replace(across[0], label=label), "one period each")
        for column in amounts:
            if column.period is None:
                columns.use(column, _purpose(column))
        places = {column.place for column in amounts} | {c.place for c, _ in columns.used}
        merges = [m for m in grid.merges if m.places[0] in places and m.rows[-1] > self._header_row]
        if filled := [merge for merge in merges if len(merge.rows) > 1]:
            of_power = {each.quantity.place for each in series} & {m.places[0] for m in filled}
            (findings.warnings if of_power else findings.notes).append(
                "A merged cell counts in full in each of its rows: "
                f"{', '.join(map(str, filled[:5]))}{' and more' * (len(filled) > 5)}."
            )

    def _other_clock(self, notes: list[Note], titled: str) -> tuple[str, str] | None:
        """Who names another clock than the one in use, and which. A title overrules a name."""
        said = [(n.where, n.text, mentions.zone(n.text)) for n in notes if not titled]
        said += [
            (str(column), cell, mentions.zone_of_cell(column.title, cell))
            for column in self._columns.left + self._columns.ignored
            for cell in (str(cell)[:200] for cell in self._body.distinct(column)[:200])
            if column.role != "stamp"
        ]
        others = (each for each in said if each[2] not in ("", titled or MADRID.key))
        return next(((f"{at} says {quoted(text)}", zone) for at, text, zone in others), None)

    def _check_clock(self, periods: Periods, notes: list[Note], titled: str) -> None:
        if not (periods.needs_clock and (column := periods.source)):
            return
        is_portuguese = _PORTUGUESE & {*words(" ".join(self._titles))}
        texts = [text for _, text in self._lines.texts] + [column.title] * bool(is_portuguese)
        edge = "end" if column.role == "end" else "start"
        said, zone = self._other_clock(notes, titled) or ("", LISBON)
        cities = ("UTC" if zone == "UTC" else "Lisbon", "Madrid")
        flags = " or ".join(column.flag(f"{edge} {city}") for city in cities)
        advice = f"Name the clock in a title, as in Hora de Lisboa, or pass {flags}."
        if said:
            flags = flags if column.role in CLOCKS else column.flag("hour Madrid")
            way_out = f"Give timestamps an offset, or name the clock of all rows: {flags}."
            self.findings.refuse(column, f"the clock is in doubt, since {said}. {way_out}")
        elif not periods.assumes_madrid:
            return
        elif mentions.SOME_CLOCK.search(" ".join(words(" ".join(texts)))):
            self.findings.refuse(column, f"the sheet's clock may not be Madrid's. {advice}")
        elif is_portuguese:
            self.findings.warnings.append(f"The times were read on Madrid's clock. {advice}")


def _purpose(column: Column) -> str:
    own = column.meaning
    step = f"step {own.step}" * (own.step > 1)
    return ", ".join(filter(None, (own.role, own.unit, own.side, step)))
