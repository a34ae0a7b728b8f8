"""The thirteen inquiries, typed. Each is one governed request."""

from datetime import datetime
from decimal import Decimal
from typing import Any, cast

from omie_client.errors import BadReply
from omie_client.governor.guards.intents import OrderLimits
from omie_client.governor.rules import unchanged
from omie_client.market.orders import Contract, OrderState, Trade, Zone
from omie_client.mic.arguments import to_id, to_zone
from omie_client.mic.books import to_book
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.poller import SnapshotPoller
from omie_client.mic.records import (
    Agent,
    ContractInfo,
    MarketInfo,
    Notice,
    OperatingLimit,
    UserInfo,
)
from omie_client.mic.transport.channel import Pace, RequestChannel
from omie_client.mic.wire.messages import RawMessage
from omie_client.orders.incomplete import Incomplete, Match

_LOOK_UPS = {"order_list": "orders", "trade_list": "trades", "market_info": "book"}
_STANDING = ("user_info", "represented_agents", "order_limits")


class Inquiries:
    """OMIE forbids asking for what has already been told, so prefer the market's look-ups.

    Asking again for what has not changed, or what the broadcasts tell, waits longer each time, up
    to a minute. `force` skips that wait.
    """

    def __init__(self, channel: RequestChannel, cache: MarketCache, poller: SnapshotPoller) -> None:
        self._poller = poller
        self._channel = channel
        self._cache = cache

    async def user_info(self, *, force: bool = False) -> UserInfo:
        """UserInfo."""
        return cast(UserInfo, await self._ask("user_info", force))

    async def market_info(self, zone: Zone | str, *, force: bool = False) -> MarketInfo:
        """MarketInfo: every contract and book of a zone."""
        contracts, books = await self._ask("market_info", force, zone=(where := to_zone(zone)))
        found = tuple(each for each in contracts if each.zone in (None, where))
        return MarketInfo(found, tuple(map(to_book, books or ())))

    async def contract_info(
        self, contract: Contract | int, zone: Zone | str, *, force: bool = False
    ) -> ContractInfo:
        """ContractInfo."""
        key = to_id(contract), to_zone(zone)
        contracts, books = await self._ask("contract_info", force, zone=key[1], contract_id=key[0])
        if not (found := [each for each in contracts if each.zone in (None, key[1])]):
            raise BadReply(f"ContractInfo tells nothing of contract {key[0]} in zone {key[1]}.")
        return ContractInfo(found[0], next((to_book(b) for b in books or () if b[:2] == key), None))

    async def order_info(self, order_id: int, *, force: bool = False) -> OrderState:
        """OrderInfo."""
        return cast(
            OrderState, await self._ask("order_info", force, order_id=to_id(order_id, "order_id"))
        )

    async def order_list(self, *, force: bool = False) -> tuple[OrderState, ...]:
        """OrderList."""
        return tuple((await self._ask("order_list", force))[1])

    async def trade_list(self, *, force: bool = False) -> tuple[Trade, ...]:
        """TradeList. Raises `BadReply` if it cannot be told which side of a trade is ours."""
        listed, claims = (
            (await self._ask("trade_list", force))[1],
            Incomplete(self._cache.own.described),
        )
        trades = [each for each in listed if isinstance(each, Trade)]
        trades += claims.claim((), (each for each in listed if isinstance(each, Match)), 0.0)
        if unclaimed := claims.blind_spots():
            raise BadReply(unclaimed[0].problem)
        return tuple(trades)

    async def order_limits(self, *, force: bool = False) -> OrderLimits:
        """AgentOrderLimits."""
        return cast(OrderLimits, await self._ask("order_limits", force))

    async def server_time(self, *, force: bool = False) -> datetime:
        """ServerDateTime."""
        return cast(datetime, await self._ask("server_time", force))

    async def represented_agents(self, *, force: bool = False) -> tuple[Agent, ...]:
        """ReprList."""
        return tuple(await self._ask("represented_agents", force))

    async def operating_limit(
        self, agent: str | None = None, *, force: bool = False
    ) -> OperatingLimit:
        """OpLimitDetails, of a represented agent or of the login's own."""
        agent = agent or self._channel.supervisor.agent
        return cast(OperatingLimit, await self._ask("operating_limit", force, agent=agent))

    async def reference_price(
        self, contract: Contract | int, zone: Zone | str, *, force: bool = False
    ) -> Decimal | None:
        """ContractRefPrice, in EUR/MWh."""
        price = await self._ask(
            "reference_price", force, contract_id=to_id(contract), zone=to_zone(zone)
        )
        return cast(Decimal | None, price)

    async def minimum_times(self, *, force: bool = False) -> dict[str, float]:
        """MinimumTimeList: seconds by message type."""
        return dict(await self._ask("minimum_times", force))

    async def notices(self, *, force: bool = False) -> tuple[Notice, ...]:
        """ActiveMsgList."""
        return tuple(await self._ask("notices", force))

    def last_reply(self, type: str) -> RawMessage | None:
        """The latest reply to an inquiry such as "OrderList", with the fields that no type has."""
        return self._channel.last_replies.get(type)

    async def _ask(self, name: str, force: bool, **fields: Any) -> Any:
        return await self._channel.inquire(name, pace=self._pace(name, force), **fields)

    def _pace(self, name: str, force: bool) -> Pace:
        live = self._poller.books.live if name == "market_info" else self._poller.live
        if live and name in _LOOK_UPS:
            told = f"The broadcasts tell all of it, so use market.{_LOOK_UPS[name]}()."
            return Pace(force, unchanged.KNOWN, told)
        if name == "server_time":
            return Pace(force, known="OMIE's time can be worked out from its last reading.")
        if name in _STANDING:
            return Pace(force, unchanged.KNOWN, follows_market=False)
        return Pace(force, follows_market=name != "minimum_times")
