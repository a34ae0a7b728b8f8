"""The methods that declare, bind and delete, with RabbitMQ's refusals."""

from typing import Any

from pamqp import base, commands

from omie_client.sandbox.amqp.broker import Permissions
from omie_client.sandbox.amqp.frames import AmqpError
from omie_client.sandbox.amqp.routing import (
    Exchange,
    Owner,
    Queue,
    VirtualHost,
    generated_name,
    require_access,
)


class Declarations:
    """One channel's view of the virtual host. Each handler returns the reply."""

    def __init__(self, host: VirtualHost, owner: Owner, permissions: Permissions) -> None:
        self._host = host
        self._owner = owner
        self._may = permissions
        self._last_queue = ""

    def queue(self, name: str, pattern: str) -> Queue:
        """An empty name means the queue that this channel declared last."""
        name = name or self._last_queue
        require_access(pattern, "queue", name, self._owner.user)
        return self._host.queue(name, self._owner)

    def exchange_declare(self, method: Any) -> base.Frame:
        name, kind = method.exchange, method.exchange_type
        if not name:
            raise AmqpError("ACCESS_REFUSED", "operation not permitted on the default exchange")
        if method.passive:
            self._host.exchange(name)
            return commands.Exchange.DeclareOk()
        if kind not in VirtualHost.KINDS:
            raise AmqpError("COMMAND_INVALID", f"unknown exchange type '{kind}'")
        require_access(self._may.configure, "exchange", name, self._owner.user)
        if name not in self._host.exchanges:
            _refuse_reserved("exchange", name)
            self._host.exchanges[name] = Exchange(kind, durable=method.durable)
        exchange = self._host.exchanges[name]
        _require_same("exchange", name, "type", kind, exchange.kind)
        _require_same("exchange", name, "durable", method.durable, exchange.durable)
        return commands.Exchange.DeclareOk()

    def exchange_delete(self, method: Any) -> base.Frame:
        require_access(self._may.configure, "exchange", method.exchange, self._owner.user)
        _refuse_reserved("exchange", method.exchange)
        self._host.exchanges.pop(method.exchange, None)
        return commands.Exchange.DeleteOk()

    def queue_declare(self, method: Any) -> base.Frame:
        queue = self.queue(method.queue, ".*") if method.passive else self._find_or_create(method)
        self._last_queue = queue.name
        return commands.Queue.DeclareOk(queue.name, len(queue.messages), len(queue.consumers))

    def _find_or_create(self, method: Any) -> Queue:
        name = method.queue or generated_name("amq.gen")
        _refuse_reserved("queue", method.queue)
        require_access(self._may.configure, "queue", name, self._owner.user)
        if name not in self._host.queues:
            self._host.queues[name] = Queue(
                name,
                owner=self._owner if method.exclusive else None,
                durable=method.durable,
                auto_delete=method.auto_delete,
            )
        queue = self._host.queue(name, self._owner)
        _require_same("queue", name, "durable", method.durable, queue.durable)
        _require_same("queue", name, "auto_delete", method.auto_delete, queue.auto_delete)
        return queue

    def queue_bind(self, method: Any) -> base.Frame:
        exchange, queue = self._ends(method)
        exchange.bindings[method.routing_key, queue] = None
        return commands.Queue.BindOk()

    def queue_unbind(self, method: Any) -> base.Frame:
        exchange, queue = self._ends(method)
        exchange.bindings.pop((method.routing_key, queue), None)
        return commands.Queue.UnbindOk()

    def _ends(self, method: Any) -> tuple[Exchange, Queue]:
        queue = self.queue(method.queue, self._may.write)
        if not method.exchange:
            raise AmqpError("ACCESS_REFUSED", "operation not permitted on the default exchange")
        require_access(self._may.read, "exchange", method.exchange, self._owner.user)
        return self._host.exchange(method.exchange), queue

    def queue_purge(self, method: Any) -> base.Frame:
        queue = self.queue(method.queue, self._may.read)
        count = len(queue.messages)
        queue.messages.clear()
        return commands.Queue.PurgeOk(count)

    def queue_delete(self, method: Any) -> base.Frame:
        if (method.queue or self._last_queue) not in self._host.queues:
            return commands.Queue.DeleteOk(0)
        queue = self.queue(method.queue, self._may.configure)
        count = len(queue.messages)
        if method.if_unused and queue.consumers:
            raise AmqpError("PRECONDITION_FAILED", f"queue '{queue.name}' in vhost '/' in use")
        if method.if_empty and count:
            raise AmqpError("PRECONDITION_FAILED", f"queue '{queue.name}' in vhost '/' not empty")
        self._host.delete_queue(queue)
        return commands.Queue.DeleteOk(count)


def _refuse_reserved(kind: str, name: str) -> None:
    if name.startswith("amq."):
        raise AmqpError("ACCESS_REFUSED", f"{kind} name '{name}' contains reserved prefix 'amq.*'")


def _require_same(kind: str, name: str, argument: str, received: object, current: object) -> None:
    if received != current:
        raise AmqpError(
            "PRECONDITION_FAILED",
            f"inequivalent arg '{argument}' for {kind} '{name}' in vhost '/': "
            f"received '{str(received).lower()}' but current is '{str(current).lower()}'",
        )
