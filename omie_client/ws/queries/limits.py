"""Fetches what the governor enforces: minimum times (8101), exclusions (8100) and OMIE's clock."""

import asyncio
import contextlib
from collections.abc import Callable
from datetime import datetime, time, timedelta
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from omie_client.errors import BadReply, HeldBack, OmieError
from omie_client.governor import Governor
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.governor.rules import exclusions, minimum_times
from omie_client.governor.rules.exclusions import Window
from omie_client.log import get_logger
from omie_client.market.table import Table
from omie_client.settings import Settings
from omie_client.store import Transaction
from omie_client.ws import names
from omie_client.ws.queries import cells, parameters
from omie_client.ws.reader import Reader, Terms
from omie_client.ws.wire import Reply, markup, times

V = TypeVar("V")

_log = get_logger(__name__)

EXCLUSIONS, MINIMUM_TIMES = 8100, 8101
_RECHECK_SECONDS = 30.0
_UNLISTED_EXCLUSION = timedelta(minutes=5)


class Limits:
    def __init__(self, governor: Governor, reader: Reader) -> None:
        self._governor = governor
        self._settings = governor.settings
        self._reader = reader
        self._zone = ZoneInfo(self._settings.ws_zone)
        self._learning_clock = asyncio.Lock()
        self._clock_asked_at: float | None = None
        governor.pacing.ask_time = partial(self.server_time, Terms(own=True, urgent=True))
        self.minimum_times = governor.follow(
            minimum_times.FEEDS["ws"], partial(self._fetch, MINIMUM_TIMES, read_minimum_times)
        )
        self.exclusions = governor.follow(exclusions.FEED, self._fetch_exclusions)

    async def ready(self) -> None:
        if not (self.minimum_times.started and self.exclusions.started):
            await asyncio.gather(self.minimum_times.ready(), self.exclusions.ready())

    async def recheck(self) -> None:
        """After a refusal in words that are not known, which may be those of a new limit."""
        await asyncio.gather(
            self.minimum_times.refresh(_RECHECK_SECONDS), self.exclusions.refresh(_RECHECK_SECONDS)
        )

    async def server_time(self, terms: Terms) -> datetime:
        now = await self._reader.read("ConsultaFechaHora", None, self._read_time, terms)
        self._clock_asked_at = self._governor.clock.monotonic()
        return now

    async def know_clock(self) -> None:
        """Learn OMIE's clock, unless it was asked for lately. Failing to stops nothing."""
        async with self._learning_clock:
            asked, now = self._clock_asked_at, self._governor.clock.monotonic()
            if asked is None or now - asked > self._settings.limits_refresh_seconds / 2:
                with contextlib.suppress(OmieError):
                    await self.server_time(Terms(own=True))
                self._clock_asked_at = now

    async def learn_exclusion(self, code: int) -> None:
        """After OMIE refused a query as excluded, see to it that the next one stays home."""
        await self.exclusions.refresh(self._settings.limits_refresh_seconds)

        def hold_unless_listed(tx: Transaction) -> None:
            with contextlib.suppress(HeldBack):
                exclusions.check(tx, str(code), self._settings)
                until = tx.now + _UNLISTED_EXCLUSION
                tx.put("unlisted-exclusion", str(code), until, keep=_UNLISTED_EXCLUSION)

        self._governor.store.record(hold_unless_listed)

    def _read_time(self, reply: Reply) -> datetime:
        read = partial(times.moment_near, self._zone, self._governor.clock.now())
        now = markup.attribute(reply.payload("FechaHora"), "v", read)
        self._governor.note_server_time(now)
        return now

    async def _fetch_exclusions(self) -> dict[str, list[Window]]:
        windows = await self._fetch(EXCLUSIONS, read_exclusions)
        if windows:
            await self.know_clock()
        return windows

    async def _fetch(self, code: int, read: Callable[[Table, Settings], V]) -> V:
        def decode(reply: Reply) -> V:
            return read(Table(*cells.read(reply, self._zone)[:2]), self._settings)

        payload, terms = parameters.payload(code, ()), Terms(code=code, polled=True, own=True)
        return await self._reader.read("EjecucionConsultaEncolumnada", payload, decode, terms)


def check_unlisted_exclusion(code: int, tx: Transaction) -> None:
    if until := tx.get("unlisted-exclusion", str(code), datetime):
        raise HeldBack(
            f"Query {code} was not sent: OMIE has just refused it as excluded, at a time that "
            f"its list does not cover. Try again at {until:%H:%M:%S} UTC, and check "
            "OMIE_EXCLUSION_ZONE.",
            rule="exclusion",
            retry_at=until,
        )


def read_minimum_times(table: Table, settings: Settings) -> dict[str, MinimumTime]:
    per_second = 1000 if settings.ws_minimum_time_unit == "ms" else 1

    def seconds(cell: Any) -> float | None:
        if cell is None or not str(cell).strip():
            return None
        if (number := markup.decimal(str(cell))) < 0:
            raise ValueError(cell)
        return float(number / per_second)

    limits: dict[str, MinimumTime] = {}
    for code, given in _rows(table, settings, MINIMUM_TIMES, seconds, "TMinCert", "TMinAge"):
        if known := [each for each in given if each is not None]:
            # An empty cell takes the other's value, which errs on the slow side.
            certificate, agent = limits.get(code, (0.0, 0.0))
            limits[code] = MinimumTime(max(certificate, known[0]), max(agent, known[-1]))
    return limits


def read_exclusions(table: Table, settings: Settings) -> dict[str, list[Window]]:
    windows: dict[str, list[Window]] = {}
    for code, ends in _rows(table, settings, EXCLUSIONS, _time_of_day, "HoraIni", "HoraFin"):
        windows.setdefault(code, []).append(Window(*ends))
    return windows


def _time_of_day(cell: Any) -> time:
    return (cell if isinstance(cell, time) else times.time_of_day(str(cell))).replace(tzinfo=None)


def _rows(
    table: Table, settings: Settings, code: int, read: Callable[[Any], V], *wanted: str
) -> list[tuple[str, list[V]]]:
    """The query's code and the wanted cells of each row that binds the web services.

    A row that cannot be read is logged, and takes no other query's limit with it.
    """
    if not table:
        return []
    first, *others = (names.column(settings, code, table, name) for name in ("CdConsult", *wanted))
    access = names.match(table.columns, names.real(settings, code, "TipoAcceso"))
    found, unreadable = [], []
    for row in table:
        if access is None or str(row[access]).strip().upper() != "WEB":
            try:
                found.append((str(int(str(row[first]))), [read(row[name]) for name in others]))
            except (ValueError, ArithmeticError):
                unreadable.append(f"{dict(row)!r:.300}")
    if unreadable and not found:
        raise BadReply(f"No row of query {code} can be read. The first is {unreadable[0]}.")
    if unreadable:
        _log.warning("rows of limits cannot be read", query=code, rows=unreadable[:5])
    return found
