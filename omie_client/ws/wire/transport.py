"""zeep's asynchronous transport, made to stream, to log no body and to know what has left."""

import asyncio
import contextlib
import importlib
import ssl
from collections.abc import Awaitable, Callable, Mapping
from http.cookiejar import CookieJar
from pathlib import Path
from typing import Any

import httpx
from zeep.transports import AsyncTransport

from omie_client.errors import OmieError, SettingsError
from omie_client.governor import Purpose, Turn
from omie_client.identity import Identity
from omie_client.settings import Settings
from omie_client.settings.connection import endpoint
from omie_client.ws.wire import failures
from omie_client.ws.wire.body import Body, CutOff, Unreadable
from omie_client.ws.wire.message import Message
from omie_client.ws.wire.reply import Received, bad_reply

_BATCH_BYTES = 1 << 20
_KEEP_ALIVE_SECONDS = 15.0
_GATEWAY_ERRORS = (502, 503, 504)
# How long a read that got no answer from OMIE itself may still be on its way there.
_STRAY_READ_SECONDS = 1.0
_NETWORK_ERRORS = (httpx.HTTPError, OSError)


class _Carrier(AsyncTransport):
    def __init__(self, client: httpx.AsyncClient) -> None:
        no_network = httpx.Client(transport=httpx.BaseTransport(), trust_env=False)
        super().__init__(client=client, wsdl_client=no_network)  # type: ignore[no-untyped-call]
        client.headers = httpx.Headers({"User-Agent": "omie-client", "Accept-Encoding": "gzip"})

    async def post(
        self,
        address: str,
        message: bytes,
        headers: Mapping[str, str],
        trace: Callable[[str, Any], Awaitable[None]] | None = None,
    ) -> httpx.Response:
        request = self.client.build_request(
            "POST", address, content=message, headers=headers, extensions={"trace": trace}
        )
        response: httpx.Response = await self.client.send(request, stream=True)
        return response


class Transport:
    """Making one blocks."""

    def __init__(self, settings: Settings, identity: Identity) -> None:
        self._settings = settings
        self._url = endpoint(settings)
        self._met = False
        context, cookies = identity.ssl_context(), CookieJar()
        timeout = httpx.Timeout(
            settings.ws_timeout_seconds, connect=settings.connect_timeout_seconds
        )

        def carrier(kept: int) -> _Carrier:
            limits = httpx.Limits(
                max_keepalive_connections=kept, keepalive_expiry=_KEEP_ALIVE_SECONDS
            )
            transport = httpx.AsyncHTTPTransport(
                verify=context, limits=limits, proxy=settings.ws_proxy or None, trust_env=False
            )
            return _Carrier(
                httpx.AsyncClient(
                    transport=transport, timeout=timeout, cookies=cookies, trust_env=False
                )
            )

        try:
            self._host = httpx.URL(self._url).netloc.decode()
            # A write takes a new connection. On a kept one that the server had just closed, it
            # would end as unknown although it never arrived.
            self._reads, self._writes = carrier(8), carrier(0)
        except (httpx.InvalidURL, ValueError):
            raise SettingsError("OMIE_WS_URL or OMIE_WS_PROXY is not a usable URL.") from None
        with contextlib.suppress(ImportError):
            # The first request would import it on the event loop.
            importlib.import_module("anyio._backends._asyncio")

    async def exchange(
        self, message: Message, turn: Turn[Any], what: str, folder: Path | None
    ) -> Received:
        read = turn.request.purpose == Purpose.READ
        left, response = False, None

        async def trace(event: str, about: Any) -> None:
            nonlocal left
            # A proxy's CONNECT passes here too.
            if (
                event == "http11.send_request_headers.started"
                and about["request"].method == b"POST"
            ):
                turn.ensure_held()
                left = True

        turn.ensure_held()
        if read:
            turn.hold_seconds = _STRAY_READ_SECONDS
        try:
            async with asyncio.timeout(self._settings.ws_total_timeout_seconds):
                carrier = self._reads if read else self._writes
                response = await carrier.post(self._url, message.content, message.headers, trace)
                self._met = True
                if response.status_code not in _GATEWAY_ERRORS:
                    turn.answered()
                return await self._receive(response, folder)
        except Unreadable as error:
            raise bad_reply(what, str(error), transient=isinstance(error, CutOff)) from None
        except _NETWORK_ERRORS as error:
            if response is None:
                raise failures.classify(
                    error, what, self._host, left=left, met=self._met
                ) from error
            raise _broken_off(error, what) from error
        finally:
            if response is not None:
                with contextlib.suppress(*_NETWORK_ERRORS):
                    await response.aclose()

    async def close(self) -> None:
        for carrier in (self._reads, self._writes):
            await carrier.client.aclose()

    async def _receive(self, response: httpx.Response, folder: Path | None) -> Received:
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
                await asyncio.to_thread(body.feed, b"".join(batch))
                batch, size = [], 0
        return await asyncio.to_thread(finish)


def _broken_off(error: Exception, what: str) -> OmieError:
    if isinstance(error, TimeoutError | httpx.TimeoutException):
        why = "it timed out halfway (OMIE_WS_TIMEOUT_SECONDS, OMIE_WS_TOTAL_TIMEOUT_SECONDS)"
        return bad_reply(what, why, transient=False)
    if isinstance(error, OSError) and not isinstance(error, ConnectionError | ssl.SSLError):
        return bad_reply(what, f"it cannot be kept on disk ({error.strerror})", transient=False)
    return bad_reply(what, "it is cut off, as the connection closed halfway", transient=True)
