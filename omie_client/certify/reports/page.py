"""report.html. Every value passes through `escape`."""

from html import escape
from importlib import metadata, resources

from omie_client.certify.checks import NOT_JUDGED
from omie_client.certify.checks.check import Result
from omie_client.certify.options import API_NAMES
from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.rehearsal import NOTICE, Rehearsal
from omie_client.certify.reports import timeline
from omie_client.certify.reports.data import MOST_EVIDENCE, output_name, printable
from omie_client.certify.scenarios import SCENARIOS
from omie_client.monitor import layout


def render(rehearsal: Rehearsal) -> str:
    style = resources.files(__package__).joinpath("report.css").read_text(encoding="utf-8")
    verdict = "pass" if rehearsal.passed else "fail"
    apis = " and ".join(API_NAMES[api] for api in rehearsal.options.apis)
    header = (
        f'<h1>Habilitação rehearsal <span class="verdict {verdict}">{verdict}</span></h1>'
        f"<p>Of {_safe(rehearsal.bot)}, judged on {apis} from the server's side</p>"
        f'<p class="quiet">{rehearsal.started:%Y-%m-%d %H:%M} UTC. '
        f"{counted(len(rehearsal.runs), 'scenario')} in {rehearsal.seconds:.0f} s.</p>"
    )
    body = (
        f'<p class="notice">{escape(NOTICE)}</p>'
        + _tiles(rehearsal)
        + _duties(rehearsal)
        + _timelines(rehearsal)
        + "<h2>What a server cannot judge</h2>"
        + layout.table("These remain the agent's own duties", "Clause|Duty|Why", NOT_JUDGED)
    )
    footer = f"Written by omie-client {metadata.version('omie-client')}, an unofficial SDK."
    return layout.document(f"Habilitação rehearsal: {verdict}", header, body, footer, style)


def _tiles(rehearsal: Rehearsal) -> str:
    figures = (
        (rehearsal.count("pass"), "Duties passed", False),
        (rehearsal.count("fail"), "Failed", True),
        (rehearsal.count("not exercised"), "Not exercised", False),
        (sum(len(run.requests) for run in rehearsal.runs), "Requests", False),
    )
    return layout.tiles(figures)


def _duties(rehearsal: Rehearsal) -> str:
    results = sorted(rehearsal.results, key=lambda result: result.verdict != "fail")
    return (
        "<h2>Duties</h2>"
        '<p class="quiet">Clauses are those of Instruction 2/2026, where B.I.3 is the third item '
        "under B.I. What was not exercised is not known to work.</p>"
        '<div class="scroll"><table class="duties"><thead><tr><th>Verdict</th><th>Duty</th>'
        f"<th>Evidence</th></tr></thead>{''.join(map(_duty, results))}</table></div>"
    )


def _duty(result: Result) -> str:
    check, evidence = result.check, result.evidence
    shown = f'<span class="quiet">{_safe(result.summary)}</span>'
    if evidence:
        items = "".join(map(_evidence, evidence[:MOST_EVIDENCE]))
        if (more := len(evidence) - MOST_EVIDENCE) > 0:
            items += f"<li>And {more:,} more.</li>"
        remarks = sum(each.kind == "remark" for each in evidence)
        flag = f" <em>{counted(remarks, 'remark')}</em>" if remarks else ""
        shown = (
            f"<details><summary>{_safe(result.summary)}{flag}</summary><ul>{items}</ul></details>"
        )
    style = result.verdict.replace(" ", "-")
    return (
        f'<tr class="{"bad" if result.verdict == "fail" else ""}">'
        f'<td><span class="verdict {style}">{result.verdict}</span></td>'
        f'<td class="long"><b>{escape(check.duty)}</b><br>'
        f'<span class="quiet">{escape(check.clause)} · {check.name}</span></td>'
        f'<td class="long">{shown}</td></tr>\n'
    )


def _evidence(evidence: Evidence) -> str:
    where = f", request {evidence.request}" if evidence.request else ""
    link = f'<a href="#{evidence.scenario}">{evidence.scenario}</a>'
    return f'<li class="{evidence.kind}">{link}{where}: {_safe(evidence.text)}</li>'


def _timelines(rehearsal: Rehearsal) -> str:
    legend = "".join(
        f'<span><i class="{style}"></i>{text}</span>' for style, text in timeline.LEGEND
    )
    unplayed = "".join(
        f"<li>{SCENARIOS[name].title}. {escape(reason)}</li>"
        for name, reason in rehearsal.unplayed.items()
    )
    return (
        "<h2>Requests against limits</h2>"
        '<p class="quiet">A dot is a request as it arrived. The next one in its lane must come '
        "after the band of its minimum time. Point at a dot for the details.</p>"
        f'<p class="legend">{legend}</p>'
        + "".join(_scenario(run, rehearsal) for run in rehearsal.runs)
        + (f'<h3>Not played</h3><ul class="quiet">{unplayed}</ul>' if unplayed else "")
    )


def _scenario(run: Run, rehearsal: Rehearsal) -> str:
    breaches = [
        (result.check.name, each.request)
        for result in rehearsal.results
        for each in result.evidence
        if (each.kind, each.scenario) == ("breach", run.scenario)
    ]
    failed = "".join(f' <span class="verdict fail">{name}</span>' for name in dict(breaches))
    cues = "".join(f"<li>{_safe(cue.details['text'])}.</li>" for cue in run.happened("cue"))
    numbers = {number for _, number in breaches if number}
    drawing = timeline.draw(run, numbers) if run.requests else ""
    return (
        f'<figure id="{run.scenario}"><figcaption><b>{SCENARIOS[run.scenario].title}{failed}</b>'
        f"<span>{counted(len(run.requests), 'request')}. The bot {run.ending}. "
        f'<a href="{output_name(run.scenario)}">Its output</a></span></figcaption>'
        f'<ol class="cues">{cues}</ol><div class="scroll">{drawing}</div></figure>\n'
    )


def _safe(text: str) -> str:
    return escape(printable(text))
