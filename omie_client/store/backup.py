"""A consistent copy of a SQLite store, taken while bots run."""

import os
import secrets
import sqlite3
from contextlib import closing
from pathlib import Path

from omie_client.errors import InvalidInput, StoreError
from omie_client.store import lineage, schema
from omie_client.store.location import database_at
from omie_client.store.sqlite import SQLite
from omie_client.store.transaction import Transaction


def back_up(location: str | Path | None, target: Path) -> None:
    """Write every agent's state to the new file `target`, whole or not at all. Blocks."""
    source = database_at(location)
    if not isinstance(source, SQLite):
        raise InvalidInput(
            f"{source.name} is backed up with PostgreSQL's own tool: pg_dump --table 'omie_*'. "
            "The SDK notices when such a dump has been restored."
        )
    if not Path(source.name).is_file():
        raise InvalidInput(f"There is no store at {source.name}. Check OMIE_STORE.")
    if os.path.lexists(target):
        raise InvalidInput(f"{target} exists, and was left as it is. Name a new file.")
    draft = target.with_name(f".{secrets.token_hex(8)}.part")
    try:
        draft.touch(mode=0o600)
    except OSError as error:
        raise InvalidInput(f"{target} cannot be written. {error.strerror}.") from None
    try:
        # It is not opened as a store, which would migrate it: a backup comes before an upgrade.
        with closing(SQLite(draft)) as copy:
            with closing(sqlite3.connect(source.name, timeout=10)) as original:
                copy.fill_from(original)
            _mark(copy, source.name)
        draft.replace(target)
    except source.errors as error:
        raise StoreError(f"No backup of {source.name} was made: {source.explain(error)}.") from None
    finally:
        draft.unlink(missing_ok=True)


def _mark(copy: SQLite, name: str) -> None:
    copy.name = name
    if not schema.version_of(copy, copy.tables()):
        raise StoreError(f"{name} is no store of omie-client's. Check OMIE_STORE.")
    if (verdict := copy.query("PRAGMA quick_check(1)")[0][0]) != "ok":
        raise StoreError(f"No backup was made, because the store {name} is damaged: {verdict}.")
    for (scope,) in copy.query("SELECT seq FROM omie_scopes"):
        lineage.mark_as_copy(Transaction(copy, scope, 0, 0, 0))
