"""Progress and the summary, as plain text."""

from pathlib import Path

from omie_client.certify.checks import NOT_JUDGED
from omie_client.certify.record import Run, counted
from omie_client.certify.rehearsal import NOTICE, Rehearsal
from omie_client.certify.reports.data import output_name, printable


def progress(run: Run) -> str:
    traffic = f"{counted(len(run.requests), 'request')} in {run.seconds:.1f} s"
    return f"  {run.scenario}: {traffic}; the bot {run.ending}"


def summary(folder: Path, rehearsal: Rehearsal) -> str:
    results = rehearsal.results
    name_width = max(len(result.check.name) for result in results)
    clause_width = max(len(result.check.clause) for result in results)
    lines = []
    for result in results:
        check, verdict = result.check, result.verdict.replace("fail", "FAIL")
        columns = f"{verdict:13}  {check.clause:{clause_width}}  {check.name:{name_width}}"
        lines.append(f"{columns}  {check.duty}")
    lines.append("")
    for result in results:
        if result.verdict == "fail":
            lines.append(f"{result.check.name} failed in {printable(result.summary)}")
    if crashes := [run for run in rehearsal.runs if run.ending.code]:
        lines.append("A bot must outlive a failed request (in the SDK, OmieError). Its last words:")
        for run in crashes:
            last = _last_words(run) or f"it {run.ending}"
            lines.append(f"  {folder / output_name(run.scenario)}: {last}")
    if rehearsal.unplayed:
        lines.append(f"Not played: {', '.join(rehearsal.unplayed)}.")
    lines.append(
        f"{'PASS' if rehearsal.passed else 'FAIL'}: {rehearsal.count('pass')} passed, "
        f"{rehearsal.count('fail')} failed, {rehearsal.count('not exercised')} not exercised, "
        f"in {rehearsal.seconds:.0f} s. {len(NOT_JUDGED)} more duties cannot be seen from a server."
    )
    return "\n".join((*lines, NOTICE, f"Report: {folder / 'report.html'}"))


def _last_words(run: Run) -> str:
    return printable("".join(run.ending.output.strip().splitlines()[-1:]).strip())
