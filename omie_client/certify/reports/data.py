"""report.json."""

import json
from dataclasses import asdict
from importlib import metadata
from typing import Any

from omie_client.certify.checks import NOT_JUDGED
from omie_client.certify.checks.controls import excused
from omie_client.certify.options import API_NAMES
from omie_client.certify.record import Run
from omie_client.certify.rehearsal import NOTICE, Rehearsal
from omie_client.certify.scenarios import SCENARIOS
from omie_client.formats.cells import without_controls

MOST_EVIDENCE = 50
_MOST_REQUESTS = 5000


def output_name(scenario: str) -> str:
    return f"output/{scenario}.log"


def printable(text: str) -> str:
    """The server echoes the bot's words, which must not steer a terminal or break XML."""
    return without_controls(text[:400])


def render(rehearsal: Rehearsal) -> str:
    report = {
        "passed": rehearsal.passed,
        "verdict": "pass" if rehearsal.passed else "fail",
        "notice": NOTICE,
        "bot": printable(rehearsal.bot),
        "version": metadata.version("omie-client"),
        "started": rehearsal.started.isoformat(timespec="seconds"),
        "seconds": round(rehearsal.seconds, 1),
        "apis": [API_NAMES[api] for api in rehearsal.options.apis],
        "checks": [
            {
                "name": result.check.name,
                "clause": result.check.clause,
                "duty": result.check.duty,
                "verdict": result.verdict,
                "summary": result.summary,
                "evidence_count": len(result.evidence),
                "evidence": [asdict(each) for each in result.evidence[:MOST_EVIDENCE]],
            }
            for result in rehearsal.results
        ],
        "not_judged": [
            {"clause": clause, "duty": duty, "reason": reason}
            for clause, duty, reason in NOT_JUDGED
        ],
        "scenarios": [_scenario(run) for run in rehearsal.runs],
        "not_played": rehearsal.unplayed,
    }
    return json.dumps(report, indent=2, ensure_ascii=False) + "\n"


def _scenario(run: Run) -> dict[str, Any]:
    return {
        "name": run.scenario,
        "title": SCENARIOS[run.scenario].title,
        "day": run.day.isoformat(),
        "seconds": round(run.seconds, 1),
        "exit_code": run.ending.code,
        "output": output_name(run.scenario),
        "trouble": [
            {"seconds": round(cue.seconds - run.began, 3), "text": cue.details["text"]}
            for cue in run.happened("cue")
        ],
        "infringements": len(run.infringements),
        "excused_infringements": len(excused(run)),
        "request_count": len(run.requests),
        "requests": [
            {
                "number": request.number,
                "seconds": round(request.arrival_seconds - run.began, 3),
                "api": API_NAMES[request.api],
                "key": printable(request.key),
                "minimum_seconds": request.limit_seconds,
                "outcome": request.outcome,
                "fault": request.fault,
                "text": printable(request.text),
            }
            for request in run.requests[:_MOST_REQUESTS]
        ],
    }
