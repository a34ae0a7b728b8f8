"""The answers to the thirteen inquiries."""

from collections.abc import Callable
from datetime import timedelta
from typing import Literal

from msgspec import Struct

from omie_client.sandbox.context import Context
from omie_client.sandbox.mic import documents, model
from omie_client.sandbox.mic.book import Book
from omie_client.sandbox.mic.documents import Document
from omie_client.sandbox.mic.exposure import PER_EURO
from omie_client.sandbox.mic.feed import Feed
from omie_client.sandbox.mic.management import convert
from omie_client.sandbox.mic.matching import Engine
from omie_client.sandbox.mic.model import Refusal


class _Zone(Struct):
    zone: Literal["10YES-REE------0", "10YPT-REN------W"]


class _Product(_Zone):
    contractID: int


class _OrderId(Struct):
    orderID: int


class _AgentId(Struct):
    agentID: str


class Inquiries:
    """`answers` holds, by message type, a function of the request's body and its user."""

    def __init__(self, context: Context, engine: Engine, feed: Feed) -> None:
        self.lists_finished_orders = True
        self._context = context
        self._engine = engine
        self._feed = feed
        agent = context.agent
        self.answers: dict[str, Callable[[object, str], Document]] = {
            "UserInfo": lambda _, user: {"agentID": agent, "user": user, "units": self._units()},
            "MarketInfo": lambda body, _: self._market(convert(body, _Zone).zone),
            "ContractInfo": lambda body, _: self._contract(convert(body, _Product)),
            "OrderInfo": lambda body, _: self._order(convert(body, _OrderId).orderID),
            "OrderList": lambda *_: self._orders(),
            "TradeList": lambda *_: self._trades(),
            "AgentOrderLimits": lambda *_: _ORDER_LIMITS,
            "ServerDateTime": lambda *_: {"dateTime": documents.moment(engine.now)},
            "ReprList": lambda *_: {"agents": self._agents()},
            "OpLimitDetails": lambda body, _: self._limit(convert(body, _AgentId).agentID),
            "ContractRefPrice": lambda body, _: self._reference_price(convert(body, _Product)),
            "MinimumTimeList": lambda *_: self._minimum_times(),
            "ActiveMsgList": lambda *_: {"messages": feed.notices},
        }

    def _units(self) -> list[Document]:
        return [
            {"unit": code, "zone": unit.zone, "maxPower": unit.power / 10}
            | ({"agentID": unit.agent} if unit.agent else {})
            for code, unit in self._engine.exposure.units.items()
        ]

    def _agents(self) -> list[Document]:
        others = self._engine.exposure.represented()
        return [
            {"agentID": self._context.agent, "name": "Sandbox agent"},
            *({"agentID": agent, "name": "Represented agent"} for agent in others),
        ]

    def _market(self, zone: str) -> Document:
        contracts = self._engine.schedule.listed()
        books = (self._engine.books.get((contract.id, zone)) for contract in contracts)
        return {
            "zone": zone,
            "contracts": [self._feed.contract(contract, zone) for contract in contracts],
            "books": [_whole(book) for book in books if book is not None and book.revision],
        }

    def _contract(self, asked: _Product) -> Document:
        contract = self._engine.schedule.find(asked.contractID)
        book = self._engine.book(contract.id, asked.zone)
        return {"contract": self._feed.contract(contract, asked.zone), "book": _whole(book)}

    def _order(self, order_id: int) -> Document:
        return {"order": self._feed.order(self._engine.own(order_id))}

    def _orders(self) -> Document:
        source = self._engine.orders if self.lists_finished_orders else self._engine.live
        orders = [self._feed.order(o) for o in source.values() if o.agent]
        return self._feed.numbered({"orders": orders})

    def _trades(self) -> Document:
        lag = timedelta(seconds=self._engine.habits.trade_list_lag_seconds)
        listed = (t for t in self._engine.trades if not lag or t.time <= self._engine.now - lag)
        trades = [self._feed.trade(trade) for trade in listed]
        return self._feed.numbered({"trades": trades})

    def _limit(self, agent: str) -> Document:
        owner = "" if agent == self._context.agent else agent
        if agent not in (self._context.agent, *self._engine.exposure.represented()):
            raise Refusal("BAD_REQUEST", f"This user does not act for agent {agent}.")
        per_cent = PER_EURO // 100
        limit = self._engine.exposure.limit // per_cent
        used = -(-self._engine.exposure.used[owner] // per_cent)
        amounts = {"limit": limit / 100, "used": used / 100, "available": (limit - used) / 100}
        return {"agentID": agent, **amounts}

    def _reference_price(self, asked: _Product) -> Document:
        contract = self._engine.schedule.find(asked.contractID)
        price = self._engine.last_prices.get((contract.id, asked.zone))
        euros = None if price is None else price / 100
        return {"contractID": contract.id, "zone": asked.zone, "prc": euros}

    def _minimum_times(self) -> Document:
        return {
            "minimumTimes": [
                {"messageType": kind, "minimumTime": round(seconds * 1000)}
                for kind, seconds in self._context.limits.mic_minimum_times().items()
            ]
        }


_ORDER_LIMITS = {
    "minPrc": model.MIN_PRICE / 100,
    "maxPrc": model.MAX_PRICE / 100,
    "minQty": model.MIN_QUANTITY / 10,
    "maxQty": model.MAX_QUANTITY / 10,
}


def _whole(book: Book) -> Document:
    return documents.book(book, book.entries())
