"""What a failure of the connection proves about the request."""

import os
import ssl

from omie_client import network
from omie_client.errors import (
    CertificateError,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    UntrustedServer,
)

LARGE_BYTES = 1 << 16
"""From here on, a web server may refuse a request for its size."""

# A server sends these only while it judges the client's certificate, before it reads a request.
_CERTIFICATE_ALERTS = (
    *("ALERT_BAD_CERTIFICATE", "ALERT_CERTIFICATE_", "ALERT_UNSUPPORTED_CERTIFICATE"),
    *("ALERT_UNKNOWN_CA", "ALERT_ACCESS_DENIED"),
)


class RefusedCertificate(CertificateError, NeverSent):
    """The agent's certificate has expired, or the server ended the TLS handshake over it."""


def classify(
    error: BaseException, what: str, host: str, *, left: bool, met: bool, size: int = 0
) -> OmieError:
    """`left`: a byte of the request may have left. `met`: this server has answered before."""
    for cause in network.causes(error):
        if isinstance(cause, ssl.SSLCertVerificationError) and not left:
            return UntrustedServer(
                f"{what} was not sent, because the certificate of {host} is not trusted "
                f"({cause.verify_message}). {network.advice_on(cause)}"
            )
        reason = getattr(cause, "reason", None) if isinstance(cause, ssl.SSLError) else None
        if reason and any(alert in reason for alert in _CERTIFICATE_ALERTS):
            return RefusedCertificate(
                f"{what} was not sent, because {host} refused the agent's certificate ({reason}). "
                + _advice_on_alert(reason)
            )
    why = _why(error)
    if not left:
        proxied = os.environ.get("HTTPS_PROXY") or os.environ.get("https_proxy")
        hint = " HTTPS_PROXY is not used: set OMIE_WS_PROXY for a proxy." if proxied else ""
        return NeverSent(f"{what} was not sent: cannot connect to {host} ({why}).{hint}")
    if timed_out(error):
        hint = " The limits are OMIE_WS_TIMEOUT_SECONDS and OMIE_WS_TOTAL_TIMEOUT_SECONDS."
    elif size > LARGE_BYTES:
        hint = (
            " Some servers hang up like this on a request that is too large, and this one has "
            f"{size // 1000:,} kB. For offers, try a lower OMIE_MAX_OFFERS_PER_FILE."
        )
    else:
        hint = "" if met else " Some servers hang up like this on a certificate that they refuse."
    return OutcomeUnknown(f"{what} may have reached {host}, and no reply came ({why}).{hint}")


def of_proxy(error: BaseException, what: str, host: str, proxy: str) -> NeverSent:
    return NeverSent(
        f"{what} was not sent: the proxy {proxy} is down, or opens no tunnel to {host} "
        f"({_why(error)}). Check it, and OMIE_WS_PROXY."
    )


def timed_out(error: BaseException) -> bool:
    causes = network.causes(error)
    return any(isinstance(c, TimeoutError) or "Timeout" in type(c).__name__ for c in causes)


def _why(error: BaseException) -> str:
    if timed_out(error):
        return "timed out"
    said = [str(cause) for cause in network.causes(error) if str(cause)]
    return said[-1].rstrip(".") if said else "the connection closed"


def _advice_on_alert(reason: str) -> str:
    if "EXPIRED" in reason:
        return "It has expired. Save its renewal over the file of OMIE_CERT."
    advice = "Check that OMIE_CERT is the one issued for this system, and is not revoked."
    if "UNKNOWN_CA" in reason:
        advice += " The file may also lack the intermediate certificate that issued it."
    return advice
