"""Finds the totals and market prices that pose as units."""

from collections import defaultdict
from collections.abc import Iterator

from omie_client.formats.sheets.amounts import AmountReader
from omie_client.formats.sheets.layout import Series
from omie_client.formats.sheets.vocabulary import BENCHMARK
from omie_client.market.offers import Offer
from omie_client.market.side import Side


def check_units(offers: list[Offer], series: list[Series], reader: AmountReader) -> None:
    findings = reader.body.findings
    headed = {c.meaning.unit: c for each in series if (c := each.quantity).meaning.unit}
    finer = [u for u, c in headed.items() if any(n and n[0] * 10 % 1 for n in reader.numbers(c))]
    lettered = [unit for unit in headed if unit.isalpha() and len(reader.body.rows) > 1]

    def doubt(unit: str, reason: str, is_grave: bool) -> None:
        drop = f"pass {headed[unit].flag('ignore')}" if unit in headed else "remove its rows"
        said = f"{reason}. If it is no unit, {drop}; if it is, give it rows in a sheet of its own."
        if is_grave:
            findings.refuse(f"unit {unit}", said)
        else:
            findings.warnings.append(f"Unit {unit}: {said}")

    for unit, parts, varies in (found for side in Side for found in _sums(offers, side)):
        # Flat offers add up by chance.
        doubt(unit, f"its MW are the sum of {', '.join(parts[:10])}", varies or unit in headed)
    for unit in headed if len(headed) > 1 else ():
        if unit.lower() in BENCHMARK or finer == [unit]:
            doubt(unit, "by its name or its decimals, it may be a market price", True)
        elif lettered == [unit]:
            doubt(unit, "it is unlike the other codes", False)


def _sums(offers: list[Offer], side: Side) -> Iterator[tuple[str, list[str], bool]]:
    """The first unit that adds up all those before it, taken in order, in reverse or by size."""
    power: dict[str, dict[int, float]] = defaultdict(lambda: defaultdict(float))
    for offer in offers:
        for step in offer.steps if offer.side is side else ():
            power[offer.unit][step.period] += float(step.quantity_mw)
    for units in ([*power], [*power][::-1], sorted(power, key=lambda u: sum(power[u].values()))):
        total: dict[int, float] = defaultdict(float)
        for count, unit in enumerate(units):
            own = power[unit]
            # Each figure may have been rounded on its own.
            close = min(0.05 * (count + 1), 0.02 * max(own.values()))
            is_sum = all(abs(own.get(p, 0) - total.get(p, 0)) < close for p in {*own, *total})
            varies = len({*own.values()} - {0}) > 2
            if is_sum and count > 1 and (varies or count == len(units) - 1):
                yield unit, units[:count], varies
                return
            for period, mw in own.items():
                total[period] += mw
