"""Which database the OMIE_STORE setting names."""

import re
from pathlib import Path

import platformdirs

from omie_client.errors import SettingsError
from omie_client.store.database import Database
from omie_client.store.sqlite import SQLite

_KEYWORD = r"(host|hostaddr|port|dbname|user|service|sslmode|server|database|data\ssource)\s*="
# What would otherwise become a private SQLite file, in which a halt halts nobody.
_NO_PATH = re.compile(
    rf"""://|password\s*=|:memory:
    | (^["']?|[\s;]){_KEYWORD} | [/\\]{_KEYWORD}[^/\\]*$  # a connection string
    | (^|[/\\])[a-z][a-z0-9+:]+:[/\\]                   # a URL that went through pathlib
    | (^|[/\\])(file|sqlite3?|postgres(ql)?):           # a URI
    | :[^/\\]*@ | :\d{{4,5}}([/\\?]|$) | ^\d+(\.\d+){{3}}([/\\]|$)  # a URL without its scheme
    | (^|[/\\])\$\w | \$[{{(] | \$(?-i:[A-Z_]{{2}}) | %[a-z_]\w*% | \{{\{{  # an unexpanded variable
    | (^|[/\\])\s+([/\\]|$) | ^["']                      # blanks or quotes that nothing removed
    """,
    re.IGNORECASE | re.VERBOSE,
)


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
    if _NO_PATH.search(text):
        raise SettingsError(
            "OMIE_STORE must be the plain path of a SQLite file, or a URL given as text: "
            "postgresql://user@host:port/database. The form host=... dbname=... is not read, "
            "and nor are an address without its scheme, a variable, quotes or only spaces."
        )
    return SQLite(Path(text))
