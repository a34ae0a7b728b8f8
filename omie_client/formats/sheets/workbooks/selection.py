"""Chooses a workbook's worksheets, and accounts for the others."""

import contextlib
import io
import itertools
import warnings
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field

from omie_client.errors import InvalidInput
from omie_client.formats.sheets.grid import Cells, Grid, check_size
from omie_client.formats.sheets.header import REQUIRED, TOP_ROWS, Named, heads_a_table, likeness
from omie_client.formats.sheets.values import is_number
from omie_client.formats.sheets.workbooks.book import Worksheet, check_archive, fill_merges

_ZIP, _COMPOUND = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"


@dataclass(frozen=True, slots=True)
class Selection:
    """The grids to read from one file, and the names of its filled worksheets that are not."""

    grids: list[Grid]
    skipped: tuple[str, ...] = ()
    warnings: list[str] = field(default_factory=list)


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP, _COMPOUND))


def select_worksheets(data: bytes, name: str, titles: list[str], named: Named) -> Selection:
    try:
        with warnings.catch_warnings():
            # They are about styles and extensions, which a reader of values does not need.
            warnings.filterwarnings("ignore", category=UserWarning, module="openpyxl")
            with _opened(data, name) as pages:
                return _select({page.title: page for page in pages}, name, titles, named)
    except InvalidInput:
        raise
    except Exception as error:
        # The libraries have no error of their own: damage surfaces as whatever it happens to break.
        raise InvalidInput(
            f"{name} is damaged, has a password or is no workbook ({error}). Save it as XLSX or "
            "CSV, without a password."
        ) from error


def _select(pages: dict[str, Worksheet], name: str, titles: list[str], named: Named) -> Selection:
    if missing := [title for title in titles if title not in pages]:
        raise InvalidInput(
            f"{name} has no sheet {missing[0]!r}. It has {', '.join(map(repr, pages))}."
        )
    tops = {
        title: [cells for _, cells in itertools.islice(page.rows(Grid(name)), TOP_ROWS)]
        for title, page in pages.items()
    }
    chosen = titles or [_evident(pages, tops, name, named)]
    skipped = tuple(title for title, top in tops.items() if top and title not in chosen)
    said = []
    if skipped and not titles:
        listed = ", ".join(
            repr(title)
            + " (hidden)" * (not pages[title].is_visible)
            + " (it may hold offers)" * any(heads_a_table(cells, named) for cells in tops[title])
            for title in skipped
        )
        said.append(
            f"{name}: Sheet {chosen[0]!r} was read, and these were skipped: {listed}. "
            "--sheet (sheet=) names each one to read."
        )
    return Selection([_grid(pages[title], name) for title in chosen], skipped, said)


def _evident(
    pages: dict[str, Worksheet], tops: dict[str, list[Cells]], name: str, named: Named
) -> str:
    scores = {
        title: max((likeness(cells, named) for cells in top), default=-1)
        for title, top in tops.items()
        if pages[title].is_visible
    }
    best = max(scores, key=scores.__getitem__)
    # A sheet with one misspelt header still holds offers, and must not be passed over.
    least = max(1, min(scores[best], len(REQUIRED) - 1))
    if len(likely := [title for title, score in scores.items() if score >= least]) > 1:
        raise InvalidInput(
            f"{name} has offers on several sheets: {', '.join(map(repr, likely))}. "
            "Name each one to read with --sheet (sheet= in Python)."
        )
    for title, score in scores.items():
        has_table = score > 1 or any(sum(map(is_number, cells)) > 1 for cells in tops[title])
        if pages[title].is_active and title != best and has_table:
            raise InvalidInput(
                f"{name} was saved with sheet {title!r} open, and the offers seem to be on "
                f"{best!r}. Name the one to read with --sheet (sheet= in Python)."
            )
    return best


def _grid(page: Worksheet, name: str) -> Grid:
    grid = Grid(name, worksheet=page.title)
    for row in page.rows(grid):
        grid.rows.append(row)
        check_size(name, rows=len(grid.rows))
    fill_merges(grid)
    return grid


@contextlib.contextmanager
def _opened(data: bytes, name: str) -> Iterator[list[Worksheet]]:
    # The libraries are slow to import, and most sheets are CSV.
    if data.startswith(_COMPOUND):
        from omie_client.formats.sheets.workbooks.xls import read_xls

        yield read_xls(data)
        return
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        check_archive(archive, name)
        if "xl/workbook.xml" in archive.namelist():
            from omie_client.formats.sheets.workbooks.xlsx import open_xlsx

            with open_xlsx(data, archive) as pages:
                yield pages
        elif "content.xml" in archive.namelist():
            from omie_client.formats.sheets.workbooks.ods import read_ods

            yield read_ods(archive, name)
        else:
            raise InvalidInput(f"{name} is a zip archive but no workbook. Save it as XLSX or CSV.")
