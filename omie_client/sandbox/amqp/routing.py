"""The embedded broker's exchanges and queues."""

import re
import secrets
from collections import deque
from functools import lru_cache
from typing import Protocol

from omie_client.sandbox.amqp.frames import AmqpError, Message

MAX_QUEUE_MESSAGES = 1_000_000
"""Past this a queue drops its oldest message, as RabbitMQ's max-length does."""


class Destination(Protocol):
    def put(self, message: Message) -> None: ...


class Consumer(Protocol):
    exclusive: bool

    def ready(self) -> bool: ...

    def deliver(self, message: Message, redelivered: bool) -> None: ...

    def queue_deleted(self) -> None: ...


class Owner(Protocol):
    user: str


class Queue:
    def __init__(
        self, name: str, *, owner: Owner | None, durable: bool = False, auto_delete: bool = False
    ) -> None:
        self.name = name
        self.owner = owner
        self.durable = durable
        self.auto_delete = auto_delete
        self.messages: deque[tuple[Message, bool]] = deque(maxlen=MAX_QUEUE_MESSAGES)
        self.consumers: deque[Consumer] = deque()
        self.unacknowledged = 0

    def put(self, message: Message) -> None:
        self.messages.append((message, False))
        self.dispatch()

    def dispatch(self) -> None:
        """Deal messages to the consumers in turn, until none can take another."""
        busy = 0
        while self.messages and busy < len(self.consumers):
            consumer = self.consumers[0]
            self.consumers.rotate(-1)
            if consumer.ready():
                busy = 0
                consumer.deliver(*self.messages.popleft())
            else:
                busy += 1


@lru_cache(maxsize=4096)
def topic_matches(pattern: str, key: str) -> bool:
    """`*` stands for one word and `#` for any number."""
    words = key.split(".") if key else []
    reached = {0}
    for part in pattern.split(".") if pattern else []:
        if part == "#":
            reached = set(range(min(reached), len(words) + 1))
        else:
            reached = {n + 1 for n in reached if n < len(words) and part in ("*", words[n])}
        if not reached:
            return False
    return len(words) in reached


class Exchange:
    def __init__(self, kind: str, *, durable: bool) -> None:
        self.kind = kind
        self.durable = durable
        self.bindings: dict[tuple[str, Destination], None] = {}

    def route(self, key: str) -> set[Destination]:
        if self.kind == "topic":
            return {to for pattern, to in self.bindings if topic_matches(pattern, key)}
        return {to for bound, to in self.bindings if bound == key or self.kind == "fanout"}


class VirtualHost:
    """The one virtual host, `/`."""

    KINDS = ("direct", "fanout", "topic")

    def __init__(self) -> None:
        self.exchanges = {f"amq.{kind}": Exchange(kind, durable=True) for kind in self.KINDS}
        self.queues: dict[str, Queue] = {}

    def exchange(self, name: str) -> Exchange:
        if name not in self.exchanges:
            raise AmqpError("NOT_FOUND", f"no exchange '{name}' in vhost '/'")
        return self.exchanges[name]

    def queue(self, name: str, asker: Owner) -> Queue:
        queue = self.queues.get(name)
        if queue is None:
            raise AmqpError("NOT_FOUND", f"no queue '{name}' in vhost '/'")
        if queue.owner not in (None, asker):
            raise AmqpError(
                "RESOURCE_LOCKED",
                f"cannot obtain exclusive access to locked queue '{name}' in vhost '/'",
            )
        return queue

    def route(self, message: Message) -> set[Destination]:
        if message.exchange:
            return self.exchange(message.exchange).route(message.routing_key)
        queue = self.queues.get(message.routing_key)
        return set() if queue is None else {queue}

    def delete_queue(self, queue: Queue) -> None:
        if self.queues.get(queue.name) is queue:
            del self.queues[queue.name]
        for exchange in self.exchanges.values():
            exchange.bindings = {pair: None for pair in exchange.bindings if pair[1] is not queue}
        while queue.consumers:
            queue.consumers.pop().queue_deleted()
        queue.messages.clear()


def generated_name(prefix: str) -> str:
    return f"{prefix}-{secrets.token_urlsafe(16)}"


def require_access(pattern: str, kind: str, name: str, user: str) -> None:
    name = name or "amq.default"
    if not re.search(pattern, name):
        raise AmqpError(
            "ACCESS_REFUSED", f"access to {kind} '{name}' in vhost '/' refused for user '{user}'"
        )
