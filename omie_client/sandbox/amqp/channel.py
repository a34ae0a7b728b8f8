"""One channel of the embedded broker: publishing, consuming and acknowledging."""

import struct
from collections import OrderedDict
from collections.abc import Callable
from typing import Any

from pamqp import base, commands

from omie_client.sandbox.amqp.broker import Permissions
from omie_client.sandbox.amqp.declarations import Declarations
from omie_client.sandbox.amqp.frames import (
    METHOD,
    AmqpError,
    Content,
    FrameProtocol,
    Message,
    read_method,
    short_string,
)
from omie_client.sandbox.amqp.routing import (
    Owner,
    Queue,
    VirtualHost,
    generated_name,
    require_access,
)

MAX_MESSAGE_BYTES = 16 * 1024 * 1024
_DELIVER = struct.pack(">I", commands.Basic.Deliver.index)
_TAG = struct.Struct(">Q?")


def _payload(method: base.Frame) -> bytes:
    return struct.pack(">I", method.index) + method.marshal()


class _Consumer:
    def __init__(self, channel: "Channel", queue: Queue, tag: str, method: Any) -> None:
        self.channel = channel
        self.queue = queue
        self.tag = tag
        self.exclusive: bool = method.exclusive
        self.no_ack: bool = method.no_ack
        self.prefetch = channel.consumer_prefetch
        self.unacknowledged = 0
        self._prefix = _DELIVER + short_string(tag)

    def ready(self) -> bool:
        channel = self.channel
        if not channel.peer.writable.is_set():
            return False
        return self.no_ack or not (
            0 < self.prefetch <= self.unacknowledged
            or 0 < channel.channel_prefetch <= len(channel.unacknowledged)
        )

    def deliver(self, message: Message, redelivered: bool) -> None:
        tag = self.channel.next_tag(self.queue, message, self, no_ack=self.no_ack)
        address = short_string(message.exchange) + short_string(message.routing_key)
        method = self._prefix + _TAG.pack(tag, redelivered) + address
        self.channel.peer.send_content(self.channel.number, method, message)

    def queue_deleted(self) -> None:
        del self.channel.consumers[self.tag]
        self.channel.send(commands.Basic.Cancel(self.tag, nowait=True))


