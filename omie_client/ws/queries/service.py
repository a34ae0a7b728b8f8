"""Any query by its code."""

from collections.abc import Mapping
from functools import partial
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.governor import Governor
from omie_client.ws.queries import catalogue
from omie_client.ws.queries.catalogue import Kind, QueryConfiguration, QueryEntry
from omie_client.ws.queries.parameters import read_code
from omie_client.ws.queries.polling import when_available
from omie_client.ws.queries.result import QueryResult
from omie_client.ws.queries.runner import Runner
from omie_client.ws.reader import Reader, Terms


class Queries:
    _governor: Governor
    _reader: Reader
    _runner: Runner

    async def query(
        self,
        code: int | str,
        parameters: Mapping[str, Any] | None = None,
        /,
        *,
        wait: bool = False,
        patience_seconds: float = 0.0,
        force: bool = False,
        notified: bool = False,
        kind: Kind | None = None,
        **named: Any,
    ) -> QueryResult:
        """Run a query once its minimum time has passed, and return its typed rows.

        Parameters go by OMIE's names, as keywords or in the mapping, where no name can be taken
        for one of these options:

        - `wait`: sit out an exclusion period or a near gate, instead of raising `HeldBack`.
        - `patience_seconds`: keep asking, ever more rarely, instead of raising `NotAvailableYet`.
        - `force`: ask OMIE at once, although the answer is kept or keeps repeating, OMIE rejected
          it before, or its configuration says otherwise.
        - `notified`: OMIE has been told of this large historical download.
        - `kind`: ENCOL, ANEXO or PROGR, for a query that has no configuration.
        """
        if parameters is not None and not isinstance(parameters, Mapping):
            raise InvalidInput("A query's parameters go by name, such as FechaCasacion=day.")
        if twice := named.keys() & (parameters or {}).keys():
            raise InvalidInput(f"{', '.join(sorted(twice))} is given twice.")
        terms = Terms(wait=wait, force=force, notified=notified)
        given = {**(parameters or {}), **named}
        ask = partial(self._runner.run, read_code(code), given, kind=kind)
        return await when_available(ask, terms, patience_seconds, self._governor.clock)

    async def query_directory(self, *, force: bool = False) -> tuple[QueryEntry, ...]:
        """The queries that OMIE lists for this agent. A code that it leaves out may be valid."""
        operation = "ConsultaDirectorioConsultas"
        return await self._reader.read(
            operation, None, catalogue.read_directory, Terms(force=force)
        )

    async def query_configuration(self, code: int | str) -> QueryConfiguration:
        """A query's parameters and columns, from the store if any process has asked lately."""
        return await self._runner.configuration(read_code(code))
