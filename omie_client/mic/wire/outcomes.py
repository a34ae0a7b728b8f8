"""What a status reply means: an ACK, a rejection, an infringement, or nothing certain."""

from typing import Any, NamedTuple

from omie_client.errors import Infringement, OmieError, OutcomeUnknown, Rejected
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import (
    Many,
    Maybe,
    Mismatch,
    ProfileMismatch,
    Reader,
    Scalar,
    Shape,
)
from omie_client.orders.refusals import Itemised

_INFRINGEMENTS = {"minimum_time": "minimum-time", "action_rate": "action-rate"}
_CODE = Scalar(str | int, str)
_OPTIONAL = Maybe(_CODE, sparse=True)


class Error(NamedTuple):
    """One of a list, which may name its order."""

    code: str | None
    text: str | None
    reference: str | None = None
    order_id: str | None = None


class Status(NamedTuple):
    status: str | None
    code: str | None
    text: str | None
    request_type: str | None
    errors: tuple[Error, ...] | None = None
    told: str = ""
    """`ok` or `error`, if the AMQP type says so."""


def status_shape(*, in_body: bool) -> Shape[Status]:
    named = Maybe(_CODE, sparse=True, rare=True)
    fields = {"code": _OPTIONAL, "text": _OPTIONAL, "reference": named, "order_id": named}
    errors = Maybe(Many(Shape("records.error", Error, fields)), sparse=True)
    optional: dict[str, Any] = dict.fromkeys(("code", "text", "request_type"), _OPTIONAL)
    status = _CODE if in_body else _OPTIONAL
    return Shape("status", Status, {"status": status, **optional, "errors": errors})


class Statuses:
    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._reader = Reader(status_shape(in_body=False), profile)

    def find(self, reply: Packet) -> Status | None:
        """None for a reply that carries data, or cannot be read."""
        told = self._profile.status_told_by(reply.type)
        status = self._reader.attempt(reply.body)
        if status and status.errors:
            # Where the list is the whole body, any other body would read as one too.
            whole = self._profile["status.errors"] == "." and told != "error"
            status = status._replace(errors=() if whole else tuple(filter(any, status.errors)))
        if told:
            return (status or Status(None, None, None, None))._replace(told=told)
        return status if status and (status.status is not None or status.errors) else None

    def require(self, reply: Packet, what: str) -> Status:
        profile = self._profile
        if status := self.find(reply):
            return status
        if profile["status.ok_types"] or profile["status.error_types"]:
            problem = f"has no status, and comes under the AMQP type {reply.type[:60]!r}"
            raise ProfileMismatch(what, (Mismatch("status.ok_types", "$", problem),))
        return Reader(status_shape(in_body=True), profile).read(reply.body, what)


def check(status: Status, type: str, profile: Profile) -> None:
    """Return for an ACK. A status that the profile does not know proves nothing."""
    word = status.status or ""
    if not (status.errors or status.told == "error"):
        if profile.matches("ok", word):
            return
        if not (word and profile.matches("error", word)):
            if status.told:
                return
            problem = f"has the unknown value {status.status!r} ({status.code} {status.text})"
            where = f"$.{profile['status.status']}"
            keys = ("outcomes.ok", "outcomes.error")
            mismatches = tuple(Mismatch(key, where, problem) for key in keys)
            raise ProfileMismatch(f"The reply to {type}", mismatches)
    errors = status.errors or (Error(status.code, status.text),)
    judged = [(each, _meaning(each, type, profile)) for each in errors]
    named: dict[int | str, Rejected] = {}
    for each, error in judged:
        # What is uncertain, or breaks a limit, is so for the whole message.
        if (
            isinstance(error, Infringement)
            and len(errors) > 1
            and (each.reference or each.order_id)
        ):
            error = Rejected(str(error), code=error.code, text=error.text)
            error.transient = True
        if isinstance(error, Infringement) or not isinstance(error, Rejected):
            raise error
        order_id = int(each.order_id) if each.order_id and each.order_id.isdecimal() else None
        named |= dict.fromkeys(filter(None, (each.reference, order_id)), error)
    first = judged[0][1]
    raise Itemised(first, named) if named and isinstance(first, Rejected) else first


def _meaning(error: Error, type: str, profile: Profile) -> OmieError:
    code, text = error.code or "", error.text or ""
    reason = " ".join(filter(None, (code, text))) or "no reason given"
    for outcome, rule in _INFRINGEMENTS.items():
        if profile.matches(outcome, code, text):
            message = f"OMIE refused {type} for breaking a limit, and did not process it: {reason}"
            return Infringement(message, rule=rule, code=code, text=text)
    if profile.matches("uncertain", code, text):
        return OutcomeUnknown(f"OMIE cannot say what became of {type}: {reason}")
    rejected = Rejected(f"OMIE rejected {type}: {reason}", code=code, text=text)
    rejected.transient = profile.matches("transient", code, text)
    return rejected
