"""zeep's asynchronous transport, over connections that stream and know what has left."""

import asyncio
import contextlib
import importlib
import logging
import re
import ssl
from collections.abc import Awaitable, Callable
from contextvars import ContextVar
from dataclasses import dataclass, field
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from functools import partial
from http.cookiejar import CookieJar
from pathlib import Path
from typing import Any

import httpx
from zeep.transports import AsyncTransport

from omie_client import network, workers
from omie_client.errors import CertificateError, OmieError, SettingsError
from omie_client.governor import Permit, Purpose
from omie_client.identity import Identity
from omie_client.log import guarding
from omie_client.settings import Settings
from omie_client.settings.connection import endpoint
from omie_client.ws.wire import early_reply, failures
from omie_client.ws.wire.body import Body, CutOff, Unreadable
from omie_client.ws.wire.message import Message
from omie_client.ws.wire.reply import Received, bad_reply

_BATCH_BYTES = 1 << 20
_KEEP_ALIVE_SECONDS = 15.0
_GATEWAY_ERRORS = range(502, 600)
_COME_BACK_LATER = (429, 503)
# How long a read may still be on its way to OMIE after its connection ended or a gateway
# answered. Silence sets no such bound, so a read that times out keeps its whole lease.
_STRAY_READ_SECONDS = 1.0
_NETWORK_ERRORS = (httpx.HTTPError, OSError)


@dataclass
class _Exchange:
    """What zeep's `post` has no arguments for, and what has become of the request so far."""

    permit: Permit[Any]
    receive: Callable[[httpx.Response], Awaitable[Received]]
    large: bool
    cleanup: contextlib.ExitStack = field(default_factory=contextlib.ExitStack)
    left: bool = False
    replied: bool = False
    unconnected: bool = False

    async def trace(self, event: str, about: Any) -> None:
        self.unconnected |= event == "connection.connect_tcp.failed"
        if event == "connection.connect_tcp.complete" and self.large:
            early_reply.listen(about["return_value"], self.cleanup)
        # A proxy's CONNECT passes here too.
        if event == "http11.send_request_headers.started" and about["request"].method == b"POST":
            self.permit.ensure_held()
            self.left = True

    def note_arrival_is_bounded(self) -> None:
        if self.permit.request.purpose == Purpose.READ:
            self.permit.hold_seconds = _STRAY_READ_SECONDS


_EXCHANGE: ContextVar[_Exchange] = ContextVar("exchange")


class _Connections(network.HttpTransport):
    """Takes a reply's body as it streams in, since zeep would hold any size of it in memory."""

    async def handle_async_request(self, request: httpx.Request) -> httpx.Response:
        exchange = _EXCHANGE.get()
        request.extensions["trace"] = exchange.trace
        response = await super().handle_async_request(request)
        try:
            exchange.replied = True
            if response.status_code in _GATEWAY_ERRORS:
                exchange.note_arrival_is_bounded()
            elif exchange.permit.request.purpose == Purpose.READ:
                exchange.permit.answered()  # A write is answered only by what its reply says.
            if response.status_code in _COME_BACK_LATER:
                now = exchange.permit.clock.now()
                exchange.permit.retry_after_seconds = _retry_after(response.headers, now)
            received = await exchange.receive(response)
        finally:
            with contextlib.suppress(*_NETWORK_ERRORS):
                await response.aclose()
        cookies = [pair for pair in response.headers.raw if pair[0].lower() == b"set-cookie"]
        return httpx.Response(received.status, headers=cookies, extensions={"received": received})


def _retry_after(headers: httpx.Headers, now: datetime) -> float:
    """RFC 9110, 10.2.3: seconds or a date. A date is on the server's clock."""

    def moment(text: str) -> datetime:
        read = parsedate_to_datetime(text)
        return read if read.tzinfo else read.replace(tzinfo=UTC)

    said = headers.get("Retry-After", "").strip()
    if re.fullmatch(r"[0-9]+(\.[0-9]+)?", said):
        return float(said)
    with contextlib.suppress(ValueError, OverflowError):
        now = moment(headers.get("Date", ""))
    try:
        return max(0.0, (moment(said) - now).total_seconds())
    except (ValueError, OverflowError):
        return 0.0


def _carrier(client: httpx.AsyncClient) -> Any:
    no_network = httpx.Client(transport=httpx.BaseTransport(), trust_env=False)
    carrier = AsyncTransport(client, no_network)  # type: ignore[no-untyped-call]
    # zeep's own logger would be given every offer.
    carrier.logger = logging.Logger(__name__, logging.CRITICAL)
    client.headers = httpx.Headers({"User-Agent": "omie-client", "Accept-Encoding": "gzip"})
    return carrier


