"""A small AMQP 0-9-1 broker in the sandbox's own process."""

import asyncio
import ssl

from omie_client.sandbox.amqp.accounts import Accounts
from omie_client.sandbox.amqp.broker import OnRequest, Permissions, QueueDepth, Topology
from omie_client.sandbox.amqp.connection import Connection, Trouble
from omie_client.sandbox.amqp.frames import AmqpError, Message
from omie_client.sandbox.amqp.listener import Listener
from omie_client.sandbox.amqp.routing import Exchange, Queue, VirtualHost


class _Venue:
    """Stands where the venue's request queue would."""

    def __init__(self, on_request: OnRequest) -> None:
        self._on_request = on_request

    def put(self, message: Message) -> None:
        self._on_request(message)


class EmbeddedBroker:
    """Implements `Broker`. Nothing is kept on disk."""

    def __init__(self, tls: ssl.SSLContext) -> None:
        self.port = 0
        self._accounts = Accounts()
        self._host = VirtualHost()
        self._connections: set[Connection] = set()
        self._trouble = Trouble()
        self._provided: dict[str, tuple[str, ...]] = {}
        self._listener = Listener(
            tls, lambda: Connection(self._host, self._accounts, self._connections, self._trouble)
        )

    async def start(self, topology: Topology, on_request: OnRequest) -> None:
        self._topology = topology
        self._venue = _Venue(on_request)
        await self._open()

    async def stop(self) -> None:
        await self._listener.close()
        await self.cut()

    def publish(self, message: Message) -> None:
        for destination in self._host.route(message):
            destination.put(message)

    async def drain(self) -> None:
        await asyncio.sleep(0)

    async def set_user(self, user: str, password: str, permissions: Permissions) -> None:
        self._accounts.set(user, password, permissions)

    async def provide_queue(self, name: str, keys: tuple[str, ...]) -> None:
        self._provided[name] = keys
        queue = self._host.queues.setdefault(name, Queue(name, owner=None, durable=True))
        for key in keys:
            self._host.exchanges[self._topology.broadcast_exchange].bindings[key, queue] = None

    async def cut(self, user: str | None = None) -> int:
        chosen = [peer for peer in self._connections if user in (None, peer.user)]
        for peer in chosen:
            peer.abort()
        for peer in chosen:
            await peer.closed.wait()
        return len(chosen)

    async def restart(self, down_seconds: float) -> None:
        farewell = "broker forced connection closure with reason 'shutdown'"
        for peer in list(self._connections):
            peer.close(AmqpError("CONNECTION_FORCED", farewell))
        await self.stop()
        await asyncio.sleep(down_seconds)
        await self._open()

    async def set_stalled(self, stalled: bool) -> None:
        self._trouble.stalled = stalled
        self._tell_connections()

    async def set_memory_alarm(self, raised: bool) -> None:
        self._trouble.memory_alarm = raised
        self._tell_connections()

    def _tell_connections(self) -> None:
        for peer in list(self._connections):
            peer.trouble_changed()

    async def depths(self) -> list[QueueDepth]:
        return [
            QueueDepth(name, q.owner.user if q.owner else "", len(q.messages), q.unacknowledged)
            for name, q in self._host.queues.items()
        ]

    async def _open(self) -> None:
        self._host = host = VirtualHost()
        requests = Exchange("direct", durable=True)
        requests.bindings = {(key, self._venue): None for key in self._topology.request_keys}
        host.exchanges[self._topology.request_exchange] = requests
        host.exchanges[self._topology.broadcast_exchange] = Exchange("topic", durable=True)
        for name, keys in self._provided.items():
            await self.provide_queue(name, keys)
        await self._listener.open()
        self.port = self._listener.port
