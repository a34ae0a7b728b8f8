"""What a caller tells the governor about a request, and what it gets back."""

import secrets
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any, Generic, Literal, TypeVar

from omie_client.clock import Clock
from omie_client.errors import Infringement, NeverSent, Rejected
from omie_client.governor.pauses import BackOff
from omie_client.store import Transaction

A = TypeVar("A")
R = TypeVar("R")


class Purpose(StrEnum):
    READ = "read"
    WRITE = "write"
    CANCEL = "cancel"


class Outcome(StrEnum):
    ANSWERED = "answered"
    REJECTED = "rejected"
    INFRINGEMENT = "infringement"
    NEVER_SENT = "never_sent"
    UNKNOWN = "unknown"

    @classmethod
    def of(cls, error: BaseException | None) -> "Outcome":
        """Whatever is not proven to be something else is unknown."""
        if error is None:
            return cls.ANSWERED
        if isinstance(error, Rejected):
            return cls.INFRINGEMENT if isinstance(error, Infringement) else cls.REJECTED
        return cls.NEVER_SENT if isinstance(error, NeverSent) else cls.UNKNOWN


@dataclass(frozen=True, slots=True)
class Question:
    """What rule `unchanged` needs to know of a request."""

    key: str
    """Equal for reads that ask the same."""
    pauses: BackOff
    news: Sequence[str] = ()
    """The keys whose replies could change the answer. With any, a gate could too."""
    known: str = ""
    """Why asking again is needless whatever the answer, if it is."""
    told: Callable[[Transaction], str] | None = None
    """Says why even the first asking is needless, if it is."""
    announced: bool = False
    """It asks for a file that OMIE has announced, which ends a wait for it to be available."""
    content: str = ""
    """Of a write, which is needless only if it equals the last one with this key."""


@dataclass(slots=True)
class Request:
    """One attempt at sending. A retry is a new `Request`."""

    api: Literal["ws", "mic"]
    name: str
    """The query's code, the SOAP operation or the message type: what OMIE counts time by."""
    purpose: Purpose = Purpose.READ
    detail: dict[str, Any] = field(default_factory=dict)
    """Goes to the journal. `admit` may add to it."""
    fingerprint: str = ""
    """Equal for requests with equal content. Without it, no repeat or rejection is tracked."""
    force: bool = False
    """Send it at once, although OMIE rejected the same content or it would be slowed down."""
    paced: bool = False
    """It can be slowed down. What cancels, or settles a doubt, never is."""
    question: Question | None = None
    slack: Callable[[Transaction], float] | None = None
    """For how many more seconds it may be slowed down at most."""
    wait: bool = False
    """Wait for the end of a hold-back that time alone ends, such as an exclusion period."""
    lane: bool = False
    """Take the agent's offer lane, which has no minimum time."""
    unlisted_seconds: float = 1.0
    """The minimum time if OMIE's list is known and does not have `name`."""
    checks: Sequence[Callable[[Transaction], None]] = ()
    """More rules, run before and after waiting. Each may raise `HeldBack`."""
    id: str = field(default_factory=lambda: secrets.token_hex(12))

    def __post_init__(self) -> None:
        # Callers may leave this prefix out, and an operation needs one key and one journal name.
        if self.api == "ws":
            self.name = self.name.removeprefix("Servicio")

    @property
    def label(self) -> str:
        return f"query {self.name}" if self.name.isdigit() else self.name


class ClientClosed(NeverSent):
    """Trying again cannot help."""


class NothingToSend(Exception):
    """Raised by `admit` to give up the turn. Its writes are kept; no request is journalled."""


@dataclass(slots=True)
class Permit(Generic[A]):
    """The right to send one request now."""

    request: Request
    admitted: A
    """What `admit` returned. None for a cancellation that goes without the store."""
    clock: Clock
    held_until: float
    recorded: bool = True
    """False for a cancellation that goes without the store."""
    detail: dict[str, Any] = field(default_factory=dict)
    """Goes to the journal with the outcome."""
    answered_at: float | None = None
    answer: str = ""
    """Of a `Question`: equal for answers that tell the same."""
    hold_seconds: float | None = None
    """How long to keep the key if no reply comes. The default is the rest of the lease."""
    retry_after_seconds: float = 0.0
    """How long the server asked to be left alone."""
    _wall_lead: float = field(init=False)

    def __post_init__(self) -> None:
        self._wall_lead = self.wall_lead()

    def wall_lead(self) -> float:
        """It grows while the host is suspended, since only the monotonic clock stops then."""
        return self.clock.now().timestamp() - self.clock.monotonic()

    def seconds_left(self) -> float:
        slept = max(0.0, self.wall_lead() - self._wall_lead)
        return self.held_until - self.clock.monotonic() - slept

    def renew(self, held_until: float, wall_lead: float) -> None:
        self.held_until, self._wall_lead = held_until, wall_lead

    @property
    def in_transit_seconds(self) -> float:
        """For how much longer the request may be on its way."""
        return 0.0 if self.answered_at is not None else self.hold_seconds or 0.0

    def ensure_held(self) -> None:
        """Call just before the first byte leaves: a process may have been frozen meanwhile."""
        if self.seconds_left() < 0 and self.request.purpose != Purpose.CANCEL:
            raise NeverSent(
                f"{self.request.name} was not sent: this process stalled, slept or lost the store, "
                "and its turn may have passed to another. Send it again."
            )

    def answered(self) -> None:
        """Call at the first byte of OMIE's reply. The minimum time counts from here."""
        if self.answered_at is None:
            self.answered_at = self.clock.monotonic()


@dataclass(frozen=True, slots=True)
class Result(Generic[A, R]):
    """How a turn ended, as `settle` sees it."""

    permit: Permit[A]
    outcome: Outcome
    value: R | None
    error: BaseException | None
