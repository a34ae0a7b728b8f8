"""Judges SOAP replies, live or recorded, with the real decoders."""

from collections.abc import Iterator, Sequence
from datetime import datetime, time, timedelta
from decimal import Decimal
from functools import partial
from typing import Any
from zoneinfo import ZoneInfo

from omie_client.doctor import skew, vocabulary
from omie_client.doctor.matching import pair
from omie_client.doctor.mic_replies import looks_like_seconds
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check, Difference, failed, from_error, passed, skipped, warned
from omie_client.errors import Infringement, OmieError, Rejected
from omie_client.formats.words import words
from omie_client.identity import EXPIRY_WARNING
from omie_client.market.table import Table
from omie_client.settings import Settings
from omie_client.ws import names
from omie_client.ws.general import User, _user
from omie_client.ws.queries import cells, limits
from omie_client.ws.wire import Reply, markup, times
from omie_client.ws.wire.error_classifier import ErrorClassifier
from omie_client.ws.wire.reply import Received, bad_reply, interpret

USER, TIME = "ConsultaDatosUsuario", "ConsultaFechaHora"
CHECKS = {
    USER: ("ws.agent", "ws.permissions"),
    TIME: ("ws.clock",),
    "8100": ("ws.8100",),
    "8101": ("ws.8101",),
}
UNREADABLE = (ValueError, ArithmeticError, LookupError, TypeError)

_COLUMNS = {
    "8100": ("CdConsult", "HoraIni", "HoraFin", "TipoAcceso"),
    "8101": ("CdConsult", "TMinCert", "TMinAge", "TipoAcceso"),
}
_SIGNATURE = ("OMIE_WS_SIGNATURE", "OMIE_WS_SIGNATURE_HASH", "OMIE_WS_SIGN_READS")
_MARKETS = {"RMD": "the day-ahead market", "RMI": "the intraday auctions"}
_HOUR_SECONDS, _ZONE_TOLERANCE_SECONDS, _FARTHEST_ZONE_HOURS = 3600, 60, 12


def checks(settings: Settings, exchanges: Sequence[Exchange]) -> Iterator[Check]:
    for exchange in exchanges:
        if exchange.api == "ws" and exchange.name in CHECKS:
            try:
                yield from _judge(exchange, settings)
            except OmieError as error:
                yield from unanswered(exchange.name, error)
            except UNREADABLE as error:
                cause = bad_reply(exchange.name, str(error).rstrip("."), transient=False)
                yield from unanswered(exchange.name, cause)


def unanswered(name: str, error: OmieError) -> list[Check]:
    keys: tuple[str, ...] = ()
    if isinstance(error, Rejected) and not isinstance(error, Infringement):
        if {"firma", "signature", "assinatura"} & {*words(error.text)}:
            keys = _SIGNATURE
        elif error.code.startswith("HTTP"):
            keys = ("OMIE_CERT",)
        elif name.isdigit() and ":" not in error.code:
            keys = ("OMIE_WS_SUCCESS_CODES", "OMIE_WS_WORDING", "OMIE_CERT")
        else:
            keys = ("OMIE_WS_OPERATIONS", "OMIE_WS_SCHEMAS", *_SIGNATURE)
    elif "HTTP 404" in str(error):
        keys = ("OMIE_WS_URL",)
    first, *others = CHECKS[name]
    return [from_error(first, error, *keys), *(skipped(o, f"{first} failed.") for o in others)]


def reply_of(exchange: Exchange, settings: Settings) -> Reply:
    received = Received(exchange.http_status, exchange.reply.encode())
    what = f"query {exchange.name}" if exchange.name.isdigit() else exchange.name
    return interpret(received, what, ErrorClassifier(settings), write=False)


def table_of(reply: Reply, settings: Settings) -> Table:
    return Table(*cells.read(reply, ZoneInfo(settings.ws_zone))[:2])


def time_of(reply: Reply, settings: Settings, near: datetime) -> datetime:
    read = partial(times.moment_near, ZoneInfo(settings.ws_zone), near)
    return markup.attribute(reply.payload("FechaHora"), "v", read)


def _judge(exchange: Exchange, settings: Settings) -> list[Check]:
    reply = reply_of(exchange, settings)
    if exchange.name == USER:
        user = _user(reply)
        return [_agent(user, settings), _permissions(user, exchange.received_at)]
    if exchange.name == TIME:
        return [_clock(reply, exchange, settings)]
    return [_limits(exchange.name, table_of(reply, settings), settings)]


def _agent(user: User, settings: Settings) -> Check:
    if user.agent.upper() == settings.agent:
        return passed("ws.agent", f"OMIE knows the certificate as agent {user.agent}.")
    problem = f"It is {settings.agent}. Limits are shared by agent, so it must be OMIE's code."
    sent = (f"CodAgente = {user.agent}",)
    difference = Difference("OMIE_AGENT", problem, sent, user.agent, alternatives=("OMIE_CERT",))
    return failed("ws.agent", "The certificate belongs to another agent.", [difference], 2)


