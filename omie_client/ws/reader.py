"""Takes a read down the governor's road: shared, signed beforehand, and retried if it is lost."""

import hashlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from lxml import etree

from omie_client.governor import Governor, Permit, Question, Request, Result
from omie_client.governor.pauses import BackOff
from omie_client.governor.retries import with_retries
from omie_client.governor.rules import unchanged
from omie_client.settings import Settings
from omie_client.store import Transaction
from omie_client.ws.single_flight import SingleFlight
from omie_client.ws.wire import Reply, Soap
from omie_client.ws.wire.markup import Element
from omie_client.ws.wire.message import full_name
from omie_client.ws.wire.soap import Payload

R = TypeVar("R")
Rule = Callable[[Transaction], None]


@dataclass(frozen=True, kw_only=True)
class Terms:
    """How a read is governed. Reads are shared only if the compared fields are equal too."""

    code: int | None = None
    """A query is throttled by its code, and anything else by its operation."""
    wait: bool = False
    force: bool = False
    notified: bool = False
    polled: bool = False
    """Its answer changes with time, so asking again is no repeat."""
    own: bool = False
    """The SDK asks it at a pace of its own, so the same answer again slows nothing."""
    urgent: bool = False
    """It settles a doubt, and is never slowed down."""
    pauses: BackOff = unchanged.PAUSES
    announced: bool = False
    news: tuple[str, ...] = ()
    """The keys of what could change the answer, besides gates and announced files."""
    deadline: float | None = None
    """On the monotonic clock, when a caller that keeps asking for what is not there gives up."""
    told: Callable[[Transaction], str] | None = field(default=None, compare=False)
    every_seconds: float = 0.0
    folder: Path | None = None
    detail: Mapping[str, Any] = field(default_factory=dict, compare=False)
    checks: Sequence[Rule] = field(default=(), compare=False)
    admit: Rule | None = field(default=None, compare=False)
    settle: Callable[[Transaction, Result[Any, Any]], None] | None = field(
        default=None, compare=False
    )


_PLAIN = Terms()


class Reader:
    def __init__(self, soap: Soap, governor: Governor) -> None:
        self._soap = soap
        self._governor = governor
        self._sharing = SingleFlight()

    async def read(
        self,
        operation: str,
        payload: Payload,
        decode: Callable[[Reply], R],
        terms: Terms = _PLAIN,
        *,
        decoded_as: Hashable = None,
    ) -> R:
        """`decoded_as` names a `decode` that is made anew for each call, so it can be shared."""
        governor, settings = self._governor, self._governor.settings
        operation = full_name(operation)
        content = fingerprint(operation, payload, settings)
        # An operation has no published limit. A query that is listed nowhere gets the default.
        pace: dict[str, Any] = {}
        if terms.code is None:
            pace["unlisted_seconds"] = max(settings.ws_operation_seconds, terms.every_seconds)

        question = None
        if not (terms.own or terms.urgent):
            news = [unchanged.ANNOUNCEMENTS["ws"], *terms.news]
            # A file that is published stays as it is, and one that is not has its announcement.
            news = [] if terms.pauses is unchanged.FILES else news
            question = Question(
                f"unchanged/{content}",
                terms.pauses,
                news,
                told=terms.told,
                announced=terms.announced,
            )
        if (deadline := terms.deadline) is not None:
            pace["slack"] = lambda tx: tx.ticks_at(deadline) - tx.ticks

        async def run(leaving: Callable[[], None]) -> R:
            message = await self._soap.prepare(operation, payload, sign=settings.ws_sign_reads)

            async def transmit(permit: Permit[None]) -> R:
                def read(reply: Reply) -> R:
                    permit.answer = reply.digest if question else ""
                    return decode(reply)

                leaving()
                return await self._soap.exchange(message, permit, read, folder=terms.folder)

            async def attempt() -> R:
                request = Request(
                    "ws",
                    operation if terms.code is None else str(terms.code),
                    detail=dict(terms.detail),
                    fingerprint="" if terms.polled or payload is None else content,
                    # Force is for the first asking, and would make a tight loop of the others.
                    force=terms.force and deadline is None,
                    paced=not terms.urgent,
                    question=question,
                    wait=terms.wait,
                    checks=terms.checks,
                    **pace,
                )
                return await governor.perform(
                    request, transmit, admit=terms.admit, settle=terms.settle
                )

            return await with_retries(attempt, governor.clock, read=True)

        return await self._sharing.join((content, terms, decoded_as or decode), run)


def fingerprint(operation: str, payload: Payload, settings: Settings) -> str:
    """The signature's form counts as content, since it may be what OMIE rejected."""
    if isinstance(payload, Element):
        payload = etree.tostring(payload, with_tail=False)
    form = (operation, settings.ws_signature, settings.ws_signature_hash, settings.ws_sign_reads)
    content = payload.encode() if isinstance(payload, str) else payload or b""
    return hashlib.sha256(repr(form).encode() + content).hexdigest()[:32]
