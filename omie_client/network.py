"""Connections that need no thread of the bot's, and deliver nothing once they are given up."""

import asyncio
import contextlib
import ipaddress
import os
import socket
import ssl
import struct
import sys
from collections.abc import Awaitable, Callable, Iterable, Iterator
from typing import Any, TypeVar

import httpcore
import httpx

from omie_client import workers

T = TypeVar("T")

HTTP_LOGGERS = ("httpx", "httpcore.connection", "httpcore.http11", "httpcore.proxy")

_NO_LINGER = struct.pack("HH" if sys.platform == "win32" else "ii", 1, 0)
_LOOKUP_PATIENCE_SECONDS = 2.0
_ADDRESS_PATIENCE_SECONDS = 2.0
_known_addresses: dict[str, list[str]] = {}
_failed_addresses: set[str] = set()
_inodes: dict[int, int] = {}

_CHECK_CLOCK = "It is outside its dates. Check this host's clock, and tell OMIE if that is right."
_CHECK_ADDRESS = "It was issued for another name. Check the address."
_ADD_ISSUER = (
    "Its issuer is unknown here: the root is missing, or the server sends no intermediate "
    "certificate. Put both, as OMIE gave them, in OMIE_CA_BUNDLE."
)
# By OpenSSL's X509_V_ERR codes.
_ADVICE = {
    2: "OMIE_CA_BUNDLE has an intermediate certificate without the root above it. Add the root.",
    9: _CHECK_CLOCK,
    10: _CHECK_CLOCK,
    20: _ADD_ISSUER,
    21: _ADD_ISSUER,
    62: _CHECK_ADDRESS,
    64: _CHECK_ADDRESS,
}


def advice_on(error: ssl.SSLCertVerificationError) -> str:
    """What to do about a server's certificate that failed verification."""
    usual = "Check the address, and point OMIE_CA_BUNDLE at the roots that OMIE gave you."
    return _ADVICE.get(error.verify_code, usual)


def causes(error: BaseException | None) -> Iterator[BaseException]:
    """An error and those that led to it."""
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__


def abort_on_close(connection: socket.socket) -> None:
    """Have the kernel drop what is unsent when the socket closes, or its process is killed.

    After a plain close it goes on retransmitting for minutes, and an offer that was given up on
    can land on top of its correction.
    """
    with contextlib.suppress(OSError):
        connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, _NO_LINGER)
        _inodes[connection.fileno()] = os.fstat(connection.fileno()).st_ino


def _let_go_in_child() -> None:
    """A forked child's copy would keep a socket open after its owner has closed it."""
    for descriptor, inode in _inodes.items():
        with contextlib.suppress(OSError):
            if os.fstat(descriptor).st_ino == inode:
                # The number stays taken, since an inherited object may still close it.
                with socket.socket() as blank:
                    os.dup2(blank.fileno(), descriptor, inheritable=False)
    _inodes.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_let_go_in_child)


async def open_socket(host: str, port: int) -> socket.socket:
    """A connected socket for asyncio, which aborts when it closes."""

    async def attempt(address: str) -> socket.socket:
        with contextlib.ExitStack() as undo:
            family = socket.AF_INET6 if ":" in address else socket.AF_INET
            connection = undo.enter_context(socket.socket(family, proto=socket.IPPROTO_TCP))
            connection.setblocking(False)
            await asyncio.get_running_loop().sock_connect(connection, (address, port))
            undo.pop_all()
        abort_on_close(connection)
        return connection

    return await _connect(host, attempt, None)


async def _connect(host: str, attempt: Callable[[str], Awaitable[T]], seconds: float | None) -> T:
    """Try each address of `host` in turn, those that failed before last. Raises `OSError`."""
    async with asyncio.timeout(seconds):
        found = await _addresses(host)
        *others, last = sorted(found, key=lambda address: address in _failed_addresses)
        for address in others:
            try:
                async with asyncio.timeout(_ADDRESS_PATIENCE_SECONDS):
                    return await attempt(address)
            except (OSError, httpcore.ConnectError):
                _failed_addresses.add(address)
        connected = await attempt(last)
        _failed_addresses.discard(last)
        return connected


async def _addresses(host: str) -> list[str]:
    """While the name service fails, the last answer serves: TLS still verifies the server."""
    with contextlib.suppress(ValueError):
        return [str(ipaddress.ip_address(host))]
    known = _known_addresses.get(host)
    try:
        async with asyncio.timeout(_LOOKUP_PATIENCE_SECONDS if known else None):
            found = await workers.at_once(socket.getaddrinfo, host, None, type=socket.SOCK_STREAM)
    except OSError:
        if known:
            return known
        raise
    _known_addresses[host] = list(dict.fromkeys(str(each[4][0]) for each in found))
    return _known_addresses[host]


class _Backend(httpcore.AsyncNetworkBackend):
    async def connect_tcp(
        self,
        host: str,
        port: int,
        timeout: float | None = None,
        local_address: str | None = None,
        socket_options: Iterable[Any] | None = None,
    ) -> httpcore.AsyncNetworkStream:
        backend: Any = httpcore.AnyIOBackend()
        try:
            stream: httpcore.AsyncNetworkStream = await _connect(
                host, lambda address: backend.connect_tcp(address, port), timeout
            )
        except TimeoutError as error:
            raise httpcore.ConnectTimeout from error
        except OSError as error:
            raise httpcore.ConnectError(str(error)) from error
        abort_on_close(stream.get_extra_info("socket"))
        return stream


class HttpTransport(httpx.AsyncHTTPTransport):
    """httpx's transport, over such connections."""

    def __init__(self, context: ssl.SSLContext, **options: Any) -> None:
        super().__init__(verify=context, trust_env=False, **options)
        # httpx has no argument for it, and its socket options do not reach a proxy's tunnel.
        self._pool._network_backend = _Backend()
