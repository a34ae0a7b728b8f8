"""What the referee writes down. Times are the market's; `*_seconds` are monotonic."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(slots=True, eq=False)
class Request:
    """One request as the server saw it.

    `key` is what limits apply to: the query code, else the operation or message type. `digest`
    is equal for requests with the same content. `limit_seconds` is the minimum time that was in
    force. `outcome` is `pending`, `ok`, `partial`, `rejected`, `not-available`, `infringement`
    or `unprocessed`. `fault` names the injected fault that it met.
    """

    number: int
    api: str
    operation: str
    key: str
    certificate: str
    digest: str
    arrival: datetime
    arrival_seconds: float
    reply_seconds: float | None = None
    limit_seconds: float = 0.0
    outcome: str = "pending"
    text: str = ""
    fault: str = ""
    details: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, slots=True)
class Finding:
    """An infringement, which the server answered with `text` instead of processing the request.

    `rule` is `minimum-time`, `exclusion`, `simultaneous-files`, `file-size`, `action-rate` or
    `signature`. `request` is the request's number.
    """

    rule: str
    api: str
    key: str
    certificate: str
    time: datetime
    text: str
    request: int


@dataclass(frozen=True, slots=True)
class Event:
    """Something that the market did: `limit-changed`, `file-published`, `file-announced`..."""

    kind: str
    key: str
    time: datetime
    seconds: float
    details: dict[str, Any]
