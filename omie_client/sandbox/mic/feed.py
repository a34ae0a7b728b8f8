"""Broadcasts: their sequence, and the ways in which a test spoils them."""

from collections import Counter

from omie_client.sandbox.amqp.broker import Broker
from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic import documents
from omie_client.sandbox.mic.dialect import Dialect, encode, properties
from omie_client.sandbox.mic.documents import Document
from omie_client.sandbox.mic.matching import Engine, News
from omie_client.sandbox.referee import Referee

PRIVATE = ("OrderReport", "TradeReport", "Heartbeat")
TYPES = (*PRIVATE, "BookUpdate", "ContractUpdate", "Notice")


class Feed:
    """`to_drop` and `last` are by message type, where None is any but the heartbeat."""

    def __init__(
        self, engine: Engine, broker: Broker, dialect: Dialect, agent: str, referee: Referee
    ) -> None:
        self.enabled = True
        self.sequence = 0
        self.notices: list[Document] = []
        self.to_drop: Counter[str | None] = Counter()
        self.last: dict[str | None, Message] = {}
        self.keys = dialect.public_key, dialect.private_key.format(agent=agent)
        self._engine = engine
        self._broker = broker
        self._dialect = dialect
        self._referee = referee
        self._holds = 0
        self._held: list[Message] = []

    def hold(self) -> None:
        """Keep broadcasts, in order, until the matching `release`."""
        self._holds += 1

    def release(self) -> None:
        self._holds -= 1
        if not self._holds:
            held, self._held = self._held, []
            for message in held:
                self._broker.publish(message)

    def flush(self) -> None:
        """Broadcast whatever the engine has done since the last call."""
        news, self._engine.news = self._engine.news, News()
        if news.contracts:
            contracts = [documents.contract(contract) for contract in news.contracts]
            self._send("ContractUpdate", {"contracts": contracts})
        for report in filter(None, news.reports):
            orders = [documents.order(order, self._engine.habits) for order in report]
            self._report("OrderReport", "orders", orders)
        if news.trades:
            self._report("TradeReport", "trades", [documents.trade(t) for t in news.trades])
        for book in news.books:
            if changes := book.take_changes():
                self._send("BookUpdate", documents.book(book, changes))

    def numbered(self, document: Document) -> Document:
        """With the sequence number of the last private report."""
        if self._engine.habits.no_sequence_numbers:
            return document
        return {"sequence": self.sequence, **document}

    def heartbeat(self) -> None:
        now = documents.moment(self._engine.now)
        self._send("Heartbeat", self.numbered({"timestamp": now}))

    def notice(self, text: str) -> int:
        number, now = len(self.notices) + 1, documents.moment(self._engine.now)
        self.notices.append({"messageID": number, "timestamp": now, "text": text})
        self._send("Notice", self.notices[-1])
        return number

    def raw(self, kind: str, body: bytes, encoding: str | None, *, private: bool) -> None:
        exchange = self._dialect.broadcast_exchange
        self._broker.publish(
            Message(exchange, self.keys[private], properties(kind, encoding), body)
        )

    def _report(self, kind: str, field: str, items: list[Document]) -> None:
        self.sequence += 1
        self._send(kind, self.numbered({field: items}))

    def _send(self, kind: str, document: Document) -> None:
        if not self.enabled:
            return
        selectors = (kind,) if kind == "Heartbeat" else (kind, None)
        for selector in selectors:
            if self.to_drop.get(selector):
                self.to_drop[selector] -= 1
                self._referee.note("broadcast-dropped", kind)
                return
        exchange, key = self._dialect.broadcast_exchange, self.keys[kind in PRIVATE]
        message = encode(exchange, key, *self._dialect.broadcast(kind, document))
        for selector in selectors:
            self.last[selector] = message
        if self._holds:
            self._held.append(message)
        else:
            self._broker.publish(message)