def _permissions(user: User, now: datetime) -> Check:
    name, today = "ws.permissions", now.date()
    granted = ", ".join(f"{code}={level}" for code, level in user.permissions.items())
    sent = (
        f"PerfilTarjeta = {'A' if user.can_update else 'not A'}",
        f"Permisos = {granted}",
        f"Validez = {user.valid_from} to {user.valid_until}",
    )
    card = [Difference("OMIE_CERT", "Ask OMIE to change this card, or use another.", sent)]
    if not user.valid_from <= today <= user.valid_until:
        return failed(name, "OMIE's record of the card is not in force.", card)
    if not user.can_update:
        return warned(name, "The card is read-only: it can query, and cannot offer.", card)
    if barred := [text for code, text in _MARKETS.items() if user.permissions.get(code) != "M"]:
        return warned(name, f"The card may not modify in {' or '.join(barred)}.", card)
    if user.valid_until - today < EXPIRY_WARNING:
        return warned(name, f"OMIE's record of the card ends on {user.valid_until}.", card)
    return passed(name, f"The card may update: {granted}.")


def _clock(reply: Reply, exchange: Exchange, settings: Settings) -> Check:
    reported = time_of(reply, settings, exchange.received_at)
    ahead = skew.seconds_ahead(reported, exchange)
    hours = round(ahead / _HOUR_SECONDS)
    whole = abs(ahead - hours * _HOUR_SECONDS) < _ZONE_TOLERANCE_SECONDS
    if isinstance(reported.tzinfo, ZoneInfo) and whole and 0 < abs(hours) <= _FARTHEST_ZONE_HOURS:
        offset = (reported.utcoffset() or timedelta()) // timedelta(hours=1) + hours
        problem = (
            f"Read in {settings.ws_zone}, the time is {abs(hours)} h off. It fits UTC{offset:+}, "
            "unless this host's clock is wrong. Prefer a named zone if OMIE keeps summer time."
        )
        sent = (f"FechaHora = {reported.replace(tzinfo=None).isoformat()}",)
        zone = Difference("OMIE_WS_ZONE", problem, sent, f"Etc/GMT{-offset:+}")
        return failed("ws.clock", "OMIE's time has no offset, and is in another zone.", [zone])
    return skew.judge("ws.clock", reported, exchange, settings)


def _limits(code: str, table: Table, settings: Settings) -> Check:
    name = f"ws.{code}"
    if not table:
        return passed(name, "No rows, so the names of its columns were not compared.")
    differences = list(_columns(code, table, settings))
    if any(not each.entry.endswith("TipoAcceso") for each in differences):
        return failed(name, "Its columns have other names, so it cannot be enforced.", differences)
    if code == "8100":
        count = sum(map(len, limits.read_exclusions(table, settings).values()))
        summary = f"{count} exclusion periods, taken to be in {settings.exclusion_zone}."
    else:
        found = limits.read_minimum_times(table, settings)
        longest = max(map(max, found.values()), default=0.0)
        summary = f"{len(found)} minimum times, of up to {longest:g} s."
        in_ms = settings.ws_minimum_time_unit == "ms"
        if looks_like_seconds([longest]) if in_ms else longest >= _HOUR_SECONDS:
            problem = "Those of Instruction 1/2022 are 1 to 10 s, so the unit seems to be another."
            sent = (f"the largest is {longest * (1000 if in_ms else 1):g}",)
            unit = Difference("OMIE_WS_MINIMUM_TIME_UNIT", problem, sent, "s" if in_ms else "ms")
            return failed(name, summary, [*differences, unit])
    return warned(name, summary, differences) if differences else passed(name, summary)


def _columns(code: str, table: Table, settings: Settings) -> Iterator[Difference]:
    found = {
        assumed: names.match(
            table.columns,
            names.real(settings, int(code), assumed),
            *([] if assumed == "TipoAcceso" else [assumed]),
        )
        for assumed in _COLUMNS[code]
    }
    missed = [assumed for assumed, column in found.items() if column is None]
    unused = {c: table.column(c) for c in table.columns if c not in found.values()}
    paired = pair({(a, c): _score(a, c, values) for a in missed for c, values in unused.items()})
    for assumed in missed:
        column = paired.get(assumed)
        if column is None and assumed == "TipoAcceso":
            continue  # Without it every row binds, which errs on the safe side.
        shown = [column] if column else [each for each in unused if each not in paired.values()]
        sent = tuple(f"{each} = {str(unused[each][0])[:60]}" for each in shown)
        problem = f"Query {code} has no column {names.real(settings, int(code), assumed)}."
        yield Difference("OMIE_WS_NAMES", problem, sent, column, f"{code}.{assumed}")


def _score(assumed: str, column: str, values: Sequence[Any]) -> float:
    given = [value for value in values if value is not None]
    likeness = vocabulary.likeness(assumed, column)
    if assumed == "TipoAcceso":
        return likeness + 3 * any(str(value).upper() in ("WEB", "AMBAS") for value in given)
    kind = time if assumed.startswith("Hora") else int | Decimal
    return likeness + 0.05 if given and all(isinstance(value, kind) for value in given) else 0.0
