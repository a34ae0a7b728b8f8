"""The road of one request: faults, the referee, the work, the reply, the broadcasts."""

import hashlib
from dataclasses import dataclass
from decimal import Decimal

import msgspec

from omie_client.log import get_logger
from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.faults import Fault
from omie_client.sandbox.mic import documents, management
from omie_client.sandbox.mic.dialect import encode, properties
from omie_client.sandbox.mic.documents import Document
from omie_client.sandbox.mic.logins import APP_ID
from omie_client.sandbox.mic.model import Refusal
from omie_client.sandbox.mic.signature import verified_payload
from omie_client.sandbox.mic.venue import Venue
from omie_client.sandbox.referee import Request

log = get_logger(__name__)

MAX_REQUEST_BYTES = 1024 * 1024
_JSON = msgspec.json.Decoder(float_hook=Decimal)
_CODES = {"minimum-time": "MINIMUM_TIME", "action-rate": "ACTION_RATE"}


@dataclass(frozen=True, slots=True)
class _Envelope:
    kind: str
    user: str
    app_id: str
    reply_to: str
    correlation_id: str | None
    routing_key: str
    body: bytes


class Desk:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self._context = venue.context
        self._referee = venue.context.referee

    def receive(self, message: Message) -> None:
        sent = message.read_properties()
        envelope = _Envelope(
            _text(sent.message_type), _text(sent.user_id), _text(sent.app_id),
            _text(sent.reply_to), _text(sent.correlation_id) or None, message.routing_key,
            message.body,
        )  # fmt: skip
        if delay := self._context.faults.delay("mic"):
            self._venue.spawn(self._arrive_late(envelope, delay))
        else:
            self._arrive(envelope)

    async def _arrive_late(self, envelope: _Envelope, seconds: float) -> None:
        await self._context.clock.sleep(seconds)
        self._arrive(envelope)

    def _arrive(self, envelope: _Envelope) -> None:
        fault = self._context.faults.take("mic", envelope.kind)
        request = self._referee.arrive(
            "mic", envelope.kind, envelope.user, fault=fault.kind if fault else ""
        )
        self._venue.catch_up()
        if fault is not None and not fault.processed:
            reply, outcome, text = None, "unprocessed", ""
            if envelope.kind in management.TYPES:
                self._note_content(envelope, request)
        else:
            reply, outcome, text = self._process(envelope, request)
        if fault is None:
            self._reply(reply, request, outcome, text)
            self._venue.feed.flush()
        elif fault.kind in ("cut-before", "cut-after"):
            self._referee.replied(request, outcome, text)
            self._cut(envelope.user)
        else:
            self._spoil(fault, envelope, reply, request, outcome, text)
            self._venue.feed.flush()

    def _process(self, envelope: _Envelope, request: Request) -> tuple[Message, str, str]:
        kind, shape, outcome, text = envelope.kind, "Status", "ok", ""
        try:
            document = self._answer(envelope, request)
            if kind not in management.TYPES:
                shape = kind
        except Exception as error:
            if not isinstance(error, Refusal):
                log.exception("the sandbox failed on a request", message_type=kind)
                error = Refusal("INTERNAL", "The sandbox failed. Its log says why.")
            request.details["code"] = error.code
            outcome, text = "rejected", error.text
            document = documents.status(kind, error.code, error.text)
        typed = self._venue.dialect.reply(kind, shape, document)
        return encode("", envelope.reply_to, *typed, envelope.correlation_id), outcome, text

    def _answer(self, envelope: _Envelope, request: Request) -> Document:
        """An unusable request still counts towards its minimum time, as any arrival does."""
        refusal, content = None, None
        try:
            content = self._read(envelope, request)
        except Refusal as error:
            refusal = error
        actions = content.actions if isinstance(content, management.Command) else 0
        if finding := self._referee.judge_message(request, actions=actions):
            raise Refusal(_CODES[finding.rule], finding.text)
        if refusal is not None:
            if refusal.code == "BAD_SIGNATURE":
                refusal.text = self._referee.bad_signature(request, refusal.text).text
            raise refusal
        if isinstance(content, management.Command):
            content.run(self._venue.entry)
            return documents.status(envelope.kind, "OK", "Received.")
        return self._venue.inquiries.answers[envelope.kind](content, envelope.user)

    def _note_content(self, envelope: _Envelope, request: Request) -> None:
        try:
            self._read(envelope, request)
        except Refusal as refusal:
            request.details["code"] = refusal.code

    def _read(self, envelope: _Envelope, request: Request) -> object:
        """An inquiry's parameters or a `Command`. Either goes on the referee's record."""
        venue, kind = self._venue, envelope.kind
        signer = venue.logins.users.get(envelope.user)
        if signer is None:
            raise Refusal("BAD_REQUEST", "The user_id property must be the login's userRabbit.")
        if envelope.app_id != APP_ID:
            raise Refusal("BAD_REQUEST", "The app_id property must be the plain application id.")
        inquiry = envelope.routing_key == "inquiry"
        if kind not in (venue.inquiries.answers if inquiry else management.TYPES):
            raise Refusal("UNKNOWN_TYPE", f"There is no {envelope.routing_key} type {kind!r}.")
        if len(envelope.body) > MAX_REQUEST_BYTES:
            raise Refusal("BAD_REQUEST", f"The body is over {MAX_REQUEST_BYTES} bytes.")
        if inquiry:
            parameters = request.details["parameters"] = _decode(envelope.body)
            request.digest = _digest(parameters)
            return parameters
        claims = _decode(verified_payload(envelope.body, signer, venue.dialect.x5c_forms))
        command = management.read_command(kind, venue.dialect.request(kind, claims))
        request.digest = _digest(command.content())
        request.details["references"] = [order.reference for order in command.orders]
        request.details["order_ids"] = command.order_ids
        return command

    def _reply(self, reply: Message | None, request: Request, outcome: str, text: str) -> None:
        self._referee.replied(request, outcome, text)
        if reply is not None and reply.routing_key:
            self._venue.broker.publish(reply)

    def _spoil(
        self,
        fault: Fault,
        envelope: _Envelope,
        reply: Message | None,
        request: Request,
        outcome: str,
        text: str,
    ) -> None:
        async def reply_late() -> None:
            await self._context.clock.sleep(fault.seconds)
            self._reply(reply, request, outcome, text)

        if fault.kind == "slow-reply":
            self._venue.spawn(reply_late())
        elif fault.kind == "lost-reply":
            self._reply(None, request, outcome, text)
        else:
            described = properties(envelope.kind, None, envelope.correlation_id)
            self._reply(
                Message("", envelope.reply_to, described, fault.body), request, outcome, text
            )

    def _cut(self, user: str) -> None:
        """Hold the broadcasts back until the cut, or they would give the outcome away."""
        feed = self._venue.feed
        feed.hold()
        feed.flush()
        self._venue.spawn(self._cut_now(user)).add_done_callback(lambda _: feed.release())

    async def _cut_now(self, user: str) -> None:
        self._referee.note("connections-cut", user, count=await self._venue.broker.cut(user))


def _text(value: str | bytes | None) -> str:
    return value if isinstance(value, str) else ""


def _decode(body: bytes) -> object:
    try:
        return _JSON.decode(body)
    except (ValueError, ArithmeticError, RecursionError) as error:
        raise Refusal("BAD_REQUEST", f"The body is not JSON: {error}.") from None


def _digest(content: object) -> str:
    return hashlib.sha256(msgspec.json.encode(content, order="sorted")).hexdigest()
