"""The two halves of a call: prepare before the turn, exchange within it."""

import asyncio
import threading
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

from lxml import etree

from omie_client.errors import InvalidInput, NeverSent
from omie_client.governor import Permit, Purpose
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
    def __init__(self, settings: Settings, identity: Identity) -> None:
        self.wording = ErrorClassifier(settings)
        self.taps: list[Callable[[Message, Received], None]] = []
        """Each is shown every exchange that got a whole reply, on a worker thread."""
        self._settings = settings
        self._identity = identity
        self._signer = Signer(settings, identity)
        self._starting = threading.Lock()
        self._started: tuple[WsdlBindings, Transport] | None = None

    async def prepare(self, operation: str, payload: Payload, *, sign: bool = True) -> Message:
        """`build`, off the event loop."""
        return await asyncio.to_thread(self.build, operation, payload, sign=sign)

    def build(self, operation: str, payload: Payload, *, sign: bool = True) -> Message:
        """Wrap, validate and sign a payload. Blocks, and sends nothing.

        Text and bytes (UTF-8) have no XML declaration. Without a namespace of its own, a payload
        takes the operation's.
        """
        contract, _ = self._start()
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
        body = self._signer.body(content)
        try:
            parsed = markup.parse(body)
        except ValueError as error:
            raise InvalidInput(f"The payload of {name} cannot be sent: {error}.") from None
        for element in parsed if bare else parsed[0]:
            contract.validate(element)
        return Message(name, bound.headers, self._signer.envelope(body, parsed if sign else None))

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
        if self._started is None:
            raise NeverSent(f"{message.operation} was not sent, because the client is closed.")
        request = permit.request
        what = f"query {request.name}" if request.name.isdigit() else message.operation
        received = await self._started[1].exchange(message, permit, what, folder)

        def decode() -> R:
            for tap in self.taps:
                tap(message, received)
            write = request.purpose != Purpose.READ
            return read(interpret(received, what, self.wording, write=write))

        try:
            return await asyncio.to_thread(decode)
        except (ValueError, ArithmeticError, LookupError) as error:
            raise bad_reply(what, str(error).rstrip("."), transient=False) from error

    async def close(self) -> None:
        started, self._started = self._started, None
        if started:
            await started[1].close()

    def _start(self) -> "tuple[WsdlBindings, Transport]":
        with self._starting:
            if self._started is None:
                # zeep and httpx take a fifth of a second to import, which the loop is spared.
                from omie_client.ws.wire.bindings import WsdlBindings
                from omie_client.ws.wire.transport import Transport

                self._started = (
                    WsdlBindings(self._settings),
                    Transport(self._settings, self._identity),
                )
            return self._started


def _written(payload: Element) -> bytes:
    content = etree.tostring(payload, encoding="utf-8", with_tail=False)
    if payload.prefix and None not in payload.nsmap:
        # Its unprefixed children have no namespace, and must not take the operation's.
        return content.replace(b" ", b' xmlns="" ', 1)
    return content


def _starts_with(content: bytes, name: bytes) -> bool:
    start = content[:200].lstrip()
    return start.startswith(b"<" + name) and start[len(name) + 1 : len(name) + 2] in b" \t\r\n/>"
