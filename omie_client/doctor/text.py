"""A report for a terminal, and its suggestions as TOML."""

import json
import re
import textwrap
import tomllib
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

from omie_client.doctor.report import Check, Difference, Report, Verdict
from omie_client.mic.wire.profile import Profile, default_text

_WIDTH = 100
_LABELS = {Verdict.OK: "ok", Verdict.WARNING: "WARN", Verdict.FAILED: "FAIL"}
_INDENT = " " * 8
_NAME_WIDTH = 21
_SUGGESTION = "{} # suggestion"
_GUESS = "{} # guess: orders have this name"
_IF_REFUSED = "# {} # guess: add it if the action is refused for a missing field"


def render(report: Report) -> str:
    lines = list(_checks(report))
    for target, snippet in (
        ("omie.toml (a variable that is set wins over it)", settings_snippet(report)),
        ("the MIC profile (OMIE_MIC_PROFILE)", profile_snippet(report)),
    ):
        if snippet:
            lines += ["", f"Suggestions for {target}.", "They are guesses: verify each.", ""]
            lines += snippet.splitlines()
    lines += ["", "A read-only run cannot check:"]
    for text in report.unchecked:
        lines += _wrap(text, "  - ", "    ")
    counts = Counter(check.verdict for check in report.checks)
    lines += ["", ", ".join(f"{counts[verdict]} {verdict}" for verdict in Verdict) + "."]
    # A server's text must not steer the terminal.
    return "\n".join("".join(c if c.isprintable() else " " for c in line) for line in lines)


def settings_snippet(report: Report) -> str:
    values: dict[tuple[str, ...], Any] = {
        (each.key.removeprefix("OMIE_").lower(), *filter(None, [each.entry])): each.suggestion
        for each in report.differences
        if each.is_setting and each.suggestion is not None
    }
    return _toml(values, dict.fromkeys(values, _SUGGESTION))


def profile_snippet(report: Report, current: Profile | None = None) -> str:
    """With `current`, a whole profile: its overrides, and the suggestions on top."""
    suggested = {
        tuple(each.key.split(".")): each.suggestion
        for each in report.differences
        if not each.is_setting and each.suggestion is not None
    }
    kept = {tuple(key.split(".")): value for key, value in (current or Profile()).given.items()}
    guesses = {tuple(each.key.split(".")): each for each in report.guesses}
    marks = {path: _IF_REFUSED if each.if_refused else _GUESS for path, each in guesses.items()}
    values = kept | suggested | {path: each.value for path, each in guesses.items()}
    return _toml(values, marks | dict.fromkeys(suggested, _SUGGESTION))


def _toml(values: Mapping[tuple[str, ...], Any], marks: Mapping[tuple[str, ...], str]) -> str:
    tables: dict[str, list[str]] = {"": []}
    for path, value in values.items():
        line = marks.get(path, "{}").format(_assignment(path[-1], value))
        tables.setdefault(".".join(path[:-1]), []).append(f"{line}\n")
    blocks = (f"[{name}]\n" * bool(name) + "".join(rows) for name, rows in tables.items() if rows)
    return "\n".join(blocks)


def whole_profile(profile: Profile) -> str:
    """Every key with its value in force, in the layout and with the comments of the default."""
    lines, table = [], ""
    for line in default_text().splitlines():
        code, _, comment = (each.strip() for each in line.partition("#"))
        if code.startswith("["):
            table = code.strip("[]")
        elif code:
            ((name, default),) = tomllib.loads(code).items()
            key = f"{table}.{name}"
            value = profile.section(key) if isinstance(default, dict) else profile[key]
            if value != default:
                was = f"changed from {_written(default)}"
                line = f"{_assignment(name, value)} # {was}" + f"; {comment}" * bool(comment)
        lines.append(line)
        if code == "[broadcast.queue_arguments]":
            lines += [_assignment(*each) for each in profile.section(table).items()]
    return "\n".join(lines)


def _assignment(name: str, value: Any) -> str:
    return (
        f"{name if re.fullmatch(r'[A-Za-z0-9_]+', name) else json.dumps(name)} = {_written(value)}"
    )


def _written(value: Any) -> str:
    if isinstance(value, dict):
        return f"{{ {', '.join(_assignment(*each) for each in value.items())} }}"
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")


def _checks(report: Report) -> Iterator[str]:
    told: set[tuple[str, str, str]] = set()
    previous: Check | None = None
    for check in report.checks:
        head = f"{_LABELS.get(check.verdict, 'skip'):<4}  {check.name:<{_NAME_WIDTH}} "
        same = previous and check.verdict is not Verdict.OK and previous.summary == check.summary
        summary = "The same." if same and not check.differences else check.summary
        yield from _wrap(summary, head, " " * len(head))
        previous, again = check, []
        for each in check.differences:
            mark = (each.key, each.entry, each.problem if each.is_setting else "")
            if mark in told and each.problem:
                again.append(each.key)
            else:
                yield from _difference(each)
            told.add(mark)
        if again:
            yield from _wrap(f"As above: {', '.join(again)}", _INDENT, _INDENT + "  ")


def _difference(difference: Difference) -> Iterator[str]:
    key = difference.key + (f' entry "{difference.entry}"' if difference.entry else "")
    deeper = _INDENT + "  "
    text = f"{key}: {difference.problem}" if difference.problem else f"Check {key}."
    yield from _wrap(text, _INDENT, deeper)
    if difference.alternatives:
        yield from _wrap(", ".join(difference.alternatives), f"{deeper}or: ", deeper + "    ")
    if difference.sent:
        yield from _wrap("; ".join(difference.sent), f"{deeper}sent: ", deeper + "      ")
    if difference.suggestion is not None:
        yield f"{deeper}suggestion: {json.dumps(difference.suggestion, ensure_ascii=False)}"


def _wrap(text: str, first: str, rest: str) -> list[str]:
    return textwrap.wrap(
        " ".join(text.split()),
        _WIDTH,
        initial_indent=first,
        subsequent_indent=rest,
        break_long_words=False,
        break_on_hyphens=False,
    )
