"""A check is a duty, its clause, and a function that finds evidence in the server's record."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

from omie_client.certify.options import API_NAMES, Options
from omie_client.certify.record import Evidence, Run

Runs = Sequence[Run]
Judge = Callable[[Runs], Iterable[Evidence]]
Verdict = Literal["pass", "fail", "not exercised"]

_GRAVITY = ("breach", "remark", "kept")


@dataclass(frozen=True, slots=True)
class Result:
    """`summary` is the gravest evidence, or what the bot must do to exercise the check."""

    check: "Check"
    verdict: Verdict
    summary: str
    evidence: list[Evidence]


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    api: str | None
    clause: str
    duty: str
    needs: str
    judge: Judge

    def apply(self, runs: Runs, options: Options) -> Result:
        if self.api and self.api not in options.apis:
            return Result(self, "not exercised", f"{API_NAMES[self.api]} was not chosen.", [])
        evidence = sorted(self.judge(runs), key=lambda each: _GRAVITY.index(each.kind))
        verdicts: dict[str, Verdict] = {"breach": "fail", "kept": "pass"}
        for each in evidence:
            if each.kind in verdicts:
                return Result(self, verdicts[each.kind], f"{each.scenario}: {each.text}", evidence)
        return Result(self, "not exercised", f"Needs {self.needs}.", evidence)


def check(api: str | None, clause: str, duty: str, *, needs: str) -> Callable[[Judge], Check]:
    """The check takes its name from the function."""
    return lambda judge: Check(judge.__name__.replace("_", "-"), api, clause, duty, needs, judge)
