"""The four SOAP reads of a diagnosis."""

import asyncio
import contextlib
from collections.abc import Callable
from typing import TypeVar

from lxml import etree

from omie_client.doctor import ws_replies
from omie_client.doctor.mic_replies import looks_like_seconds
from omie_client.doctor.probe import Probe
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import skipped
from omie_client.doctor.throttle import BLIND_SECONDS, Throttle, longest_readings
from omie_client.doctor.ws_replies import TIME, UNREADABLE, USER
from omie_client.errors import NeverSent, OmieError, SettingsError
from omie_client.governor import Governor, Permit
from omie_client.governor.rules import exclusions
from omie_client.identity import Identity
from omie_client.market.table import Table
from omie_client.ws.general import _user
from omie_client.ws.queries import limits, parameters
from omie_client.ws.wire import Reply, Soap, markup
from omie_client.ws.wire.message import full_name
from omie_client.ws.wire.reply import Received

R = TypeVar("R")

_QUERIES = ["8100", "8101"]


class WsProbe:
    def __init__(self, governor: Governor, identity: Identity, probe: Probe) -> None:
        self._governor = governor
        self._settings = governor.settings
        self._probe = probe
        self._throttle = Throttle(governor, "ws")
        self._soap = Soap(self._settings, identity)
        self._obstacle = ""

    async def run(self) -> None:
        try:
            if user := await self._ask(USER, _user):
                self._probe.personal |= {user.holder, user.email, user.certificate, user.agent_name}
            near = self._governor.clock.now()
            if now := await self._ask(TIME, lambda r: ws_replies.time_of(r, self._settings, near)):
                self._governor.note_server_time(now)
            # The exclusions come first, since they may bar the other query.
            await self._exclusions()
            await self._minimum_times()
        finally:
            await self._soap.close()

    async def _exclusions(self) -> None:
        if (table := await self._ask("8100", self._table)) is None:
            return
        try:
            windows = limits.read_exclusions(table, self._settings)
        except (OmieError, *UNREADABLE):
            if any(str(cell) == "8101" for row in table.tuples for cell in row):
                self._obstacle = "Query 8100 cannot be read, and it lists an exclusion of 8101."
        else:
            await self._governor.store.write(lambda tx: exclusions.FEED.save(tx, windows, tx.ticks))

    async def _minimum_times(self) -> None:
        if (table := await self._ask("8101", self._table)) is None:
            await self._throttle.presume_the_worst(_QUERIES)
            return
        with contextlib.suppress(OmieError, *UNREADABLE):
            times = limits.read_minimum_times(table, self._settings)
            if not looks_like_seconds([max(each) for each in times.values()]):
                await self._throttle.know(times)
                return
        rows = [dict(zip(table.columns, row, strict=True)) for row in table.tuples]
        listed = [code for code in _QUERIES if any(code in map(str, r) for r in table.tuples)]
        blind = dict.fromkeys(listed, BLIND_SECONDS)
        await self._throttle.presume(blind | longest_readings(rows, _QUERIES))

    def _table(self, reply: Reply) -> Table:
        return ws_replies.table_of(reply, self._settings)

    async def _ask(self, name: str, read: Callable[[Reply], R]) -> R | None:
        """None if no usable reply came. A reply of any kind is left to be judged."""
        probe, settings, clock = self._probe, self._settings, self._governor.clock
        if self._obstacle:
            probe.checks += [skipped(check, self._obstacle) for check in ws_replies.CHECKS[name]]
            return None
        is_query = name.isdigit()
        operation = "EjecucionConsultaEncolumnada" if is_query else name
        payload = parameters.payload(int(name), ()) if is_query else None

        async def transmit(permit: Permit[None]) -> R:
            sent_at, loop = clock.now(), asyncio.get_running_loop()

            def keep(_: object, received: Received) -> None:
                exchange = Exchange(
                    api="ws",
                    name=name,
                    type=operation,
                    sent_at=sent_at,
                    received_at=clock.now(),
                    request=str(payload or ""),
                    http_status=received.status,
                    reply=_as_text(received),
                )
                # A tap runs on a worker thread.
                loop.call_soon_threadsafe(probe.keep, exchange)

            self._soap.taps[:] = [keep]
            return await self._soap.exchange(message, permit, read)

        try:
            message = await self._soap.prepare(operation, payload, sign=settings.ws_sign_reads)
            if is_query:
                return await self._throttle.send(name, transmit)
            seconds = settings.ws_operation_seconds
            return await self._throttle.send(full_name(name), transmit, unlisted_seconds=seconds)
        except OmieError as error:
            if not any(each.name == name for each in probe.exchanges):
                probe.checks += ws_replies.unanswered(name, error)
                if isinstance(error, NeverSent | SettingsError):
                    self._obstacle = f"{ws_replies.CHECKS[name][0]} could send nothing."
            return None


def _as_text(received: Received) -> str:
    xml = received.xml.lstrip()
    declared = b"encoding" in xml[:200].partition(b"?>")[0] and xml.startswith(b"<?xml")
    try:
        root = markup.parse(xml, None if declared else received.charset)
    except (ValueError, LookupError):
        return xml.decode(errors="replace")
    return etree.tostring(root, encoding="unicode")
