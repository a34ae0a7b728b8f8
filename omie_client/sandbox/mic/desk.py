"""The road of one request: faults, the referee, the work, the reply, the broadcasts."""

import hashlib
from collections import deque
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


@dataclass(frozen=True, slots=True)
class _Call:
    """A request that has arrived, with its record and the fault that it met."""

    envelope: _Envelope
    request: Request
    fault: Fault | None


class Desk:
    def __init__(self, venue: Venue) -> None:
        self._venue = venue
        self._context = venue.context
        self._referee = venue.context.referee
        self._acknowledged: deque[tuple[float, _Call, management.Command]] = deque()
        """Commands that have yet to take effect, each with the time at which it is due."""

    def receive(self, message: Message) -> None:
        sent = message.read_properties()
        kind, key = self._venue.dialect.address(
            _text(sent.message_type), message.routing_key, sent.headers or {}
        )
        envelope = _Envelope(
            kind, _text(sent.user_id), _text(sent.app_id), _text(sent.reply_to),
            _text(sent.correlation_id) or None, key, message.body,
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
        call = _Call(envelope, request, fault)
        self._venue.catch_up()
        if fault is not None and not fault.processed:
            replies: list[Message] = []
            outcome, text = "unprocessed", ""
            if envelope.kind in management.TYPES:
                self._note_content(envelope, request)
        else:
            replies, outcome, text = self._process(call)
        if (envelope.kind, outcome) == ("OrderList", "ok"):
            self._venue.engine.orders_listed()
        if fault is not None and fault.kind in ("cut-before", "cut-after"):
            self._referee.replied(request, outcome, text)
            self._cut(envelope.user)
            return
        if fault is not None and fault.kind in ("raw-reply", "http-error"):
            described = properties(envelope.kind, None, envelope.correlation_id)
            self._reply(
                call, [Message("", envelope.reply_to, described, fault.body)], outcome, text
            )
        else:
            self._deliver(call, replies, outcome, text)
        self._venue.feed.flush()

    def _process(self, call: _Call) -> tuple[list[Message], str, str]:
        """The replies, with the outcome and the text for the referee."""
        envelope = call.envelope
        try:
            answer = self._answer(call)
        except Exception as error:
            reply, outcome, text = self._refuse(call, error)
            if envelope.kind in management.TYPES and self._venue.habits.errors_after_ack:
                return [self._ack(envelope), reply], outcome, text
            return [reply], outcome, text
        return [answer], "ok", ""

    def _answer(self, call: _Call) -> Message:
        """An unusable request still counts towards its minimum time, as any arrival does."""
        envelope, request = call.envelope, call.request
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
            self._accept(call, content)
            return self._ack(envelope)
        document = self._venue.inquiries.answers[envelope.kind](content, envelope.user)
        return self._encode(envelope, envelope.kind, document)

    def _accept(self, call: _Call, command: management.Command) -> None:
        seconds = self._venue.habits.acceptance_seconds
        if command.kind == "CancelOrder" or not (seconds or self._acknowledged):
            command.run(self._venue.entry)
            return
        if not self._acknowledged:
            self._venue.spawn(self._accept_in_turn())
        self._acknowledged.append((call.request.arrival_seconds + seconds, call, command))

    async def _accept_in_turn(self) -> None:
        clock = self._context.clock
        while self._acknowledged:
            due, call, command = self._acknowledged[0]
            if (wait := due - clock.monotonic()) > 0:
                await clock.sleep(wait)
            self._acknowledged.popleft()
            self._venue.catch_up()
            try:
                command.run(self._venue.entry)
            except Exception as error:
                reply, outcome, text = self._refuse(call, error)
                self._referee.refused_later(call.request, outcome, text)
                self._deliver(call, [reply], outcome, text)
            self._venue.feed.flush()

    def _ack(self, envelope: _Envelope) -> Message:
        return self._encode(envelope, "Status", documents.status(envelope.kind, "OK", "Received."))

    def _refuse(self, call: _Call, error: Exception) -> tuple[Message, str, str]:
        kind = call.envelope.kind
        if not isinstance(error, Refusal):
            log.exception("the sandbox failed on a request", message_type=kind)
            error = Refusal("INTERNAL", "The sandbox failed. Its log says why.")
        call.request.details["code"] = error.code
        typed = self._venue.dialect.refusal(kind, error)
        reply = encode("", call.envelope.reply_to, *typed, call.envelope.correlation_id)
        return reply, "partial" if error.partial else "rejected", error.text

    def _encode(self, envelope: _Envelope, shape: str, document: Document) -> Message:
        typed = self._venue.dialect.reply(envelope.kind, shape, document)
        return encode("", envelope.reply_to, *typed, envelope.correlation_id)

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
            parameters = venue.dialect.inquiry(_decode(envelope.body))
            request.details["parameters"] = parameters
            request.digest = _digest(parameters)
            return parameters
        claims = _decode(verified_payload(envelope.body, signer, venue.dialect.x5c_forms))
        command = management.read_command(
            kind, venue.dialect.request(kind, claims), checks_targets=venue.dialect.checks_targets
        )
        request.digest = _digest(command.content())
        request.details["references"] = [order.reference for order in command.orders]
        request.details["order_ids"] = command.order_ids
        return command

    def _deliver(self, call: _Call, replies: list[Message], outcome: str, text: str) -> None:
        """A fault delays or loses every reply to its request, the late ones too."""

        async def reply_late(seconds: float) -> None:
            await self._context.clock.sleep(seconds)
            self._reply(call, replies, outcome, text)

        if call.fault is not None and call.fault.kind == "slow-reply":
            self._venue.spawn(reply_late(call.fault.seconds))
        else:
            self._reply(call, [] if call.fault else replies, outcome, text)

    def _reply(self, call: _Call, replies: list[Message], outcome: str, text: str) -> None:
        self._referee.replied(call.request, outcome, text)
        if call.envelope.reply_to:
            for reply in replies:
                self._venue.broker.publish(reply)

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
