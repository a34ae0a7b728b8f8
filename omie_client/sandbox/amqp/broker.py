"""What the venue needs from a message broker, whichever one it is."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from omie_client.errors import OmieError
from omie_client.sandbox.amqp.frames import Message


class BrokerError(OmieError):
    """The sandbox's broker cannot start, or cannot do what was asked."""


@dataclass(frozen=True)
class Permissions:
    """RabbitMQ's three patterns over the names of queues and exchanges."""

    configure: str = ".*"
    write: str = ".*"
    read: str = ".*"


@dataclass(frozen=True)
class Topology:
    """The venue's exchanges: a direct one that it consumes, and a topic one that it feeds."""

    request_exchange: str
    request_keys: tuple[str, ...]
    broadcast_exchange: str
    request_queue: str = "sandbox.requests"


@dataclass(frozen=True)
class QueueDepth:
    """A client's queue. `user` is empty when no connection owns it."""

    queue: str
    user: str
    ready: int
    unacknowledged: int

    @property
    def backlog(self) -> int:
        return self.ready + self.unacknowledged


OnRequest = Callable[[Message], None]


class Broker(Protocol):
    """Clients reach it with mutual TLS on loopback, at `port`."""

    port: int

    async def start(self, topology: Topology, on_request: OnRequest) -> None: ...

    async def stop(self) -> None: ...

    def publish(self, message: Message) -> None:
        """Send without waiting. A message is lost while the broker is down."""

    async def drain(self) -> None:
        """Wait until more can be published without buffering."""

    async def set_user(self, user: str, password: str, permissions: Permissions) -> None:
        """Create a user or change its password. Its open connections stay."""

    async def provide_queue(self, name: str, keys: tuple[str, ...]) -> None:
        """Keep a named queue bound to the broadcast exchange, across restarts too."""

    async def cut(self, user: str | None = None) -> int:
        """Drop clients' sockets without a goodbye, and return how many."""

    async def restart(self, down_seconds: float) -> None:
        """Close every connection and lose every queued message."""

    async def set_stalled(self, stalled: bool) -> None:
        """While stalled, nothing passes between the broker and its clients, and nothing is lost."""

    async def set_memory_alarm(self, raised: bool) -> None:
        """While raised, a client that publishes is blocked. The venue is not."""

    async def depths(self) -> list[QueueDepth]: ...
