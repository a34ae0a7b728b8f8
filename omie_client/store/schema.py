"""The tables, as forward migrations. A released migration is never edited: add another."""

from collections.abc import Callable, Mapping

from omie_client.errors import StoreError
from omie_client.store import format_2
from omie_client.store.database import Database

MIGRATIONS: list[tuple[str | Callable[[Database], None], ...]] = [
    (
        "CREATE TABLE omie_version (version INTEGER NOT NULL)",
        "INSERT INTO omie_version VALUES (0)",
        """CREATE TABLE omie_scopes (
            seq {serial}, name TEXT NOT NULL UNIQUE,
            clock_offset DOUBLE PRECISION NOT NULL, clock_last DOUBLE PRECISION NOT NULL)""",
        """CREATE TABLE omie_documents (
            scope BIGINT NOT NULL, kind {key} NOT NULL, key {key} NOT NULL,
            value TEXT NOT NULL, expires_us BIGINT NOT NULL,
            PRIMARY KEY (scope, kind, key)){clustered}""",
        """CREATE TABLE omie_journal (
            seq {serial}, scope BIGINT NOT NULL, at_us BIGINT NOT NULL,
            kind TEXT NOT NULL, api TEXT NOT NULL, name TEXT NOT NULL, outcome TEXT NOT NULL,
            request_id TEXT NOT NULL, certificate TEXT NOT NULL, detail TEXT NOT NULL)""",
        "CREATE INDEX omie_journal_time ON omie_journal (scope, at_us)",
        """CREATE TABLE omie_counts (
            scope BIGINT NOT NULL, hour BIGINT NOT NULL,
            kind TEXT NOT NULL, api TEXT NOT NULL, name TEXT NOT NULL, outcome TEXT NOT NULL,
            events BIGINT NOT NULL, seconds DOUBLE PRECISION NOT NULL,
            PRIMARY KEY (scope, hour, kind, api, name, outcome)){clustered}""",
    ),
    (format_2.rewrite_orders, format_2.add_strays),
]

_TABLES = {"omie_version", "omie_scopes", "omie_documents", "omie_journal", "omie_counts"}

GONE = "the agent's record is gone, or the store's format has changed"


def scope_row(scope: int) -> str:
    """Finds nothing once another release has migrated the store."""
    current = f"(SELECT max(version) FROM omie_version) = {len(MIGRATIONS)}"
    return f"FROM omie_scopes WHERE seq = {scope:d} AND {current}"


def version_of(database: Database, tables: set[str]) -> int:
    """The format version of a store with these tables; 0 for none. Refuses what it cannot use."""
    if not tables & _TABLES:
        return 0
    rows = database.query("SELECT version FROM omie_version") if "omie_version" in tables else []
    version = rows[0][0] if len(rows) == 1 and isinstance(rows[0][0], int) else 0
    if version > len(MIGRATIONS):
        raise StoreError(
            f"The store {database.name} has format {version}, and this release reads up to "
            f"{len(MIGRATIONS)}. It was left untouched. Upgrade omie-client on this host."
        )
    if version < 1 or (version == len(MIGRATIONS) and not tables >= _TABLES):
        raise StoreError(
            f"The store {database.name} is damaged: a table or its format version is missing. "
            "It was left untouched. Restore it from a backup, or point OMIE_STORE elsewhere."
        )
    return version


def migrate(database: Database, tables: set[str], dialect: Mapping[str, str]) -> None:
    """Apply what is missing. The caller holds a lock and a transaction."""
    for statements in MIGRATIONS[version_of(database, tables) :]:
        for statement in statements:
            if callable(statement):
                statement(database)
            else:
                database.execute(statement.format_map(dialect))
    database.execute("UPDATE omie_version SET version = ?", (len(MIGRATIONS),))