class Channel:
    def __init__(
        self, number: int, peer: FrameProtocol, owner: Owner, host: VirtualHost, may: Permissions
    ) -> None:
        self.number = number
        self.peer = peer
        self.consumers: dict[str, _Consumer] = {}
        self.unacknowledged: OrderedDict[int, tuple[Queue, Message, _Consumer | None]]
        self.unacknowledged = OrderedDict()
        self.consumer_prefetch = 0
        self.channel_prefetch = 0
        self.last_method = 0
        self._user = owner.user
        self._host = host
        self._may = may
        self._declarations = declared = Declarations(host, owner, may)
        self._delivered = 0
        self._confirmed: int | None = None
        self._content: Content | None = None
        self._mandatory = False
        self._handlers: dict[str, Callable[[Any], base.Frame | None]] = {
            "Exchange.Declare": declared.exchange_declare,
            "Exchange.Delete": declared.exchange_delete,
            "Queue.Declare": declared.queue_declare,
            "Queue.Bind": declared.queue_bind,
            "Queue.Unbind": declared.queue_unbind,
            "Queue.Purge": declared.queue_purge,
            "Queue.Delete": declared.queue_delete,
            "Confirm.Select": self._confirm,
            "Basic.Qos": self._qos,
            "Basic.Publish": self._publish,
            "Basic.Consume": self._consume,
            "Basic.Cancel": self._cancel,
            "Basic.CancelOk": lambda method: None,
            "Basic.Get": self._get,
            "Basic.Ack": self._settle,
            "Basic.Nack": self._settle,
            "Basic.Reject": self._settle,
        }

    def send(self, method: base.Frame) -> None:
        self.peer.send(self.number, method)

    def frame_received(self, kind: int, payload: bytes) -> None:
        if self._content is not None:
            message = self._content.add(kind, payload)
            if message is not None:
                self._content = None
                self._route(message)
            return
        if kind != METHOD:
            raise AmqpError("UNEXPECTED_FRAME", "expected method frame, got non method frame")
        method = read_method(payload)
        self.last_method = method.index
        if method.name not in self._handlers:
            raise AmqpError("NOT_IMPLEMENTED", f"the sandbox's broker has no {method.name}")
        reply = self._handlers[method.name](method)
        if reply is not None and not getattr(method, "nowait", False):
            self.send(reply)

    def next_tag(
        self, queue: Queue, message: Message, consumer: _Consumer | None, *, no_ack: bool
    ) -> int:
        self._delivered += 1
        if not no_ack:
            self.unacknowledged[self._delivered] = queue, message, consumer
            queue.unacknowledged += 1
            if consumer is not None:
                consumer.unacknowledged += 1
        return self._delivered

    def dispatch(self) -> None:
        for consumer in list(self.consumers.values()):
            consumer.queue.dispatch()

    def release(self) -> None:
        """Stop consuming, and give back what was never acknowledged."""
        for tag in list(self.consumers):
            self._stop_consumer(tag)
        self._finish(list(self.unacknowledged), requeue=True)

    def _confirm(self, method: Any) -> base.Frame:
        self._confirmed = self._confirmed or 0
        return commands.Confirm.SelectOk()

    def _qos(self, method: Any) -> base.Frame:
        if method.prefetch_size:
            raise AmqpError("NOT_IMPLEMENTED", f"prefetch_size!=0 ({method.prefetch_size})")
        if method.global_:
            self.channel_prefetch = method.prefetch_count
            self.dispatch()
        else:
            self.consumer_prefetch = method.prefetch_count
        return commands.Basic.QosOk()

    def _publish(self, method: Any) -> None:
        if method.immediate:
            raise AmqpError("NOT_IMPLEMENTED", "immediate=true")
        self._content = Content(method.exchange, method.routing_key, MAX_MESSAGE_BYTES)
        self._mandatory = method.mandatory

    def _route(self, message: Message) -> None:
        require_access(self._may.write, "exchange", message.exchange, self._user)
        destinations = self._host.route(message)
        claimed = message.read_properties().user_id
        if claimed is not None and claimed != self._user:
            raise AmqpError(
                "PRECONDITION_FAILED",
                f"user_id property set to '{claimed}' but authenticated user was '{self._user}'",
            )
        if self._mandatory and not destinations:
            returned = commands.Basic.Return(312, "NO_ROUTE", message.exchange, message.routing_key)
            self.peer.send_content(self.number, _payload(returned), message)
        if self._confirmed is not None:
            self._confirmed += 1
            self.send(commands.Basic.Ack(self._confirmed))
        for destination in destinations:
            destination.put(message)

    def _consume(self, method: Any) -> None:
        queue = self._declarations.queue(method.queue, self._may.read)
        tag = method.consumer_tag or generated_name("amq.ctag")
        if tag in self.consumers:
            raise AmqpError("NOT_ALLOWED", f"attempt to reuse consumer tag '{tag}'")
        if queue.consumers and (method.exclusive or queue.consumers[0].exclusive):
            raise AmqpError("ACCESS_REFUSED", f"queue '{queue.name}' in vhost '/' in exclusive use")
        self.consumers[tag] = _Consumer(self, queue, tag, method)
        queue.consumers.append(self.consumers[tag])
        if not method.nowait:
            self.send(commands.Basic.ConsumeOk(tag))
        queue.dispatch()

    def _cancel(self, method: Any) -> base.Frame:
        if method.consumer_tag in self.consumers:
            self._stop_consumer(method.consumer_tag)
        return commands.Basic.CancelOk(method.consumer_tag)

    def _stop_consumer(self, tag: str) -> None:
        consumer = self.consumers.pop(tag)
        queue = consumer.queue
        queue.consumers.remove(consumer)
        if queue.auto_delete and not queue.consumers:
            self._host.delete_queue(queue)

    def _get(self, method: Any) -> base.Frame | None:
        queue = self._declarations.queue(method.queue, self._may.read)
        if not queue.messages:
            return commands.Basic.GetEmpty()
        message, redelivered = queue.messages.popleft()
        tag = self.next_tag(queue, message, None, no_ack=method.no_ack)
        reply = commands.Basic.GetOk(
            tag, redelivered, message.exchange, message.routing_key, len(queue.messages)
        )
        self.peer.send_content(self.number, _payload(reply), message)
        return None

    def _settle(self, method: Any) -> None:
        last, multiple = method.delivery_tag, getattr(method, "multiple", False)
        if last not in self.unacknowledged and (last or not multiple):
            raise AmqpError("PRECONDITION_FAILED", f"unknown delivery tag {last}")
        tags = [last]
        if multiple:
            tags = []
            for tag in self.unacknowledged:
                tags.append(tag)
                if tag == last:
                    break
        self._finish(tags, requeue=getattr(method, "requeue", False))
        self.dispatch()

    def _finish(self, tags: list[int], *, requeue: bool) -> None:
        refilled = set()
        for tag in reversed(tags):
            queue, message, consumer = self.unacknowledged.pop(tag)
            queue.unacknowledged -= 1
            if consumer is not None:
                consumer.unacknowledged -= 1
            if requeue:
                queue.messages.appendleft((message, True))
                refilled.add(queue)
        for queue in refilled:
            queue.dispatch()
