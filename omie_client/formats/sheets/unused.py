"""Judges the filled columns that nothing has used: each is refused unless plainly harmless."""

import re
from collections import Counter
from dataclasses import dataclass
from itertools import accumulate, pairwise, product
from operator import mul

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions, values
from omie_client.formats.sheets.amounts import AmountReader, is_nothing
from omie_client.formats.sheets.body import Body, rows_named
from omie_client.formats.sheets.columns import Columns
from omie_client.formats.sheets.grid import cell_at, is_blank, letters
from omie_client.formats.sheets.header import Column
from omie_client.formats.sheets.layout import Series
from omie_client.formats.sheets.notes import Facts
from omie_client.formats.sheets.vocabulary import AMOUNTS, BENCHMARK, Rank
from omie_client.formats.words import key, words

_NO = re.compile(r"0+(pct)?|n|no|nao|false|falso|off")
_YES = re.compile(r"1|s|si|sim|y|yes|x|true|verdadero|verdadeiro|on|")
_NONE = re.compile(r"none|ningun[oa]|nenhuma?|na|simples?|normal|divisi[bv][el]{2}")
_ACTION = re.compile(r"action|accion|acc?ao|command|comando")
_SENDS = re.compile(
    r"new|add|alta|n(ue|o)v[ao]|ok|send|(inser|crea|cria|submi|envi|ofert|offer|bid|updat|"
    r"modif|replac|sustitu|substitu|ac?tualiz)\w*"
)
_SECONDS = re.compile(r"(?<=[0-9]:[0-9]{2}):[0-9.]+")
_FIGURE = re.compile(r"#|.{0,3}[0-9][0-9.,]* ?%")
_IDENTIFIER = re.compile(r"[0-9]{6,}|\S*[A-Za-z]\S*[0-9]{2,}")
_PLAIN_STEPS = (
    "every row is sent, and steps go without their condition. Send blocks and conditions as XML, "
    "and remove rows that are not to go."
)


