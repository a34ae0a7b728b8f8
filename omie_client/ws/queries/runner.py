"""Runs any query: its configuration, its parameters, the rules, and the right execution."""

import zlib
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from omie_client import workers
from omie_client.errors import (
    BadReply,
    HeldBack,
    Infringement,
    InvalidInput,
    NotAvailableYet,
    Rejected,
)
from omie_client.governor import Governor, NothingToSend, lag
from omie_client.market.calendar import delivery_day
from omie_client.store import Transaction
from omie_client.ws import names
from omie_client.ws.attachments import Attachment
from omie_client.ws.cache import CachedAnswer
from omie_client.ws.queries import catalogue, cells, parameters, programmes, results, rules
from omie_client.ws.queries.catalogue import Kind, QueryConfiguration
from omie_client.ws.queries.limits import EXCLUSIONS, MINIMUM_TIMES, Limits
from omie_client.ws.queries.parameters import Parameter, UnfitNames
from omie_client.ws.queries.result import QueryResult
from omie_client.ws.reader import Reader, Terms, fingerprint
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.error_classifier import ErrorClassifier
from omie_client.ws.wire.reply import Received, interpret

R = TypeVar("R")

OPERATIONS: dict[Kind, str] = {
    "ENCOL": "ServicioEjecucionConsultaEncolumnada",
    "ANEXO": "ServicioEjecucionConsultaAnexo",
    "PROGR": "ServicioEjecucionConsultaPrograma",
}
TRADES = 4121
_RECENT_SECONDS = 300.0