class Transport:
    """Making one blocks."""

    def __init__(self, settings: Settings, identity: Identity) -> None:
        self.identity = identity
        self._settings = settings
        self._url = endpoint(settings)
        self._met = False
        context, cookies = identity.ssl_context(), CookieJar()
        timeout = httpx.Timeout(
            settings.ws_timeout_seconds, connect=settings.connect_timeout_seconds
        )

        def carrier(kept: int) -> Any:
            limits = httpx.Limits(
                max_keepalive_connections=kept, keepalive_expiry=_KEEP_ALIVE_SECONDS
            )
            transport = _Connections(context, limits=limits, proxy=settings.ws_proxy or None)
            return _carrier(
                httpx.AsyncClient(
                    transport=transport, timeout=timeout, cookies=cookies, trust_env=False
                )
            )

        try:
            self._host = httpx.URL(self._url).netloc.decode()
            self._proxy = httpx.URL(settings.ws_proxy or "").netloc.decode()
            # A write takes a new connection. On a kept one that the server had just closed, it
            # would end as unknown although it never arrived.
            self._reads, self._writes = carrier(8), carrier(0)
        except (httpx.InvalidURL, ValueError):
            raise SettingsError("OMIE_WS_URL or OMIE_WS_PROXY is not a usable URL.") from None
        with contextlib.suppress(ImportError):
            # The first request would import it on the event loop.
            importlib.import_module("anyio._backends._asyncio")

    async def exchange(
        self, message: Message, permit: Permit[Any], what: str, folder: Path | None
    ) -> Received:
        try:
            self.identity.check_valid(permit.clock.now())
        except CertificateError as invalid:
            if permit.request.purpose != Purpose.CANCEL:
                raise failures.RefusedCertificate(f"{what} was not sent. {invalid}") from None
            # This host's clock may be what is wrong, so a cancellation still tries.
            try:
                return await self._post(message, permit, what, folder)
            except OmieError as error:
                error.args = (f"{error} {invalid}",)
                raise
        return await self._post(message, permit, what, folder)

    async def _post(
        self, message: Message, permit: Permit[Any], what: str, folder: Path | None
    ) -> Received:
        read, size = permit.request.purpose == Purpose.READ, len(message.content)
        carrier = self._reads if read else self._writes
        large = not read and size > failures.LARGE_BYTES
        exchange = _Exchange(permit, partial(self._receive, folder=folder), large)
        permit.ensure_held()
        token = _EXCHANGE.set(exchange)
        try:
            async with asyncio.timeout(self._settings.ws_total_timeout_seconds):
                with guarding(*network.HTTP_LOGGERS), exchange.cleanup:
                    response = await carrier.post(self._url, message.content, message.headers)
        except Unreadable as error:
            raise bad_reply(what, str(error), transient=isinstance(error, CutOff)) from None
        except _NETWORK_ERRORS as error:
            if exchange.replied:
                raise _broken_off(error, what) from error
            if not failures.timed_out(error):
                exchange.note_arrival_is_bounded()
            if self._proxy and (exchange.unconnected or isinstance(error, httpx.ProxyError)):
                raise failures.of_proxy(error, what, self._host, self._proxy) from error
            left, met = exchange.left, self._met
            raise failures.classify(
                error, what, self._host, left=left, met=met, size=size
            ) from error
        finally:
            _EXCHANGE.reset(token)
            self._met |= exchange.replied
        received: Received = response.extensions["received"]
        return received

    async def close(self) -> None:
        with guarding(*network.HTTP_LOGGERS):
            for carrier in (self._reads, self._writes):
                await carrier.aclose()

    async def _receive(self, response: httpx.Response, folder: Path | None) -> Received:
        if response.status_code == httpx.codes.REQUEST_ENTITY_TOO_LARGE:
            return Received(response.status_code, b"")  # A reset may have cut its page short.
        kind, encoding = (response.headers.get(f"Content-{n}", "") for n in ("Type", "Encoding"))
        body = Body(kind, encoding, self._settings, folder)
        batch: list[bytes] = []
        size = 0

        def finish() -> Received:
            body.feed(b"".join(batch))
            return Received(response.status_code, body.finish(), body.charset, body.parts)

        async for chunk in response.aiter_raw():
            batch.append(chunk)
            size += len(chunk)
            if size >= _BATCH_BYTES:
                await workers.at_once(body.feed, b"".join(batch))
                batch, size = [], 0
        return await workers.at_once(finish)


def _broken_off(error: Exception, what: str) -> OmieError:
    if failures.timed_out(error):
        why = "it timed out halfway (OMIE_WS_TIMEOUT_SECONDS, OMIE_WS_TOTAL_TIMEOUT_SECONDS)"
        return bad_reply(what, why, transient=False)
    if isinstance(error, OSError) and not isinstance(error, ConnectionError | ssl.SSLError):
        return bad_reply(what, f"it cannot be kept on disk ({error.strerror})", transient=False)
    return bad_reply(what, "it is cut off, as the connection closed halfway", transient=True)
