"""The continuous market of one sandbox, from start to stop."""

import asyncio
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from datetime import date

from omie_client.errors import InvalidInput
from omie_client.sandbox.amqp.broker import Broker, BrokerError, Topology
from omie_client.sandbox.amqp.embedded import EmbeddedBroker
from omie_client.sandbox.amqp.gateway import GatewayBroker
from omie_client.sandbox.amqp.rabbitmq import RabbitMqBroker
from omie_client.sandbox.amqp.rabbitmq_node import RabbitMqNode
from omie_client.sandbox.context import Context
from omie_client.sandbox.mic.alternative import AlternativeDialect, AlternativeQueueDialect
from omie_client.sandbox.mic.crowd import Crowd, Traders
from omie_client.sandbox.mic.day_ahead import DayAhead, Prices, read_prices
from omie_client.sandbox.mic.desk import Desk
from omie_client.sandbox.mic.dialect import Dialect
from omie_client.sandbox.mic.fault_controls import FaultControls
from omie_client.sandbox.mic.logins import APP_ID, REQUEST_EXCHANGE
from omie_client.sandbox.mic.m7 import M7Dialect, M7QueueDialect
from omie_client.sandbox.mic.odd import OddDialect
from omie_client.sandbox.mic.trading_controls import one_of
from omie_client.sandbox.mic.venue import Venue

_DIALECTS = {
    "default": Dialect,
    "alternative": AlternativeDialect,
    "alternative-queue": AlternativeQueueDialect,
    "m7": M7Dialect,
    "m7-queue": M7QueueDialect,
    "odd": OddDialect,
}
_PROFILE = f"""[broadcast]
exchange = "{Dialect.broadcast_exchange}"
routing_keys = ["{Dialect.public_key}", "{Dialect.private_key}"]

[order_list]
includes_finished = true
"""
_TICK_SECONDS = 0.25
_TICKS_PER_HEARTBEAT = 4
_CROWD_SECONDS = 0.1
_NOTABLE_BACKLOG = 100


class MicMarket(FaultControls):
    """The venue and its broker. Apart from the coroutines, any thread may call any method.

    `broker` is `embedded`, `rabbitmq`, a `RabbitMqNode`, or an `amqp://` or `amqps://` URL.
    """

    def __init__(
        self, context: Context, broker: str | RabbitMqNode = "embedded", dialect: str | None = None
    ) -> None:
        spoken = _DIALECTS[one_of(dialect or "default", _DIALECTS, "dialect")]()
        self._venue = Venue(context, _broker(broker, context), spoken)
        self._profile_path = context.directory / "mic-profile.toml"
        self._restarting = asyncio.Lock()
        self._disturbances = Counter()
        context.clock.on_change(self._clock_moved)

    def add_crowd(self, crowd: Crowd, own_prices: Callable[[date], Prices], seed: int) -> None:
        """Before the start. `own_prices` serve unless the crowd names a file."""
        day_ahead = DayAhead(own_prices if crowd.prices is None else read_prices(crowd.prices))
        self._venue.traders = Traders(self._venue.engine, crowd, day_ahead.cents, seed)

    async def start(self) -> None:
        venue = self._venue
        self._profile_path.write_text(_PROFILE, encoding="utf-8")
        keys = venue.dialect.request_keys
        topology = Topology(REQUEST_EXCHANGE, keys, venue.dialect.broadcast_exchange)
        try:
            await venue.broker.start(topology, Desk(venue).receive)
        except BaseException:
            await venue.broker.stop()
            raise
        self._loop = asyncio.get_running_loop()
        venue.catch_up_silently()  # The clock may have been set since the venue was made.
        venue.spawn(self._keep_time())
        venue.spawn(self._watch_queues())
        if venue.traders is not None:
            venue.spawn(self._keep_trading(venue.traders))

    async def stop(self) -> None:
        if self._loop is not None:
            self._loop = None
            await self._venue.cancel_tasks()
            await self._venue.broker.stop()
            await self._venue.cancel_tasks()

    async def login(self, certificate_der: bytes, app_id_base64: str) -> dict[str, str] | None:
        """The answer to an HTTPS login, or None for an unknown certificate or application."""
        return await self._venue.logins.login(certificate_der, app_id_base64)

    def env(self) -> dict[str, str]:
        return {
            "OMIE_MIC_PORT": str(self._venue.broker.port),
            "OMIE_MIC_EXCHANGE": REQUEST_EXCHANGE,
            "OMIE_MIC_APP_ID": APP_ID,
            "OMIE_MIC_PROFILE": str(self._profile_path),
        }

    def _clock_moved(self) -> None:
        # Waiting means that a gate which one move passes has closed before the next move.
        if self._loop is not None:
            self.contracts("FIN")

    async def _keep_time(self) -> None:
        while True:
            for _ in range(_TICKS_PER_HEARTBEAT):
                await asyncio.sleep(_TICK_SECONDS)
                self._venue.catch_up()
            self._venue.feed.heartbeat()

    async def _keep_trading(self, traders: Traders) -> None:
        """A busy machine slows the crowd down: it never makes up for lost time."""
        while True:
            await asyncio.sleep(_CROWD_SECONDS)
            self._venue.catch_up()
            traders.pass_time(_CROWD_SECONDS)
            self._venue.feed.flush()

    async def _watch_queues(self) -> None:
        """Tell the referee of each queue while it is behind, and once more when it is not."""
        venue = self._venue
        behind: set[str] = set()
        while True:
            await asyncio.sleep(_TICK_SECONDS)
            with suppress(BrokerError):
                depths = await venue.broker.depths()
                now_behind = {d.queue for d in depths if d.backlog >= _NOTABLE_BACKLOG}
                for depth in depths:
                    if depth.queue in now_behind or depth.queue in behind:
                        venue.context.referee.note(
                            "queue-lag", depth.queue, user=depth.user, backlog=depth.backlog
                        )
                for queue in behind - {depth.queue for depth in depths}:
                    venue.context.referee.note("queue-abandoned", queue)
                behind = now_behind


def _broker(choice: str | RabbitMqNode, context: Context) -> Broker:
    pki = context.pki
    if choice == "embedded":
        return EmbeddedBroker(pki.server_context())
    if choice == "rabbitmq" or isinstance(choice, RabbitMqNode):
        return RabbitMqBroker(choice if isinstance(choice, RabbitMqNode) else None, pki)
    if isinstance(choice, str) and choice.startswith(("amqp://", "amqps://")):
        return GatewayBroker(choice, pki.server_context())
    raise InvalidInput(
        "The sandbox knows no such broker. Use 'embedded', 'rabbitmq', a RabbitMqNode, "
        "or an amqp:// or amqps:// URL."
    )
