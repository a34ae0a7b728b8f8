"""Bar charts as inline SVG, with no script and nothing to fetch."""

import math
from collections.abc import Sequence
from html import escape
from typing import NamedTuple

_HEIGHT, _LEFT, _RIGHT, _TOP, _BOTTOM = 190, 52, 10, 12, 26
_LABEL_WIDTH = 78
_WIDEST_BAR = 34.0
_GRID_LINES = 4


class Series(NamedTuple):
    name: str
    colour: str
    values: Sequence[float]


def bars(
    title: str,
    labels: Sequence[str],
    series: Sequence[Series],
    *,
    threshold: float | None = None,
    width: int = 880,
    empty: str = "None in this period",
) -> str:
    """A figure of stacked bars, one for each label. A bar above `threshold` is red."""
    totals = [sum(column) for column in zip(*(each.values for each in series), strict=True)]
    step = _round_step(max([*totals, threshold or 0, 1]) * 1.08 / _GRID_LINES)
    floor, slot = _HEIGHT - _BOTTOM, (width - _LEFT - _RIGHT) / len(labels)
    scale = (floor - _TOP) / (step * _GRID_LINES)
    parts = []
    for line in range(_GRID_LINES + 1):
        y = floor - line * step * scale
        parts.append(_line(y, width, "grid" if line else "axis"))
        parts.append(_text(_LEFT - 7, y + 4, f"{line * step:,}", "end"))
    for place in range(0, len(labels), _label_stride(slot)):
        x = _LEFT + (place + 0.5) * slot
        if x < width - len(labels[place]) * 3:
            parts.append(_text(x, _HEIGHT - 8, labels[place], "middle"))
    thickness = min(slot * 0.78, _WIDEST_BAR)
    for place, label in enumerate(labels):
        x, top = _LEFT + (place + 0.5) * slot - thickness / 2, float(floor)
        over = threshold is not None and totals[place] > threshold
        for name, colour, values in series:
            if value := values[place]:
                # A single event must stay visible beside thousands.
                height = max(value * scale, 1.5)
                top -= height
                parts.append(
                    f'<rect x="{x:.1f}" y="{top:.1f}" width="{thickness:.1f}" '
                    f'height="{height:.1f}" fill="{"#c0362c" if over else colour}">'
                    f"<title>{escape(f'{label}, {name}: {value:,}')}</title></rect>"
                )
    keys = [f'<i style="background:{each.colour}"></i>{escape(each.name)}' for each in series]
    if threshold is not None:
        parts.append(_line(floor - threshold * scale, width, "limit"))
        keys.append(f'<i class="limit"></i>Threshold {threshold:g}')
    if not any(totals):
        parts.append(_text((width + _LEFT) / 2, floor - 14, empty, "middle"))
    return (
        f"<figure><figcaption><b>{escape(title)}</b><span>{''.join(keys)}</span></figcaption>"
        f'<svg viewBox="0 0 {width} {_HEIGHT}" role="img" aria-label="{escape(title)}">'
        f"{''.join(parts)}</svg></figure>"
    )


def _round_step(least: float) -> int:
    power: int = 10 ** max(0, math.floor(math.log10(least)))
    return next(power * factor for factor in (1, 2, 3, 4, 5, 6, 8, 10) if power * factor >= least)


def _label_stride(slot: float) -> int:
    """Strides that keep hourly labels on round hours."""
    least = math.ceil(_LABEL_WIDTH / slot)
    return next((stride for stride in (1, 2, 3, 4, 6, 12, 24) if stride >= least), least)


def _line(y: float, width: int, style: str) -> str:
    return f'<line class="{style}" x1="{_LEFT}" x2="{width - _RIGHT}" y1="{y:.1f}" y2="{y:.1f}"/>'


def _text(x: float, y: float, text: str, anchor: str) -> str:
    return f'<text x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}">{escape(text)}</text>'
