"""The thirteen inquiries, typed. Each is one governed request."""

from datetime import datetime
from decimal import Decimal
from typing import Any, cast

from omie_client.errors import BadReply
from omie_client.governor.orders.intents import OrderLimits
from omie_client.market.orders import Contract, OrderState, Trade, Zone
from omie_client.mic.arguments import to_id, to_zone
from omie_client.mic.books import to_book
from omie_client.mic.market_cache import MarketCache
from omie_client.mic.records import (
    Agent,
    ContractInfo,
    MarketInfo,
    Notice,
    OperatingLimit,
    UserInfo,
)
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.messages import RawMessage
from omie_client.orders.incomplete import Incomplete, Match


class Inquiries:
    """OMIE forbids asking for what has already been told, so prefer the market's look-ups."""

    def __init__(self, channel: RequestChannel, cache: MarketCache) -> None:
        self._channel = channel
        self._cache = cache

    async def user_info(self) -> UserInfo:
        """UserInfo."""
        return cast(UserInfo, await self._ask("user_info"))

    async def market_info(self, zone: Zone | str) -> MarketInfo:
        """MarketInfo: every contract and book of a zone."""
        contracts, books = await self._ask("market_info", zone=(where := to_zone(zone)))
        found = tuple(each for each in contracts if each.zone in (None, where))
        return MarketInfo(found, tuple(map(to_book, books or ())))

    async def contract_info(self, contract: Contract | int, zone: Zone | str) -> ContractInfo:
        """ContractInfo."""
        key = to_id(contract), to_zone(zone)
        contracts, books = await self._ask("contract_info", zone=key[1], contract_id=key[0])
        if not (found := [each for each in contracts if each.zone in (None, key[1])]):
            raise BadReply(f"ContractInfo tells nothing of contract {key[0]} in zone {key[1]}.")
        return ContractInfo(found[0], next((to_book(b) for b in books or () if b[:2] == key), None))

    async def order_info(self, order_id: int) -> OrderState:
        """OrderInfo."""
        return cast(OrderState, await self._ask("order_info", order_id=to_id(order_id, "order_id")))

    async def order_list(self) -> tuple[OrderState, ...]:
        """OrderList."""
        return tuple((await self._ask("order_list"))[1])

    async def trade_list(self) -> tuple[Trade, ...]:
        """TradeList. Raises `BadReply` if it cannot be told which side of a trade is ours."""
        listed, claims = (await self._ask("trade_list"))[1], Incomplete(self._cache.own.described)
        trades = [each for each in listed if isinstance(each, Trade)]
        trades += claims.claim((), (each for each in listed if isinstance(each, Match)), 0.0)
        if unclaimed := claims.blind_spots():
            raise BadReply(unclaimed[0].problem)
        return tuple(trades)

    async def order_limits(self) -> OrderLimits:
        """AgentOrderLimits."""
        return cast(OrderLimits, await self._ask("order_limits"))

    async def server_time(self) -> datetime:
        """ServerDateTime."""
        return cast(datetime, await self._ask("server_time"))

    async def represented_agents(self) -> tuple[Agent, ...]:
        """ReprList."""
        return tuple(await self._ask("represented_agents"))

    async def operating_limit(self, agent: str | None = None) -> OperatingLimit:
        """OpLimitDetails, of a represented agent or of the login's own."""
        agent = agent or self._channel.supervisor.agent
        return cast(OperatingLimit, await self._ask("operating_limit", agent=agent))

    async def reference_price(self, contract: Contract | int, zone: Zone | str) -> Decimal | None:
        """ContractRefPrice, in EUR/MWh."""
        price = await self._ask("reference_price", contract_id=to_id(contract), zone=to_zone(zone))
        return cast(Decimal | None, price)

    async def minimum_times(self) -> dict[str, float]:
        """MinimumTimeList: seconds by message type."""
        return dict(await self._ask("minimum_times"))

    async def notices(self) -> tuple[Notice, ...]:
        """ActiveMsgList."""
        return tuple(await self._ask("notices"))

    def last_reply(self, type: str) -> RawMessage | None:
        """The latest reply to an inquiry such as "OrderList", with the fields that no type has."""
        return self._channel.last_replies.get(type)

    async def _ask(self, name: str, **fields: Any) -> Any:
        return await self._channel.inquire(name, **fields)
