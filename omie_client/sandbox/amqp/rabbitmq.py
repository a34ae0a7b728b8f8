"""The venue on a private RabbitMQ node. Clients connect straight to the node."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from typing import TypeVar

from omie_client.sandbox.amqp.broker import (
    BrokerError,
    OnRequest,
    Permissions,
    QueueDepth,
    Topology,
)
from omie_client.sandbox.amqp.erlang import binary
from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.amqp.link import Link
from omie_client.sandbox.amqp.rabbitmq_node import RabbitMqNode
from omie_client.sandbox.pki import Pki

_T = TypeVar("_T")

_USER_OF = """
UserOf = fun(Pid) ->
    case catch rabbit_networking:connection_info(Pid, [user]) of
        [{user, Name}] when is_binary(Name) -> Name;
        _ -> <<>>
    end
end,
"""
_CUT = """
Doomed = [P || P <- rabbit_networking:connections(), U <- [UserOf(P)], U /= Venue,
               Only == all orelse U == Only],
Watches = [monitor(process, P) || P <- Doomed],
[exit(P, kill) || P <- Doomed],
[receive {'DOWN', W, _, _, _} -> ok end || W <- Watches],
integer_to_list(length(Doomed))
"""
_DEPTHS = """
[case catch rabbit_amqqueue:info(Q, [name, owner_pid, messages_ready, messages_unacknowledged]) of
    [{_, {resource, _, _, Queue}}, {_, Owner}, {_, Ready}, {_, Unacked}] when is_integer(Ready) ->
        [integer_to_list(Ready), 9, integer_to_list(Unacked), 9,
         if is_pid(Owner) -> UserOf(Owner); true -> <<>> end, 9, Queue, 10];
    _ -> []
 end || Q <- rabbit_amqqueue:list(<<"/">>)]
"""
_CLEAR = """
[catch rabbit_amqqueue:delete(Q, false, false, Venue) || Q <- rabbit_amqqueue:list(<<"/">>)],
[rabbit_auth_backend_internal:delete_user(Name, Venue)
 || User <- rabbit_auth_backend_internal:list_users(),
    Name <- [proplists:get_value(user, User)], Name /= Venue],
""
"""
# The venue stands for a server that the alarm spares, so its connection is told that all is well.
_RAISE_ALARM = """
vm_memory_monitor:set_vm_memory_high_watermark(0.0),
[_ | _] = rabbit_alarm:get_alarms(),
[rabbit_reader:conserve_resources(P, memory, {true, false, node()})
 || P <- rabbit_networking:connections(), UserOf(P) == Venue],
""
"""
_CLEAR_ALARM = """
{ok, Watermark} = application:get_env(rabbit, vm_memory_high_watermark),
vm_memory_monitor:set_vm_memory_high_watermark(Watermark),
""
"""
_SET_USER = """
case rabbit_auth_backend_internal:lookup_user(User) of
    {ok, _} -> ok = rabbit_auth_backend_internal:change_password(User, Password, Venue);
    _ -> ok = rabbit_auth_backend_internal:add_user(User, Password, Venue)
end,
ok = rabbit_auth_backend_internal:set_permissions(User, <<"/">>, Configure, Write, Read, Venue),
""
"""


class RabbitMqBroker:
    """Implements `Broker`. Without a node it starts one, and stops it at the end."""

    def __init__(self, node: RabbitMqNode | None, pki: Pki) -> None:
        self.port = 0
        self._node = node or RabbitMqNode()
        self._owns_node = node is None
        self._pki = pki
        self._claimed = False
        self._alarmed = False
        self._link: Link | None = None
        self._up = asyncio.Lock()

    async def start(self, topology: Topology, on_request: OnRequest) -> None:
        await _to_the_end(self._claim)
        self.port = self._node.tls_port
        self._request_queue = topology.request_queue
        self._link = Link(self._node.address, topology, on_request)
        await self._link.start()

    async def stop(self) -> None:
        if self._link is not None:
            await self._link.stop()
        if self._owns_node:
            await _to_the_end(self._node.stop)
        elif self._claimed:
            try:
                with suppress(BrokerError):
                    await self.cut()
                    if self._alarmed:
                        await self.set_memory_alarm(False)
                    await self._run(_CLEAR)
            finally:
                self._claimed = False
                self._node.release()

    def publish(self, message: Message) -> None:
        if self._link is not None:
            self._link.publish(message)

    async def drain(self) -> None:
        if self._link is not None:
            await self._link.drain()

    async def set_user(self, user: str, password: str, permissions: Permissions) -> None:
        await self._run(
            _SET_USER, User=user, Password=password, Configure=permissions.configure,
            Write=permissions.write, Read=permissions.read,
        )  # fmt: skip

    async def provide_queue(self, name: str, keys: tuple[str, ...]) -> None:
        if self._link is not None:
            await self._link.provide_queue(name, keys)

    async def cut(self, user: str | None = None) -> int:
        only = "all" if user is None else binary(user)
        return int(await self._run(f"Only = {only}, {_USER_OF} {_CUT}"))

    async def restart(self, down_seconds: float) -> None:
        """Stop and start the broker inside its Erlang machine, as `stop_app` and `start_app` do."""
        assert self._link is not None
        async with self._up:
            try:
                await _to_the_end(lambda: self._node.evaluate('ok = rabbit:stop(), ""'))
                await asyncio.sleep(down_seconds)
            finally:
                await _to_the_end(lambda: self._node.evaluate('ok = rabbit:start(), ""'))
        await self._link.connected.wait()

    async def set_stalled(self, stalled: bool) -> None:
        self._node.set_paused(stalled)

    async def set_memory_alarm(self, raised: bool) -> None:
        self._alarmed |= raised
        await self._run(_USER_OF + _RAISE_ALARM if raised else _CLEAR_ALARM)

    async def depths(self) -> list[QueueDepth]:
        rows = (line.split("\t", 3) for line in (await self._run(_USER_OF + _DEPTHS)).splitlines())
        return [
            QueueDepth(queue, user, int(ready), int(unacknowledged))
            for ready, unacknowledged, user, queue in rows
            if queue != self._request_queue
        ]

    def _claim(self) -> None:
        self._node.claim(self._pki)
        self._claimed = True

    async def _run(self, code: str, **variables: str) -> str:
        variables["Venue"] = self._node.address.user
        bound = "".join(f"{name} = {binary(value)}, " for name, value in variables.items())
        async with self._up:
            return await _to_the_end(lambda: self._node.evaluate(bound + code))


async def _to_the_end(work: Callable[[], _T]) -> _T:
    """Run in a thread. A cancellation waits for it, so the node is never left half changed."""
    future = asyncio.get_running_loop().run_in_executor(None, work)
    try:
        return await asyncio.shield(future)
    except asyncio.CancelledError:
        await asyncio.gather(future, return_exceptions=True)
        raise
