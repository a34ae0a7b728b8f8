"""The HTTPS login that gives the broker's user and password."""

import base64
import contextlib
import ssl
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any

import httpx

from omie_client import network
from omie_client.errors import BadReply, NeverSent, Rejected, UntrustedServer
from omie_client.log import guarding
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Maybe, Reader, Scalar, Shape, parse
from omie_client.settings import Settings

_MAX_REPLY_BYTES = 1_000_000
_BUSY = (408, 425, 429)


@dataclass(frozen=True)
class Credentials:
    agent: str
    user: str
    password: str = field(repr=False)
    queue: str | None = None
    text_fields: tuple[str, ...] = ()
    """The paths of the answer's texts, among which a diagnosis looks for a queue."""


def read_credentials(body: bytes, profile: Profile) -> Credentials:
    what = "The MIC login's reply"
    fields: dict[str, Any] = dict.fromkeys(("agent", "user", "password"), Scalar(str))
    fields["queue"] = Scalar(str) if profile["login.queue"] else Maybe(Scalar(str))
    found = Reader(Shape("login", Credentials, fields), profile).read(body, what)
    return replace(found, text_fields=tuple(_texts(parse(body, what), "")))


def _texts(node: Any, prefix: str) -> Iterator[str]:
    for name, value in node.items() if isinstance(node, dict) and prefix.count(".") < 4 else ():
        yield from [prefix + name] if isinstance(value, str) else _texts(value, f"{prefix}{name}.")


async def log_in(settings: Settings, context: ssl.SSLContext, profile: Profile) -> Credentials:
    app_id = base64.b64encode(str(settings.mic_app_id).encode()).decode()
    url = f"{str(settings.mic_login_url).rstrip('/')}/{app_id}"
    body = b""
    sockets = contextlib.AsyncExitStack()
    sockets.enter_context(guarding(*network.HTTP_LOGGERS))

    async def keep_socket(event: str, info: dict[str, Any]) -> None:
        # httpx leaves it open if this task is cancelled during the TLS handshake.
        if event == "connection.connect_tcp.complete":
            sockets.push_async_callback(info["return_value"].aclose)

    try:
        # The broker is reached directly on the same host, so a proxy for the login is of no use.
        async with (
            sockets,
            httpx.AsyncClient(
                transport=network.HttpTransport(context),
                timeout=settings.connect_timeout_seconds,
                trust_env=False,
            ) as client,
            client.stream("GET", url, extensions={"trace": keep_socket}) as response,
        ):
            _check_status(response.status_code)
            async for chunk in response.aiter_bytes():
                if len(body := body + chunk) > _MAX_REPLY_BYTES:
                    raise BadReply("The MIC login's reply is too large. Check OMIE_MIC_LOGIN_URL.")
    except (httpx.HTTPError, OSError) as error:
        raise unreachable("The MIC's login (OMIE_MIC_LOGIN_URL)", error) from None
    return read_credentials(body, profile)


def unreachable(what: str, error: BaseException) -> NeverSent:
    for cause in network.causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return UntrustedServer(
                f"{what} has a certificate that is not trusted ({cause.verify_message}). "
                + network.advice_on(cause)
            )
    return NeverSent(
        f"{what} cannot be reached: {str(error) or type(error).__name__}. Check the address and "
        "the network, and that OMIE accepts this certificate."
    )


def _check_status(status: int) -> None:
    if status >= 500 or status in _BUSY:
        raise NeverSent(f"The MIC's login is unavailable (HTTP {status}). Try again later.")
    if status != 200:
        raise Rejected(
            f"The MIC refused the login (HTTP {status}). Check OMIE_MIC_LOGIN_URL and "
            "OMIE_MIC_APP_ID, and that this certificate may use the application.",
            code=str(status),
        )
