"""The register of queries, to which a test can add its own."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from pathlib import Path
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.markup import Refusal, escape

Parameters = Mapping[str, Any]
Rows = Iterable[Sequence[object]]

_PARAMETER_KINDS = ("Txt", "Num", "Fec", "Ses")
_COLUMN_KINDS = ("Txt", "Num", "Fec", "Feh", "Hor")
_OWN_SECTION = "Consultas de prueba"


@dataclass(frozen=True, slots=True)
class Attachment:
    """`announced` says whether a new-files reply had named the file, if one ever could."""

    name: str
    day: date
    content: bytes | Path
    announced: bool | None = None


@dataclass(frozen=True, slots=True)
class Query:
    """`run` gives XML for the kinds ENCOL and PROGR, and an `Attachment` for ANEXO."""

    code: int
    title: str
    section: str
    run: Callable[[Parameters], str | Attachment]
    kind: str = "ENCOL"
    parameters: Mapping[str, str] = field(default_factory=dict)
    columns: Mapping[str, str] = field(default_factory=dict)
    listed: bool = True
    any_parameters: bool = False


class Queries:
    def __init__(self, clock: MarketClock) -> None:
        self._clock = clock
        self._queries: dict[int, Query] = {}

    def add_table(
        self,
        code: int,
        columns: Mapping[str, str],
        rows: Rows | Callable[[Parameters], Rows],
        *,
        parameters: Mapping[str, str] | None = None,
        title: str = "Consulta de prueba",
        section: str = _OWN_SECTION,
        listed: bool = True,
    ) -> None:
        """Add or replace a query. Columns and parameters map a name to Txt, Num, Fec and so on.

        Fixed rows are rendered once. A function is called with each request's parameters.
        """
        if callable(rows):
            source = rows

            def run(given: Parameters) -> str:
                return render(columns, source(given))
        else:
            rendered = render(columns, rows)

            def run(given: Parameters) -> str:
                return rendered

        self.add(Query(code, title, section, run, "ENCOL", parameters or {}, columns, listed))

    def add_attachment(
        self,
        code: int,
        name: str,
        content: bytes | Path,
        *,
        parameters: Mapping[str, str] | None = None,
        title: str = "Fichero de prueba",
        listed: bool = True,
    ) -> None:
        """Add or replace a query that answers with a file. A path is streamed from disk."""
        file = Attachment(name, self._clock.local().date(), require_content(content))
        self.add(
            Query(code, title, _OWN_SECTION, lambda _: file, "ANEXO", parameters or {}, {}, listed)
        )

    def add(self, query: Query) -> None:
        if not 0 <= query.code <= 9999:
            raise InvalidInput(f"{query.code} cannot be a query code. Use 0 to 9999.")
        for names, kinds in ((query.parameters, _PARAMETER_KINDS), (query.columns, _COLUMN_KINDS)):
            for name, kind in names.items():
                if kind not in kinds:
                    raise InvalidInput(f"{name} cannot be a {kind!r}. Use {', '.join(kinds)}.")
        self._queries[query.code] = query

    def listed(self) -> list[Query]:
        return [query for query in self._queries.copy().values() if query.listed]

    def find(self, code: int) -> Query:
        if code not in self._queries:
            raise Refusal("CONSULTA-INEXISTENTE", f"No existe la consulta {code}.")
        return self._queries[code]


def render(columns: Mapping[str, str], rows: Rows) -> str:
    heads = [f'<{kind} n="{escape(name)}"' for name, kind in columns.items()]
    out = []
    for number, row in enumerate(rows, start=1):
        if len(row) != len(heads):
            raise InvalidInput(f"Row {number} has {len(row)} cells for {len(heads)} columns.")
        cells = (
            f"{head}/>" if cell is None else f'{head} v="{escape(cell)}"/>'
            for head, cell in zip(heads, row, strict=True)
        )
        out.append(f"<Fila>{''.join(cells)}</Fila>")
    return "".join(out)


def require_content(content: bytes | Path) -> bytes | Path:
    if isinstance(content, bytes) or (isinstance(content, Path) and content.is_file()):
        return content
    raise InvalidInput(f"{content!r:.80} cannot be served. Give bytes, or the Path of a file.")
