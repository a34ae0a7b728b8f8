"""Which database the OMIE_STORE setting names."""

from pathlib import Path

import platformdirs

from omie_client.errors import SettingsError
from omie_client.store.database import Database
from omie_client.store.sqlite import SQLite


def database_at(location: str | Path | None) -> Database:
    if location is None:
        # One file per user, so that a user's bots share their limits unasked.
        return SQLite(platformdirs.user_data_path("omie-client", appauthor=False) / "store.sqlite")
    text = str(location)
    if text.startswith(("postgresql://", "postgres://")):
        try:
            from omie_client.store.postgres import PostgreSQL
        except ImportError:
            raise SettingsError(
                "OMIE_STORE names PostgreSQL, which needs psycopg. "
                "Install omie-client with its `postgres` extra."
            ) from None
        return PostgreSQL(text)
    if "://" in text or "password=" in text or Path(text).name == ":memory:":
        raise SettingsError(
            "OMIE_STORE must be the plain path of a SQLite file, or a postgresql:// URL."
        )
    return SQLite(Path(text))
