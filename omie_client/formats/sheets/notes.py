"""Judges the free text of a sheet: titles, footers, comments, and its file's and tab's names."""

from collections.abc import Set
from dataclasses import dataclass, replace
from datetime import timedelta

from omie_client.formats.problems import quoted
from omie_client.formats.sheets import mentions
from omie_client.formats.sheets.body import Findings
from omie_client.formats.sheets.lines import Note
from omie_client.formats.sheets.options import Request
from omie_client.formats.sheets.vocabulary import side_in
from omie_client.formats.words import words
from omie_client.market.offers import Offer

_IGNORE_NOTES = "Correct the sheet, or if it is harmless, pass --ignore-notes (ignore_notes=)."
_IGNORE_NAMES = "Send the right one, or if it is harmless, pass --ignore-names (ignore_names=)."


@dataclass(frozen=True, slots=True)
class Facts:
    """What was read, which no text may contradict. `labelled` has the roles that it states."""

    request: Request
    offers: list[Offer]
    labelled: Set[str]
    top_mw: float

    def other_auction(self, text: str, *, is_dated: bool = False) -> str:
        """What the text says of another day or session."""
        day, session, named = self.request.day, self.request.session, mentions.sessions(text)
        is_dated |= "day" in self.labelled
        if day and not is_dated and (other := mentions.other_day(text, day)):
            return f"it says {quoted(other)}, and the offers are for {day:%A} {day}"
        if session and "session" not in self.labelled and session not in (named or [session]):
            return f"{quoted(text)} names another session than {session}"
        return f"{quoted(text)} names no auction" if named == set() else ""

    def may_date_its_making(self, name: str) -> bool:
        """Whether a name fits the eve of delivery, when such a sheet is made."""
        if (day := self.request.day) is None:
            return False
        eve = replace(self.request, day=day - timedelta(days=1))
        return not replace(self, request=eve).other_auction(name)

    def other_owner(self, note: Note) -> str:
        """What it says of a unit or a side that no offer has."""
        units = {offer.unit for offer in self.offers}
        is_name = note.kind == "name"
        side = side_in(set(words(note.text))) if is_name else mentions.side(note.text)
        if self.offers and side and all(offer.side != side for offer in self.offers):
            return f"it says {side}, and no offer does"
        if self.request.side and (flow := mentions.flow(note.text)) not in (
            None,
            self.request.side,
        ):
            return f"{quoted(note.text)} suggests --side {flow}, and not {self.request.side}"
        other = units and mentions.other_unit(note.text, units)
        return f"it says {other}, and the offers are of {min(units)}" if other else ""


def judge_notes(notes: list[Note], facts: Facts, findings: Findings) -> None:
    """Refuses each note that may change the offer, and warns of the others."""
    request, ignored = facts.request, []
    # Beside a title with the right day, one with another day is about something else.
    titles = " ; ".join(note.text for note in notes if note.kind == "title")
    is_dated = request.day and any(is_it for _, is_it in mentions.days(titles, request.day))
    for note in notes:
        other = facts.other_auction(note.text, is_dated=bool(is_dated) and note.kind == "title")
        reason = other or facts.other_owner(note) or _doubt(note, facts)
        is_name = note.kind == "name"
        if is_name and other and facts.may_date_its_making(note.text):
            findings.warnings.append(f"{note.where.capitalize()}: {other}.")
        elif reason and not (request.ignore_names if is_name else request.ignore_notes):
            findings.refuse(note.where, f"{reason}. {_IGNORE_NAMES if is_name else _IGNORE_NOTES}")
        elif reason or not is_name:
            ignored.append(f"{note.where} ({quoted(note.text)})")
    if ignored:
        more = " and more" * (len(ignored) > 5)
        findings.warnings.append(
            f"Text in {', '.join(ignored[:5])}{more} was not used. Check that it does not change "
            "the offers."
        )


def _doubt(note: Note, facts: Facts) -> str:
    said = quoted(note.text)
    if note.kind == "section":
        return f"{said} may change the meaning of the rows below it"
    if mentions.RELATIVE.search(" ".join(words(note.text))):
        return f"{said} may redefine the amounts, and each step is sent with its own MW and price"
    if note.kind == "name":
        is_tab = "worksheet" in note.where and mentions.RESTRICTS.search(" ".join(words(note.text)))
        return f"{said} may not be meant to go" if is_tab else ""
    is_remark, on_step = note.kind != "title", note.kind == "comment"
    if mentions.may_instruct(note.text, facts.top_mw, is_remark=is_remark, on_step=on_step):
        return f"{said} may be a limit or a condition, and every row is sent as a plain step"
    return ""
