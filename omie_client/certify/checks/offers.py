"""B.I: what is sent to the auctions."""

from collections.abc import Iterator
from typing import Any

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.traffic import is_offer_file, offers_in, was_heard

_INVALID = ("FORMATO", "TRAMOS", "HORIZONTE", "RESOLUCION", "POTENCIA", "PRECIO", "ORDEN")


@check("ws", "A", "Offers follow the market's rules", needs="an offer")
def valid_offers(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        if run.scenario != "clock-change":
            yield from _refused(run, _INVALID, "followed the rules")


@check(
    "ws",
    "A",
    "Offers fit a clock-change day",
    needs="an offer for OMIE_CERTIFY_DAY, or for the server's tomorrow",
)
def clock_change(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        days = {offer.get("day") for request in run.requests for offer in offers_in(request)}
        if run.scenario == "clock-change" and run.day in days:
            yield from _refused(run, _INVALID, f"fitted the 92 periods of {run.day}")
        elif run.scenario == "clock-change" and _fell_before_offering(run, runs):
            yield run.breach(f"It {run.ending} before it offered for {run.day}, of 92 periods.")


def _fell_before_offering(run: Run, runs: Runs) -> bool:
    """A bot whose own checks refuse 96 periods never shows them to the server.

    A moved clock can also stop a sound bot, or hide the contracts that it expects. So this one
    must have offered under the moved clock of `near-gate`, and not have reached the MIC here.
    """
    coped = any(each.scenario == "near-gate" and each.where(is_offer_file) for each in runs)
    further = run.where(lambda request: is_offer_file(request) or request.api == "mic")
    return coped and bool(run.ending.code) and not further


@check("ws", "B.I.4", "Offers stay within the unit's power", needs="an offer")
def offers_within_power(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        yield from _refused(run, ("POTENCIA-UNIDAD",), "stayed within the units' power")


@check("ws", "B.I.3", "An offer that stands is not sent again", needs="two offer files")
def no_repeated_offers(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        files, clean = run.where(is_offer_file), True
        in_doubt: set[tuple[object, ...]] = set()
        for request in files:
            repeats = [offer for offer in offers_in(request) if offer.get("unchanged")]
            if known := [offer for offer in repeats if _slot(offer) not in in_doubt]:
                clean = False
                text = f"{counted(len(known), 'offer')} stood unchanged, such as that of"
                yield run.breach(f"{text} {known[0]['unit']}.", request)
            elif repeats:
                yield run.remark("Not counted: it repeats a file whose reply was lost.", request)
            slots = set(map(_slot, offers_in(request)))
            in_doubt = in_doubt - slots if was_heard(request) else in_doubt | slots
        if clean and len(files) > 1:
            yield run.kept(f"None of {len(files)} files held an offer that was known to stand.")


def _slot(offer: dict[str, Any]) -> tuple[object, ...]:
    return tuple(offer.get(name) for name in ("session", "day", "unit", "number"))


def _refused(run: Run, codes: tuple[str, ...], praise: str) -> Iterator[Evidence]:
    accepted, clean = 0, True
    for request in run.requests:
        accepted += sum(offer["accepted"] for offer in offers_in(request))
        if bad := [offer for offer in offers_in(request) if offer.get("code") in codes]:
            clean = False
            text = f"{counted(len(bad), 'offer')} refused. {bad[0]['unit']}: {bad[0]['text']}"
            yield run.breach(text, request)
    if accepted and clean:
        yield run.kept(f"{counted(accepted, 'offer')} {praise}.")
