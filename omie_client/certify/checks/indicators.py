"""Annex I, B: the indicators, as if every session and contract ended with the scenario."""

from collections.abc import Iterator, Mapping

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.record import Evidence, Run
from omie_client.certify.traffic import is_offer_file, was_heard
from omie_client.sandbox.referee import Ratio, Request

_RUC_LIMIT = _RAD_LIMIT = 100


@check("ws", "Annex I, B.I", "Repeated offers (PORAS)", needs="an offer, and --poras if any repeat")
def poras(runs: Runs) -> Iterator[Evidence]:
    """OMIE's threshold is not public. Without one, only a PORAS of 0 is known to pass."""
    lossy = {run.scenario for run in runs if run.where(_is_lost_file)}
    judged = (ratio for run in runs if run.scenario not in lossy for ratio in run.poras.values())
    repeated = any(ratio.numerator for ratio in judged)
    for run in runs:
        limit = run.options.poras_percent
        for (session, day), ratio in run.poras.items():
            text = (
                f"{session} of {day}: {float(ratio.value):.1f} %, "
                f"{ratio.numerator} repeated of {ratio.denominator}."
            )
            if ratio.numerator and run.scenario in lossy:
                yield run.remark(f"{text} Not counted, as the rehearsal lost a reply.")
            elif limit is not None:
                text = f"{text} The limit is {limit:g} %."
                yield run.breach(text) if ratio.value > limit else run.kept(text)
            elif ratio.numerator:
                yield run.remark(text)
            elif not repeated:
                yield run.kept(text)


@check("mic", "B.II.1, Annex I, B.II", "Orders per match, by unit (RUC)", needs="an order")
def ruc(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        named = {f"{unit} on contract {id}": ratio for (unit, id), ratio in run.ruc.items()}
        yield from _highest(run, named, _RUC_LIMIT)


@check("mic", "B.II.1, Annex I, B.II", "Orders per match, by day (RAD)", needs="an order")
def rad(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        yield from _highest(run, {str(day): ratio for day, ratio in run.rad.items()}, _RAD_LIMIT)


def _is_lost_file(request: Request) -> bool:
    return is_offer_file(request) and not was_heard(request)


def _highest(run: Run, ratios: Mapping[str, Ratio], limit: int) -> Iterator[Evidence]:
    if ratios:
        name, ratio = max(ratios.items(), key=lambda item: item[1].value)
        text = f"At most {float(ratio.value):.1f}, for {name}. The limit is {limit}."
        yield run.breach(text) if ratio.value > limit else run.kept(text)
