"""What the store needs from a database. One connection, used by one thread."""

from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple, Protocol

Row = tuple[Any, ...]


class Begun(NamedTuple):
    clock_offset: float
    clock_last: float
    now_us: int | None = None
    """The server's clock once the transaction had its lock. None: use the host's."""
    waited_us: int = 0
    """How long the server had had the request by then."""


class Database(Protocol):
    name: str
    """Says which database this is, without its password."""

    errors: tuple[type[Exception], ...]
    """What the driver raises when the database fails."""

    refusals: tuple[type[Exception], ...]
    """Those of `errors` that blame a value, so that the same work can never succeed."""

    place: str
    """Once connected, what tells this very file or table from a restored copy of it."""

    migrating: bool
    """True during a migration, which takes as long as it needs."""

    survives_fork: bool
    """False if no connection may be open while the process forks."""

    def connect(self) -> None:
        """Open it and bring its schema up to date, or raise without changing it."""

    def uptime_seconds(self) -> float:
        """How long its server has been running."""

    def close(self) -> None: ...

    def interrupt(self) -> None:
        """From another thread, make the call under way fail, if that is possible."""

    def begin(self, scope: int, *, write: bool, durable: bool) -> Begun:
        """Start a transaction and read the scope's clock.

        A writing transaction excludes every other writer of the scope. It fails if another
        process has changed the schema's version.
        """

    def changes(self) -> int:
        """A count that grows whenever this connection changes a row."""

    def query(self, sql: str, parameters: Sequence[Any] = ()) -> list[Row]: ...

    def execute(self, sql: str, parameters: Sequence[Any] = ()) -> int:
        """Returns how many rows changed."""

    def send(self, sql: str, parameters: Sequence[Any]) -> None:
        """A change whose result is not needed. Its error may come from the next statement."""

    def execute_many(self, sql: str, rows: Iterable[Sequence[Any]]) -> None: ...

    def insert(self, sql: str, parameters: Sequence[Any]) -> int:
        """Returns the new row's `seq`."""

    def explain(self, error: Exception) -> str:
        """The cause of a driver's error, and what to do about it."""