@dataclass
class Unused:
    """`owners` are the columns that tell the offers apart."""

    body: Body
    reader: AmountReader
    series: list[Series]
    owners: list[Column]
    facts: Facts

    def judge(self, columns: Columns) -> None:
        harmless: list[Column] = []
        figures, findings = [], self.body.findings
        left = sorted(columns.take(lambda _: True), key=lambda column: column.place)
        costs = [c for c in left + columns.ignored if BENCHMARK & {*words(c.title)}]
        step = self.owners + [c for c, use in columns.used if use == "period"]
        step += [column for column in left if column.role == "step"]
        for column in left:
            if self._stands_apart(column):
                harmless.append(column)
            elif column.role == "stamp" and self._varies(column, step):
                findings.refuse(
                    column,
                    "it differs between rows of one period, which may be versions, and all would "
                    f"be sent. Remove the old ones, or for steps, pass {column.flag('ignore')}.",
                )
            elif column.role in AMOUNTS and (reason := self._why_not_offered(column)):
                columns.ignore(column, reason)
            elif column.role in AMOUNTS and column.meaning.rank is not Rank.DOUBTFUL:
                figures += [self._chosen(column), column]
            elif column.role not in ("condition", "switch") and self._has_figures(column):
                (harmless if self._are_harmless(column, costs) else figures).append(column)
            elif reason := self._doubt(column):
                if len(self.body.distinct(column)) > 1 and column.role != "condition":
                    reason += (
                        f" If it tells units apart, pass {column.flag('unit')} and no --unit; if "
                        f"sides, write buy or sell in it, with {column.flag('side')} and no --side."
                    )
                findings.refuse(
                    column, f"{reason} If it changes nothing, pass {column.flag('ignore')}."
                )
            else:
                harmless.append(column)
        if figures:
            self._refuse(
                sorted({c.place: c for c in figures if c.place >= 0}.values(), key=str)[:10]
            )
        columns.ignored += harmless
        # Steps are numbered by price, so a column that counts them adds nothing.
        if names := [c for c in harmless if c.role != "step"]:
            listed = ", ".join(f"{letters(c.place)} ({c.title or 'no header'})" for c in names)
            findings.warnings.append(
                f"Filled columns were ignored: {listed}. If one is part of the offer, give its "
                f"meaning; if not, {names[0].flag('ignore')} says so."
            )

    def _stands_apart(self, column: Column) -> bool:
        """Without a header, and past an empty column: jottings beside the table."""
        last = max(each.place for one in self.series for each in (one.quantity, one.price))
        return not column.title and any(
            all(is_blank(cell_at(cells, place)) for _, cells in self.body.rows)
            for place in range(last + 1, column.place)
        )

    def _refuse(self, columns: list[Column]) -> None:
        """The advice favours no column, since only the sheet's owner knows which is meant."""
        seconds = {c.title: c for c in columns if c.ambiguous_title and c.role in AMOUNTS}
        step = " ".join(column.flag(f"{column.role} 2") for column in seconds.values())
        self.body.findings.refuse(
            ", ".join(map(str, columns)),
            "the numbers could be MW, prices or a condition. Say which is what, with "
            f"{' '.join(column.flag('MEANING') for column in columns)}. MEANING is quantity or "
            "price for the one to offer, 'quantity 2' or 'price 2' for a further step, and ignore "
            "for what is only information. Conditions go as XML, and a second table goes in rows "
            f"under the first.{f' If these are two steps, pass {step}.' if step else ''}",
        )

    def _chosen(self, rival: Column) -> Column:
        own = [each.price if rival.role == "price" else each.quantity for each in self.series]
        return next((c for c in own if c.meaning.slot == rival.meaning.slot), own[0])

    def _why_not_offered(self, rival: Column) -> str:
        """Why another quantity or price is only information, if it plainly is."""
        chosen, rank = self._chosen(rival), rival.meaning.rank
        pairs = list(zip(*map(self.reader.figures, (chosen, rival)), strict=True))
        is_alike = chosen.meaning.slot == rival.meaning.slot and not rival.named
        # A power that never changes may be the nameplate's, and its rival the offer.
        is_sure = (
            chosen.meaning.offered or rival.role == "price" or self._varies(chosen, self.owners)
        )
        if (
            (chosen.named and is_alike and rank is not Rank.DOUBTFUL)
            or (rank in (Rank.FORECAST, Rank.REFERENCE) and is_sure)
            or (rank is Rank.REFERENCE and all(own <= ceiling for own, ceiling in pairs))
        ):
            return f"the {rival.role} is in {chosen}."
        # Half a tick, of a quarter-hour's energy too: a column that repeats another may be rounded.
        close = 0.005 if rival.role == "price" else 0.2 if "wh" in rival.meaning.measure else 0.05
        repeats = is_alike and all(abs(own - other) <= close + 1e-9 for own, other in pairs)
        return f"it repeats {chosen}." if repeats and not rival.ambiguous_title else ""

    def _varies(self, column: Column, owners: list[Column]) -> bool:
        """Whether it says two things in the rows of one offer. An amount's gaps do not count."""
        rows = zip(*map(self.body.cells, (column, *owners)), strict=True)
        said = {
            ("" if is_nothing(cell) else _SECONDS.sub("", str(cell)), str(whose))
            for cell, *whose in rows
            if column.role not in AMOUNTS or not is_nothing(cell)
        }
        return len(said) > len({whose for _, whose in said})

    def _has_figures(self, column: Column) -> bool:
        cells = self.body.distinct(column)
        return any(values.is_number(cell) or _FIGURE.fullmatch(str(cell)) for cell in cells)

    def _are_harmless(self, column: Column, costs: list[Column]) -> bool:
        """Zeros, identifiers, counters, and what follows from the steps."""
        cells = self.body.distinct(column)
        texts = [values.text_of(cell) for cell in cells]
        if column.role in ("aside", "year", "month") or all(map(is_nothing, cells)):
            return True
        if column.role in ("step", "maybe_number") and "1" in texts:
            return all(text.isdecimal() and int(text) <= len(texts) for text in texts)
        if all(map(_IDENTIFIER.fullmatch, texts)) or (column.role == "stamp" and len(texts) == 1):
            return True
        found = self._floats(column)
        counts = all(b in (a + 1, 1) for a, b in pairwise(found)) and max(found) > 2
        others = [self._floats(cost) for cost in costs[:5] if cost is not column]
        return (counts and len(found) > 1) or self._is_derived(found, others)

    def _floats(self, column: Column) -> list[float]:
        return [float(each[0]) if each else 0.0 for each in self.reader.numbers(column)]

    def _is_derived(self, found: list[float], costs: list[list[float]]) -> bool:
        """Whether it is the rows' power, energy, income or margin, or a running total."""
        figures = self.reader.figures
        steps = [(figures(each.quantity), figures(each.price)) for each in self.series]
        power = [sum(mw[row] for mw, _ in steps) for row in range(len(found))]
        income = [sum(mw[row] * price[row] for mw, price in steps) for row in range(len(found))]
        # Half of the last digit shown. A price may equal the power by chance, but not as it varies.
        close = 0.51 if all(map(float.is_integer, found)) else 0.051
        bases = [(income, close), (list(accumulate(income)), close)] * any(income)
        for cost, sign in product(filter(any, costs), (1, -1)):
            margin = [sign * (a - b) for a, b in zip(steps[0][1], cost, strict=True)]
            bases += [(margin, 0.011), (list(map(mul, margin, power)), 0.051)]
        if len(steps) > 1 or len(set(power)) > 1:
            bases.append((power, 0.051))
        return any(
            all(abs(a - b * hours) <= within for a, b in zip(found, base, strict=True))
            for base, within in (*bases, (list(accumulate(power)), 0.051))
            for hours in (1, 0.25)
        )

    def _doubt(self, column: Column) -> str:
        body, role = self.body, column.role
        texts = ["" if is_blank(c) else values.text_of(c)[:200] for c in body.cells(column)]

        def rows(text: str) -> str:
            return rows_named(
                n for (n, _), own in zip(body.rows, texts, strict=True) if own == text
            )

        counts = Counter(filter(None, texts))
        if all(map(_IDENTIFIER.fullmatch, counts)) and len(counts) == len(texts) > 1:
            return ""
        is_action = _ACTION.fullmatch(key(column.title))
        for text in counts:
            if self._is_doubtful(text, role) or (is_action and not _SENDS.fullmatch(key(text))):
                return f"it says {quoted(text)} in {rows(text)}, and {_PLAIN_STEPS}"
            if {*mentions.measures(text, "quantity"), *mentions.measures(text, "price")} - {"MW"}:
                return f"{quoted(text)} may be the unit of an amount. Put that in its header."
            if role != "stamp" and (other := self.facts.other_auction(text)):
                return f"{other}."
        if role in ("aside", "stamp", "step", "condition"):
            return ""
        # A name may differ from one offer to the next, and a remark may not.
        owners = self.owners if role not in ("remark", "switch") and all(texts) else []
        if not self._varies(column, owners):
            return ""
        rarest = counts.most_common()[-1][0]
        return f"it says {quoted(rarest)} only in {rows(rarest)}, and {_PLAIN_STEPS}"

    def _is_doubtful(self, text: str, role: str) -> bool:
        """Only a known header tells which of yes and no leaves a step as it is."""
        word = key(text)
        if role == "condition":
            return not (is_nothing(text) or _NO.fullmatch(word) or _NONE.fullmatch(word))
        if _YES.fullmatch(word) and not is_nothing(text):
            return role not in ("switch", "stamp")
        if role == "switch":
            return word != "ok"
        is_no = bool(_NO.fullmatch(word) or mentions.RELATIVE.search(" ".join(words(text))))
        return is_no or mentions.may_instruct(text, self.facts.top_mw, is_remark=False)
