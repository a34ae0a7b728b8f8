"""What a diagnosis found."""

import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from omie_client.errors import BadReply, HeldBack, InvalidInput, OmieError, OutcomeUnknown

_VARIABLE = re.compile(r"OMIE_[A-Z_]+")
_EXIT_CODES_BY_PRECEDENCE = (2, 1, 4, 3)


class Verdict(StrEnum):
    OK = "ok"
    WARNING = "warning"
    FAILED = "failed"
    SKIPPED = "skipped"


@dataclass(frozen=True, slots=True)
class Difference:
    """One thing to change: an `OMIE_*` setting, or a dotted key of the MIC profile."""

    key: str
    problem: str = ""
    sent: tuple[str, ...] = ()
    """What the server sent in that place."""
    suggestion: Any = None
    """A value that the evidence points to. It is a guess, to be compared with OMIE's manual."""
    entry: str = ""
    """For a setting that is a table, the entry in it."""
    alternatives: tuple[str, ...] = ()
    """Other keys that may be the cause, where the evidence cannot tell."""
    reshapes: bool = field(default=False, repr=False)
    """Whether it changes which other keys apply. They are judged as if it had been taken."""

    @property
    def is_setting(self) -> bool:
        return self.key.startswith("OMIE_")


@dataclass(frozen=True, slots=True)
class Guess:
    """A name for a field of a request, which no read can show, taken from the agent's orders."""

    key: str
    value: str
    if_refused: bool = False
    """It adds a field, so take it only if the server refuses the request without it."""


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    verdict: Verdict
    summary: str
    differences: tuple[Difference, ...] = ()
    exit_code: int = 0


@dataclass(frozen=True, slots=True)
class Report:
    checks: tuple[Check, ...]
    unchecked: tuple[str, ...] = field(repr=False)
    """The assumptions that this run could not test."""
    guesses: tuple[Guess, ...] = field(default=(), repr=False)
    """They change no verdict."""

    def __getitem__(self, name: str) -> Check:
        return {check.name: check for check in self.checks}[name]

    @property
    def ok(self) -> bool:
        """No check failed or warned, apart from the advice on this Python's SQLite."""
        checks = (check for check in self.checks if check.name != "store.sqlite")
        return all(check.verdict in (Verdict.OK, Verdict.SKIPPED) for check in checks)

    @property
    def differences(self) -> tuple[Difference, ...]:
        """Each key once, with its suggestion if any check has one."""
        found: dict[tuple[str, str], Difference] = {}
        for each in (each for check in self.checks for each in check.differences):
            known = found.get((each.key, each.entry))
            if known is None or (known.suggestion is None and each.suggestion is not None):
                found[each.key, each.entry] = each
        return tuple(found.values())

    @property
    def exit_code(self) -> int:
        codes = {check.exit_code for check in self.checks}
        return next((code for code in _EXIT_CODES_BY_PRECEDENCE if code in codes), 0)


def passed(name: str, summary: str) -> Check:
    return Check(name, Verdict.OK, summary)


def skipped(name: str, reason: str) -> Check:
    return Check(name, Verdict.SKIPPED, reason)


def warned(name: str, summary: str, differences: Iterable[Difference] = ()) -> Check:
    return Check(name, Verdict.WARNING, summary, tuple(differences))


def failed(name: str, summary: str, differences: Iterable[Difference] = (), code: int = 1) -> Check:
    return Check(name, Verdict.FAILED, summary, tuple(differences), code)


def from_error(name: str, error: OmieError, *keys: str) -> Check:
    """`keys` are the possible causes, likeliest first. The default is those that `error` names."""
    code = 1
    if isinstance(error, InvalidInput):
        code = 2
    elif isinstance(error, HeldBack):
        code, keys = 3, ()
    elif isinstance(error, OutcomeUnknown) and not isinstance(error, BadReply):
        code = 4
    keys = keys or variables_in(error)
    causes = [Difference(keys[0], alternatives=keys[1:])] if keys else []
    return failed(name, str(error), causes, code)


def variables_in(error: OmieError) -> tuple[str, ...]:
    return tuple(dict.fromkeys(_VARIABLE.findall(str(error))))
