"""Every error of the SDK.

A request that fails ends in one of four ways: `HeldBack`, `Rejected`, `NeverSent` or
`OutcomeUnknown`. Only after the last may OMIE have acted on it.
"""

from collections.abc import Iterable
from datetime import datetime
from typing import Any


class OmieError(Exception):
    """The root of the SDK's errors."""

    def __reduce__(self) -> tuple[Any, ...]:
        # Keyword-only arguments defeat the default, and errors cross process pools.
        return _rebuild, (type(self), self.args), self.__dict__


def _rebuild(kind: type[OmieError], args: tuple[Any, ...]) -> OmieError:
    error = kind.__new__(kind)
    error.args = args
    return error


class InvalidInput(OmieError, ValueError):
    """An argument or a file cannot be used. `problems` lists everything that is wrong with it."""

    def __init__(self, message: str, *, problems: Iterable[str] = ()) -> None:
        listed = tuple(problems)
        self.problems = listed or (message,)
        super().__init__("\n  ".join((message, *listed)))


class SettingsError(InvalidInput):
    """A setting is missing or wrong."""


class CertificateError(SettingsError):
    """The agent's certificate or key cannot be used."""


class HeldBack(OmieError):
    """A local rule kept the request from OMIE.

    `rule` names it. `retry_at` says when it will pass, if time alone can make it pass.
    """

    def __init__(self, message: str, *, rule: str, retry_at: datetime | None = None) -> None:
        super().__init__(message)
        self.rule = rule
        self.retry_at = retry_at


class Rejected(OmieError):
    """OMIE received the request and refused it, with this `code` and `text`.

    `transient` is true when the cause was the moment and not the request's content.
    """

    transient = False

    def __init__(self, message: str, *, code: str = "", text: str = "") -> None:
        super().__init__(message)
        self.code = code
        self.text = text


class Infringement(Rejected):
    """OMIE refused the request for breaking a real-time limit, and did not process it.

    `rule` is `minimum-time`, `exclusion`, `simultaneous-files`, `file-size` or `action-rate`.
    """

    transient = True

    def __init__(self, message: str, *, rule: str, code: str = "", text: str = "") -> None:
        super().__init__(message, code=code, text=text)
        self.rule = rule


class NotAvailableYet(Rejected):
    """OMIE has not published what was asked for (NO-DISPONIBLE)."""

    transient = True


class NeverSent(OmieError):
    """The request provably did not reach OMIE, so it is safe to send again."""


class UntrustedServer(NeverSent):
    """The server's certificate failed verification."""


class StoreError(NeverSent):
    """The shared store is down, full, damaged or newer, so nothing could be governed."""


class OutcomeUnknown(OmieError):
    """The request may have reached OMIE, and no usable reply came.

    `request_id` finds it in the journal. `references` names the offers or orders in doubt.
    """

    def __init__(
        self, message: str, *, request_id: str = "", references: Iterable[str] = ()
    ) -> None:
        super().__init__(message)
        self.request_id = request_id
        self.references = tuple(references)


class BadReply(OutcomeUnknown):
    """A reply came but cannot be read: an error page, a cut-off body, a missing field.

    `transient` is true when asking again may help, as after HTTP 503.
    """

    transient = False
