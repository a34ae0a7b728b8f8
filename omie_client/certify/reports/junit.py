"""junit.xml, with a test case for each check."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from omie_client.certify.record import Evidence
from omie_client.certify.rehearsal import NOTICE, Rehearsal
from omie_client.certify.reports.data import MOST_EVIDENCE, printable


def render(rehearsal: Rehearsal) -> str:
    root = Element("testsuites")
    suite = SubElement(
        root,
        "testsuite",
        name="omie certify",
        tests=str(len(rehearsal.results)),
        failures=str(rehearsal.count("fail")),
        errors="0",
        skipped=str(rehearsal.count("not exercised")),
        time=f"{rehearsal.seconds:.1f}",
        timestamp=f"{rehearsal.started:%Y-%m-%dT%H:%M:%S}",
    )
    for result in rehearsal.results:
        check = result.check
        case = SubElement(suite, "testcase", classname="omie.certify", name=check.name, time="0")
        lines = [f"{check.clause}: {check.duty}", *map(_line, result.evidence[:MOST_EVIDENCE])]
        if tag := {"fail": "failure", "not exercised": "skipped"}.get(result.verdict):
            SubElement(case, tag, message=printable(result.summary)).text = "\n".join(lines)
        else:
            SubElement(case, "system-out").text = "\n".join(lines)
    SubElement(suite, "system-out").text = NOTICE
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _line(evidence: Evidence) -> str:
    where = f", request {evidence.request}" if evidence.request else ""
    return printable(f"{evidence.kind} in {evidence.scenario}{where}: {evidence.text}")
