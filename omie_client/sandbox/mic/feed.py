"""Broadcasts: their sequence, and the ways in which a test spoils them."""

from collections import Counter

from omie_client.sandbox.amqp.broker import Broker
from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic import documents
from omie_client.sandbox.mic.book import Book
from omie_client.sandbox.mic.dialect import Broadcast, Dialect, properties
from omie_client.sandbox.mic.documents import GARBLED, Document
from omie_client.sandbox.mic.matching import Engine, News
from omie_client.sandbox.mic.model import ZONES, Contract, Order, Trade
from omie_client.sandbox.referee import Referee

PRIVATE = ("OrderReport", "TradeReport", "Heartbeat")
TYPES = (*PRIVATE, "BookUpdate", "BookSnapshot", "ContractUpdate", "Notice")


class Feed:
    """`to_drop` and `last` are by message type, where None is any but the heartbeat.

    `garbled_orders` and `garbled_trades` name, by order id, a field that is written unreadably.
    """

    def __init__(
        self, engine: Engine, broker: Broker, dialect: Dialect, agent: str, referee: Referee
    ) -> None:
        self.enabled = True
        self.sequence = 0
        self.notices: list[Document] = []
        self.to_drop: Counter[str | None] = Counter()
        self.last: dict[str | None, Message] = {}
        self.garbled_orders: dict[int, str] = {}
        self.garbled_trades: dict[int, str] = {}
        self.keys = dialect.public_key, dialect.private_key.format(agent=agent)
        self._engine = engine
        self._broker = broker
        self._dialect = dialect
        self._referee = referee
        self._counts: Counter[str] = Counter()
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
        told: list[tuple[str, Document]] = []
        if news.contracts:
            zones = ZONES if self._dialect.contracts_by_zone else (None,)
            contracts = [self.contract(each, zone) for each in news.contracts for zone in zones]
            told.append(("ContractUpdate", {"contracts": contracts}))
        for report in filter(None, news.reports):
            told.append(self._report("OrderReport", "orders", [self.order(o) for o in report]))
        if news.trades:
            told.append(self._report("TradeReport", "trades", [self.trade(t) for t in news.trades]))
        for book in news.books:
            changes = book.take_changes()
            if changes and self._engine.habits.book_snapshots:
                told.append(("BookSnapshot", documents.book(book, book.entries())))
            elif changes:
                told.append(("BookUpdate", documents.book(book, changes)))
        self._send(*told)

    def push_snapshot(self, book: Book) -> None:
        self.flush()
        self._send(("BookSnapshot", documents.book(book, book.entries())))

    def fail_over(self, *, books: bool = True, orders: bool = True, sequences: bool = True) -> None:
        """Count from the start again, and say nothing. What exists now is at revision 1."""
        self.flush()
        if books:
            for book in self._engine.books.values():
                book.revision = min(book.revision, 1)
        if orders:
            for order in self._engine.live.values():
                order.revision = 1
        if sequences:
            self.sequence = 0
            self._counts.clear()
        self._referee.note("failover")

    def order(self, record: Order) -> Document:
        """As the agent is told of it, in reports and lists alike."""
        document = documents.order(record, self._engine.habits)
        if field := self.garbled_orders.get(record.id):
            document[field] = GARBLED
        return document

    def trade(self, record: Trade) -> Document:
        document = documents.trade(record)
        if field := self.garbled_trades.get(record.order_id):
            document[field] = GARBLED
        return document

    def contract(self, record: Contract, zone: str | None) -> Document:
        document = documents.contract(record, zone)
        return {**document, "zone": zone} if self._dialect.contracts_by_zone else document

    def numbered(self, document: Document) -> Document:
        """With the sequence number of the last private report."""
        if self._engine.habits.no_sequence_numbers:
            return document
        return {"sequence": self.sequence, **document}

    def heartbeat(self) -> None:
        now = documents.moment(self._engine.now)
        self._send(("Heartbeat", self.numbered({"timestamp": now})))

    def notice(self, text: str) -> int:
        number, now = len(self.notices) + 1, documents.moment(self._engine.now)
        self.notices.append({"messageID": number, "timestamp": now, "text": text})
        self._send(("Notice", self.notices[-1]))
        return number

    def raw(self, kind: str, body: bytes, encoding: str | None, *, private: bool) -> None:
        exchange = self._dialect.broadcast_exchange
        self._broker.publish(
            Message(exchange, self.keys[private], properties(kind, encoding), body)
        )

    def _report(self, kind: str, field: str, items: list[Document]) -> tuple[str, Document]:
        self.sequence += 1
        return kind, self.numbered({field: items})

    def _send(self, *told: tuple[str, Document]) -> None:
        dialect, habits = self._dialect, self._engine.habits
        batches: dict[tuple[bool, int], list[Broadcast]] = {}
        for place, (kind, document) in enumerate(dialect.regroup(list(told))):
            group = dialect.group(kind)
            self._counts[group] += 1
            if self.enabled and not self._drops(kind):
                number = None if habits.no_sequence_numbers else self._counts[group]
                batch = batches.setdefault((kind in PRIVATE, 0 if dialect.batches else place), [])
                batch.append(Broadcast(kind, document, number))
        for (private, _), batch in batches.items():
            key = self.keys[private]
            if private and habits.wrong_private_key:
                key = f"elsewhere.{key}"
            message = dialect.broadcast(key, batch)
            for each in batch:
                self.last.update(dict.fromkeys(_selectors(each.kind), message))
            if self._holds:
                self._held.append(message)
            else:
                self._broker.publish(message)

    def _drops(self, kind: str) -> bool:
        for selector in _selectors(kind):
            if self.to_drop.get(selector):
                self.to_drop[selector] -= 1
                self._referee.note("broadcast-dropped", kind)
                return True
        return False


def _selectors(kind: str) -> tuple[str | None, ...]:
    return (kind,) if kind == "Heartbeat" else (kind, None)
