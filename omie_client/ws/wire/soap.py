"""The two halves of a call: prepare before the turn, exchange within it."""

import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from lxml import etree

from omie_client import workers
from omie_client.clock import Clock
from omie_client.errors import InvalidInput, Rejected
from omie_client.governor import ClientClosed, Permit, Purpose
from omie_client.identity import Identity
from omie_client.settings import Settings
from omie_client.ws.wire import markup
from omie_client.ws.wire.error_classifier import ErrorClassifier
from omie_client.ws.wire.markup import Element
from omie_client.ws.wire.message import Message, full_name
from omie_client.ws.wire.reply import Received, Reply, bad_reply, interpret
from omie_client.ws.wire.signing import Signer

if TYPE_CHECKING:
    from omie_client.ws.wire.bindings import WsdlBindings
    from omie_client.ws.wire.transport import Transport

R = TypeVar("R")
Payload = bytes | str | Element | None


class Soap:
    def __init__(self, settings: Settings, identity: Identity, clock: Clock | None = None) -> None:
        self.wording = ErrorClassifier(settings)
        self.taps: list[Callable[[Message, Received], None]] = []
        """Each is shown every exchange that got a whole reply, on a worker thread."""
        self.on_renewal: Callable[[Identity], None] = lambda _: None
        """Told, on a worker thread, when a renewed certificate takes over."""
        self._settings = settings
        self._identity = identity
        self._clock = clock or Clock()
        self._starting = threading.Lock()
        self._bindings: WsdlBindings | None = None
        self._transports: list[Transport] = []

    async def prepare(self, operation: str, payload: Payload, *, sign: bool = True) -> Message:
        """`build`, off the event loop."""
        return await workers.to_thread(self.build, operation, payload, sign=sign)

    def build(self, operation: str, payload: Payload, *, sign: bool = True) -> Message:
        """Wrap, validate and sign a payload. Blocks, and sends nothing.

        Text and bytes (UTF-8) have no XML declaration. Without a namespace of its own, a payload
        takes the operation's.
        """
        contract, identity = self._start()
        signer = Signer(self._settings, identity)
        name = full_name(operation)
        bound = contract.operation(name)
        if isinstance(payload, Element):
            payload = _written(payload)
        content = payload.encode() if isinstance(payload, str) else payload or b""
        wrapper, namespace = bound.element.localname.encode(), bound.element.namespace or ""
        declaration = f' xmlns="{markup.escape(namespace)}"'.encode()
        if bare := _starts_with(content, wrapper):
            start, end, rest = content.lstrip().partition(b">")
            if b" xmlns=" not in start:
                content = b"<" + wrapper + declaration + start[len(wrapper) + 1 :] + end + rest
        else:
            content = b"".join((b"<", wrapper, declaration, b">", content, b"</", wrapper, b">"))
        body = signer.body(content)
        try:
            parsed = markup.parse(body)
        except ValueError as error:
            raise InvalidInput(f"The payload of {name} cannot be sent: {error}.") from None
        for element in parsed if bare else parsed[0]:
            contract.validate(element)
        envelope = signer.envelope(body, parsed if sign else None)
        return Message(name, bound.headers, envelope, identity)

    async def exchange(
        self,
        message: Message,
        permit: Permit[Any],
        read: Callable[[Reply], R],
        *,
        folder: Path | None = None,
    ) -> R:
        """Send once, as a turn's `transmit`, and run `read` on the reply, off the event loop.

        Large attachments are kept in `folder`, or else in the system's temporary one.
        """
        transport = next((t for t in self._transports if t.identity is message.identity), None)
        if transport is None:
            raise ClientClosed(f"{message.operation} was not sent, because the client is closed.")
        request = permit.request
        what = f"query {request.name}" if request.name.isdigit() else message.operation
        received = await transport.exchange(message, permit, what, folder)

        def decode() -> R:
            for tap in self.taps:
                tap(message, received)
            write = request.purpose != Purpose.READ
            # An error page or a server's Fault may be a proxy's, which still holds the request.
            try:
                reply = interpret(received, what, self.wording, write=write)
            except Rejected:
                permit.answered()
                raise
            permit.answered()
            return read(reply)

        try:
            return await workers.at_once(decode)
        except (ValueError, ArithmeticError, LookupError) as error:
            raise bad_reply(what, str(error).rstrip("."), transient=False) from error

    async def close(self) -> None:
        transports, self._transports = self._transports, []
        for transport in transports:
            await transport.close()

    def _start(self) -> "tuple[WsdlBindings, Identity]":
        # zeep and httpx take a fifth of a second to import, which the loop is spared.
        from omie_client.ws.wire.bindings import WsdlBindings
        from omie_client.ws.wire.transport import Transport

        with self._starting:
            self._bindings = self._bindings or WsdlBindings(self._settings)
            identity = self._identity.latest(self._clock.now())
            if not self._transports or identity is not self._identity:
                # The earlier ones stay, for the messages that their certificates have signed.
                self._transports.append(Transport(self._settings, identity))
            if identity is not self._identity:
                self._identity = identity
                self.on_renewal(identity)
            return self._bindings, identity


def _written(payload: Element) -> bytes:
    content = etree.tostring(payload, encoding="utf-8", with_tail=False)
    if payload.prefix and None not in payload.nsmap:
        # Its unprefixed children have no namespace, and must not take the operation's.
        return content.replace(b" ", b' xmlns="" ', 1)
    return content


def _starts_with(content: bytes, name: bytes) -> bool:
    start = content[:200].lstrip()
    return start.startswith(b"<" + name) and start[len(name) + 1 : len(name) + 2] in b" \t\r\n/>"