class Runner:
    def __init__(self, governor: Governor, reader: Reader, limits: Limits) -> None:
        self._settings = settings = governor.settings
        self._zone = ZoneInfo(settings.ws_zone)
        self._store = governor.store
        self._wording = ErrorClassifier(settings)
        self._reader = reader
        self._limits = limits
        self._configurations = CachedAnswer(
            governor.store,
            reader,
            "ConsultaConfiguracionConsulta",
            QueryConfiguration,
            settings.ws_configuration_keep_seconds,
        )

    async def configuration(self, code: int, max_age: float | None = None) -> QueryConfiguration:
        payload = markup.leaves(CodConsulta=code)
        return await self._configurations.get(payload, catalogue.read_configuration, max_age)

    async def describe(self, code: int, max_age: float | None = None) -> QueryConfiguration | None:
        """None if OMIE gives no configuration, which does not make the code invalid."""
        if code in (EXCLUSIONS, MINIMUM_TIMES):
            return None
        try:
            return await self.configuration(code, max_age)
        except Infringement:
            raise
        except Rejected:
            return None
        except HeldBack as held:
            if held.rule != "rejected-before":
                raise
            return None

    async def run(
        self,
        code: int,
        given: Mapping[str, Any],
        terms: Terms,
        *,
        kind: Kind | None = None,
        strict: bool = True,
        reuse: bool = False,
    ) -> QueryResult:
        """`kind` is used if there is no configuration to say it.

        A past day's result may come from the store. With `reuse`, so may one that has just
        repeated.
        """
        if kind is not None and kind not in OPERATIONS:
            raise InvalidInput(f"{kind!r} is no kind of query. Use {', '.join(OPERATIONS)}.")
        await self._limits.ready()
        strict = strict and not terms.force
        try:
            about, bound = await self._bind(code, given, strict, None)
        except UnfitNames:
            about, bound = await self._bind(code, given, strict, _RECENT_SECONDS)
        except BadReply:
            if not terms.force:
                raise
            about, bound = None, parameters.bind(code, given, (), strict=False)
        kind = about.kind if about else kind or "ENCOL"
        question = parameters.payload(code, bound)
        keep_seconds = self._settings.ws_result_keep_seconds
        keeps = bool(keep_seconds) and code in results.CODES and kind != "ANEXO"
        key = fingerprint(OPERATIONS[kind], question, self._settings)
        decode = partial(self._decode, code, kind, bound, about)
        find = partial(results.find, key, code, keep_seconds if reuse else 0.0)
        asked_us = 0

        def decode_and_keep(reply: Reply) -> QueryResult:
            result, kept = decode(reply), None
            # No rows may mean that the result is still to come.
            if len(result) and len(reply.raw) <= results.MOST_REPLY_BYTES:
                packed = zlib.compress(reply.raw, 1)
                kept = results.Kept(packed, reply.charset, reply.digest, at_us=asked_us)
            self._store.record(partial(results.keep, key, kept, parameters.days(bound)))
            return result

        def unless_kept(tx: Transaction) -> None:
            nonlocal asked_us
            asked_us = tx.now_us
            if not terms.force and (kept := find(tx)):
                raise NothingToSend(kept)

        def decode_kept(kept: results.Kept) -> QueryResult:
            received = Received(200, kept.raw, kept.charset)
            return decode(interpret(received, f"query {code}", self._wording, write=False))

        if keeps:
            if not terms.force and (kept := await self._store.read(find)):
                return await workers.to_thread(decode_kept, kept)
            # Another process may fetch it while this one waits for its turn.
            terms = replace(terms, checks=[unless_kept, *terms.checks])
        read = partial(
            self._reader.read,
            OPERATIONS[kind],
            question,
            decode_and_keep if keeps else decode,
            decoded_as=(QueryResult, reuse),
        )
        try:
            return await self.govern(code, bound, about, terms, read, kind)
        except NothingToSend as nothing:
            return await workers.to_thread(decode_kept, nothing.args[0])

    async def govern(
        self,
        code: int,
        bound: Sequence[Parameter],
        about: QueryConfiguration | None,
        terms: Terms,
        read: Callable[[Terms], Awaitable[R]],
        kind: Kind | None = None,
    ) -> R:
        await self._limits.ready()
        if paperwork := rules.is_paperwork(code, about, self._settings):
            await self._limits.know_clock()
        if code == TRADES:
            terms = replace(terms, told=partial(_told_trades, parameters.days(bound)))
        is_file = (about.kind if about else kind) == "ANEXO"
        terms = rules.for_query(
            terms, code, bound, self._settings, paperwork=paperwork, is_file=is_file
        )
        while True:
            try:
                return await read(terms)
            except Infringement as error:
                if error.rule == "exclusion":
                    await self._limits.learn_exclusion(code)
                if not (error.rule == "exclusion" and terms.wait):
                    raise
            except Rejected as error:
                if not isinstance(error, NotAvailableYet):
                    await self._limits.recheck()
                raise

    async def _bind(
        self, code: int, given: Mapping[str, Any], strict: bool, max_age: float | None
    ) -> tuple[QueryConfiguration | None, tuple[Parameter, ...]]:
        about = await self.describe(code, max_age)
        known = about is not None or code in (EXCLUSIONS, MINIMUM_TIMES)
        fields = about.parameters if about else ()
        return about, parameters.bind(code, given, fields, strict=strict and known)

    def _decode(
        self,
        code: int,
        kind: Kind,
        bound: Sequence[Parameter],
        about: QueryConfiguration | None,
        reply: Reply,
    ) -> QueryResult:
        days = parameters.days(bound)
        meta: dict[str, Any] = {
            "code": code,
            "parameters": {each.name: each.text for each in bound},
            "day": days[0] if len(set(days)) == 1 else None,
            "intraday": _is_intraday(about.section) if about else None,
            "totals": {},
            "notes": (),
        }
        if kind == "ANEXO":
            return self._attached(reply, meta)
        columns, rows, more = (cells if kind == "ENCOL" else programmes).read(reply, self._zone)
        if about and not rows and kind == "ENCOL":
            columns = list(dict.fromkeys(field.name for field in about.columns))
        markets = {header.get("TipoMercado") for header in more.get("headers", {}).values()}
        if len(markets) == 1 and None not in markets:
            meta["intraday"] = markets != {"MD"}
        return QueryResult(columns, rows, meta=meta | more, raw=reply.raw)

    def _attached(self, reply: Reply, meta: dict[str, Any]) -> QueryResult:
        payload = reply.payload("RespuestaEjecucionConsultaAnexo")
        notes = markup.answers(payload)
        if not reply.parts:
            reply.wording.check(reply.what, notes)
            raise BadReply(f"OMIE's reply to {reply.what} came without its file.")
        part = reply.parts[0]
        name, day = part.filename or f"query-{meta['code']}", None
        if (about := markup.find(payload, "AtributosFicheroAnexo")) is not None:
            name, day = markup.value(about, "Nombre", str), markup.value(about, "Fecha", times.day)
            size = markup.value(about, "Tamano", int)
            if size != part.size and self._settings.ws_check_attachment_size:
                raise BadReply(
                    f"The file of {reply.what} has {part.size:,} bytes, where OMIE says {size:,}. "
                    "If that is always so, turn OMIE_WS_CHECK_ATTACHMENT_SIZE off."
                )
        return QueryResult(
            ("Nombre", "Tamano", "Fecha"),
            [(name, part.size, day)],
            meta=meta | {"notes": tuple(notes)},
            raw=reply.raw,
            attachment=Attachment(name, part),
        )


def _told_trades(days: Sequence[date], tx: Transaction) -> str:
    """Instruction 2/2026, B.I.11: no download of what the continuous market has already sent."""
    if any(day >= delivery_day(tx.now) for day in days) and lag.current(tx):
        return (
            "The agent is connected to the continuous market, which sends these trades. OMIE's "
            "Terms of Use forbid downloading them again, so use market.trades()."
        )
    return ""


def _is_intraday(section: str) -> bool | None:
    said = names.plain(section)
    if "intradi" in said or "continu" in said:
        return True
    return False if "mercadodiario" in said else None
