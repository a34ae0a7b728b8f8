"""The offers in a CAB and DET pair, with an account of each row that is not among them."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import date
from typing import Literal

from omie_client.errors import InvalidInput
from omie_client.formats.problems import Problems
from omie_client.formats.published.reader import read_file
from omie_client.formats.text import FilePath
from omie_client.market.calendar import Session, horizon, parse_day
from omie_client.market.offers import Offer, Step
from omie_client.market.table import Row, Table

Kind = Literal[
    "exclusive-group", "block", "scalable-complex", "minimum-volume", "forward", "outside-day"
]


@dataclass(frozen=True, slots=True)
class LeftOut:
    """`rows` rows of DET that are in no `Offer`, and why.

    An offer with a condition is left out whole, since its steps alone are a different bid.
    `bare_steps` is that different bid, where it has simple steps.
    """

    unit: str
    kind: Kind
    rows: int
    detail: str
    bare_steps: Offer | None = None


@dataclass(frozen=True, slots=True)
class PublishedOffers:
    """Each row of DET is either a step in `offers` or is counted in `left_out`."""

    day: date
    offers: list[Offer]
    left_out: list[LeftOut]

    def __repr__(self) -> str:
        counts = f"{len(self.offers)} offers, {len(self.left_out)} left out"
        return f"<PublishedOffers of {self.day}: {counts}>"


def read_published_offers(
    cab: FilePath, det: FilePath, day: date | str | None = None
) -> PublishedOffers:
    """A day's plain step offers. The files do not hold the `day`; their names usually do."""
    headers, details = _table(cab, "cab"), _table(det, "det")
    said = (headers.meta["day"], details.meta["day"], day)
    days = {parse_day(one) for one in said if one is not None}
    if len(days) != 1:
        found = f"they disagree: {', '.join(sorted(map(str, days)))}" if days else "none has it"
        raise InvalidInput(f"The delivery day comes from the files' names or day=, and {found}.")
    result = PublishedOffers(days.pop(), [], [])
    periods = horizon(Session.MD, result.day)
    for header, rows in _paired(headers, details, Problems(f"The pair {cab} and {det}")):
        unit = header["unit"]
        steps = [
            Step(row["period"], quantity_mw=row["quantity_mw"], price_eur_mwh=row["price_eur_mwh"])
            for row in rows
            if row["period"] in periods and not row["block"]
        ]
        offer = Offer(unit, header["side"], steps) if steps else None
        if condition := _condition(header, rows):
            kind, detail = condition
            result.left_out.append(LeftOut(unit, kind, len(rows), detail, offer))
            continue
        if offer:
            result.offers.append(offer)
        if outside := len(rows) - len(steps):
            beyond = sorted({row["period"] for row in rows}.difference(periods))
            detail = f"period {', '.join(map(str, beyond))} on a day of {len(periods)} periods"
            result.left_out.append(LeftOut(unit, "outside-day", outside, detail))
    return result


def _table(path: FilePath, family: str) -> Table:
    table = read_file(path)
    if table.meta.get("family") != family:
        raise InvalidInput(f"{path} is no {family.upper()} file. Pass CAB first, and then DET.")
    return table


def _paired(headers: Table, details: Table, problems: Problems) -> list[tuple[Row, list[Row]]]:
    """Neither file marks its end, so only the other can show that one is cut off."""
    rows = defaultdict(list)
    for row in details:
        rows[row["offer"], row["version"]].append(row)
    pairs = [(header, rows.pop((header["offer"], header["version"]), [])) for header in headers]
    for header, own in pairs:
        if not own:
            problems.add(f"offer {header['offer']} of {header['unit']} has no rows in DET.")
        if len({(row["period"], row["block"], row["step"]) for row in own}) < len(own):
            problems.add(f"offer {header['offer']} of {header['unit']} has a row twice in DET.")
    for offer, version in rows:
        problems.add(f"offer {offer}, version {version}, is in DET and not in CAB.")
    problems.raise_any()
    return pairs


def _condition(header: Row, rows: list[Row]) -> tuple[Kind, str] | None:
    blocks = len({row["block"] for row in rows} - {0})
    if any(row["exclusive_group"] for row in rows):
        return "exclusive-group", f"an exclusive group, and {blocks} block(s) in all"
    if blocks or any(row["minimum_ratio"] for row in rows):
        return "block", f"{blocks} block(s) with a minimum acceptance ratio"
    if header["fixed_term_eur"]:
        return "scalable-complex", f"a fixed term of {header['fixed_term_eur']:.0f} EUR"
    if volumes := sum(1 for row in rows if row["minimum_volume_mw"]):
        return "minimum-volume", f"a minimum acceptance volume in {volumes} period(s)"
    if header["forward"]:
        return "forward", "the delivery of a forward-market position"
    return None
