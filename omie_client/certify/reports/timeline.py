"""One scenario as inline SVG: a lane for each kind of request, against its minimum time."""

import math
from html import escape

from omie_client.certify.checks.controls import excused
from omie_client.certify.options import API_NAMES
from omie_client.certify.record import Run
from omie_client.certify.reports.data import printable
from omie_client.certify.traffic import label
from omie_client.sandbox.referee import Request

_WIDTH, _LEFT, _RIGHT, _TOP, _LANE, _BOTTOM = 880, 226, 14, 22, 17, 22
_FEW_LANES, _MOST_LANES, _MOST_MARKS = 8, 40, 600
_OTHERS = "other requests"
_MOST_TICKS = 12
_STEPS = (0.1, 0.2, 0.5, 1, 2, 5, 10, 30, 60, 120, 300, 600, 1800)

LEGEND = (
    ("mark ok", "Answered"),
    ("mark refused", "Rejected, or not available"),
    ("mark lost", "Reply lost"),
    ("mark excused", "Infringement at a changed limit"),
    ("mark breach", "Breach"),
    ("wait", "Minimum time"),
    ("flight", "Awaiting the reply"),
    ("closed", "Exclusion period"),
)


def draw(run: Run, breaches: set[int]) -> str:
    """`breaches` are the numbers of the requests that failed a check."""
    blameless = excused(run)
    styles = {each: _style(each, breaches, blameless) for each in run.requests}
    lanes = _lanes(run, styles)
    closed = [
        ("ws", f"query {event.key}")
        for event in run.happened("limit-changed")
        if event.details["limit"] == "exclusion"
    ]
    lanes |= {name: [] for name in closed if name not in lanes}
    floor = _TOP + len(lanes) * _LANE
    # The bot's start-up is left out, to a round tenth of a second.
    first = math.floor((run.requests[0].arrival_seconds - run.began) * 9.8) / 10
    span = run.seconds - first
    scale = (_WIDTH - _LEFT - _RIGHT) / span

    def x(seconds: float) -> float:
        return _LEFT + min(max(seconds - run.began - first, 0), span) * scale

    parts = []
    step = next((each for each in _STEPS if span / each <= _MOST_TICKS), _STEPS[-1])
    for tick in range(math.ceil(first / step), int(run.seconds / step) + 1):
        at = x(run.began + tick * step)
        parts.append(_upright(at, _TOP - 2, floor, "grid"))
        parts.append(_text(at, floor + 15, f"{tick * step:g} s", "middle"))
    ordered = sorted(lanes.items(), key=lambda lane: (lane[0][0] != "ws", lane[0][1] == _OTHERS))
    for place, ((api, name), requests) in enumerate(ordered):
        y = _TOP + (place + 0.5) * _LANE
        parts.append(_text(0, y + 4, API_NAMES[api], "start", "api"))
        parts.append(_text(_LEFT - 10, y + 4, printable(name)[:30], "end"))
        parts.append(_bar(_LEFT, _WIDTH - _RIGHT, y, 1, "lane"))
        if (api, name) in closed:
            parts.append(_bar(_LEFT, _WIDTH - _RIGHT, y, _LANE - 3, "closed"))
        shown = _thinned({each: styles[each] for each in requests})
        for request in shown:
            start = request.arrival_seconds
            if name != _OTHERS and (api, name) not in closed:
                parts.append(_bar(x(start), x(start + request.limit_seconds), y, 9, "wait"))
            parts.append(_bar(x(start), x(request.reply_seconds or start), y, 3, "flight"))
        for request in sorted(shown, key=lambda each: styles[each] != "ok"):
            parts.append(
                f'<circle class="mark {styles[request]}" cx="{x(request.arrival_seconds):.1f}" '
                f'cy="{y:.1f}" r="{3.5 if styles[request] == "ok" else 4.8}">'
                f"<title>{escape(_describe(request, run))}</title></circle>"
            )
    free = 0.0
    for number, cue in enumerate(run.happened("cue"), start=1):
        at = x(cue.seconds)
        badge = max(at, free)
        free = badge + 17
        parts.append(_upright(at, _TOP - 5, floor, "cue"))
        parts.append(f'<circle class="badge" cx="{badge:.1f}" cy="9" r="8"/>')
        parts.append(_text(badge, 13, str(number), "middle", "badge"))
    return (
        f'<svg viewBox="0 0 {_WIDTH} {floor + _BOTTOM}" role="img" '
        f'aria-label="Requests against their limits">{"".join(parts)}</svg>'
    )


def _lanes(run: Run, styles: dict[Request, str]) -> dict[tuple[str, str], list[Request]]:
    """What was asked once and simply answered shares a lane, where there is much of it."""
    lanes: dict[tuple[str, str], list[Request]] = {}
    groups = run.grouped(lambda _: True, lambda each: (each.api, each.key))
    for first, *rest in groups:
        dull = not (rest or first.fault) and styles[first] == "ok" and len(groups) > _FEW_LANES
        name = _OTHERS if dull or len(lanes) >= _MOST_LANES else label(first)
        lanes.setdefault((first.api, name), []).extend((first, *rest))
    return lanes


def _style(request: Request, breaches: set[int], blameless: set[int]) -> str:
    if request.number in blameless:
        return "excused"
    if request.number in breaches or request.outcome == "infringement":
        return "breach"
    if request.fault not in ("", "slow-reply"):
        return "lost"
    return "ok" if request.outcome == "ok" else "refused"


def _thinned(styles: dict[Request, str]) -> list[Request]:
    """Evenly, and each style apart, so that one breach stays visible among thousands."""
    kinds = [[each for each in styles if styles[each] == style] for style in set(styles.values())]
    kept = (each for kind in kinds for each in kind[:: len(kind) // _MOST_MARKS + 1])
    return sorted(kept, key=lambda each: each.number)


def _describe(request: Request, run: Run) -> str:
    seconds = request.arrival_seconds - run.began
    limit = f", minimum time {request.limit_seconds:g} s" if request.limit_seconds else ""
    said = " ".join(filter(None, (f"{request.outcome}.", request.fault, request.text)))
    return printable(
        f"Request {request.number}, {label(request)}, at {seconds:.3f} s{limit}: {said}"
    )


def _bar(start: float, end: float, y: float, height: float, style: str) -> str:
    if end - start < 1:
        return ""
    return (
        f'<rect class="{style}" x="{start:.1f}" y="{y - height / 2:.1f}" '
        f'width="{end - start:.1f}" height="{height}"/>'
    )


def _upright(x: float, top: float, bottom: float, style: str) -> str:
    return f'<line class="{style}" x1="{x:.1f}" x2="{x:.1f}" y1="{top}" y2="{bottom}"/>'


def _text(x: float, y: float, text: str, anchor: str, style: str = "") -> str:
    place = f'x="{x:.1f}" y="{y:.1f}" text-anchor="{anchor}"'
    return f'<text class="{style}" {place}>{escape(text)}</text>'
