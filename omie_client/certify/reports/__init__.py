"""What a rehearsal leaves in its folder. The bot's own output enters no report."""

import tempfile
from pathlib import Path

from omie_client.certify.record import Run
from omie_client.certify.rehearsal import Rehearsal
from omie_client.certify.reports import data, junit, page
from omie_client.certify.reports.data import output_name
from omie_client.certify.scenarios import SCENARIOS
from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write

_REPORTS = {"report.json": data.render, "junit.xml": junit.render, "report.html": page.render}


def prepare(folder: Path) -> None:
    """Remove an earlier rehearsal's files, so that none can pass for this one's."""
    try:
        (folder / output_name("")).parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for name in (*_REPORTS, *map(output_name, SCENARIOS)):
            (folder / name).unlink(missing_ok=True)
    except OSError as error:
        raise InvalidInput(
            f"Cannot write the reports into {folder}: {error.strerror}. Give --out another folder."
        ) from None


def write_output(folder: Path, run: Run) -> None:
    with atomic_write(folder / output_name(run.scenario)) as file:
        file.write(run.ending.output)


def write(folder: Path, rehearsal: Rehearsal) -> None:
    for name, render in _REPORTS.items():
        with atomic_write(folder / name) as file:
            file.write(render(rehearsal))
