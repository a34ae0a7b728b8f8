"""What a failure of the connection proves about the request."""

import os
import ssl
from collections.abc import Iterator

from omie_client.errors import (
    CertificateError,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    UntrustedServer,
)

# A server sends these only while it judges the client's certificate, before it reads a request.
_CERTIFICATE_ALERTS = (
    *("ALERT_BAD_CERTIFICATE", "ALERT_CERTIFICATE_", "ALERT_UNSUPPORTED_CERTIFICATE"),
    *("ALERT_UNKNOWN_CA", "ALERT_ACCESS_DENIED"),
)


class RefusedCertificate(CertificateError, NeverSent):
    """The server ended the TLS handshake over the agent's certificate."""


def classify(error: BaseException, what: str, host: str, *, left: bool, met: bool) -> OmieError:
    """`left`: a byte of the request may have left. `met`: this server has answered before."""
    causes = list(_causes(error))
    for cause in causes:
        if isinstance(cause, ssl.SSLCertVerificationError) and not left:
            return UntrustedServer(
                f"{what} was not sent, because the certificate of {host} is not trusted "
                f"({cause.verify_message}). Check the address, and point OMIE_CA_BUNDLE at the "
                "roots that OMIE gave you."
            )
        reason = getattr(cause, "reason", None) if isinstance(cause, ssl.SSLError) else None
        if reason and any(alert in reason for alert in _CERTIFICATE_ALERTS):
            return RefusedCertificate(
                f"{what} was not sent, because {host} refused the agent's certificate ({reason}). "
                "Check that OMIE_CERT is the one issued for this system, and is not revoked."
            )
    said = next((str(cause) for cause in reversed(causes) if str(cause)), "the connection closed")
    why = "timed out" if timed_out(error) else said.rstrip(".")
    if not left:
        proxied = os.environ.get("HTTPS_PROXY") or os.environ.get("https_proxy")
        hint = " HTTPS_PROXY is not used: set OMIE_WS_PROXY for a proxy." if proxied else ""
        return NeverSent(f"{what} was not sent: cannot connect to {host} ({why}).{hint}")
    if timed_out(error):
        hint = " The limits are OMIE_WS_TIMEOUT_SECONDS and OMIE_WS_TOTAL_TIMEOUT_SECONDS."
    else:
        hint = "" if met else " Some servers hang up like this on a certificate that they refuse."
    return OutcomeUnknown(f"{what} may have reached {host}, and no reply came ({why}).{hint}")


def timed_out(error: BaseException) -> bool:
    return any(isinstance(c, TimeoutError) or "Timeout" in type(c).__name__ for c in _causes(error))


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    seen: set[int] = set()
    while error is not None and id(error) not in seen:
        seen.add(id(error))
        yield error
        error = error.__cause__ or error.__context__
