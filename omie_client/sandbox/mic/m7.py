"""A dialect with the shapes of Deutsche Börse's M7, under the default dialect's names."""

from collections.abc import Callable
from datetime import UTC, datetime
from typing import Any

from pamqp.commands import Basic

from omie_client.clock import to_microseconds
from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic.dialect import Broadcast, Dialect, encode
from omie_client.sandbox.mic.documents import GARBLED, Document
from omie_client.sandbox.mic.model import BUY, SELL, SPAIN, Culprit, Refusal

_GROUPS = {
    "OrderReport": "orders",
    "TradeReport": "trades",
    "BookUpdate": "books",
    "BookSnapshot": "books",
    "ContractUpdate": "contracts",
    "Notice": "notices",
}
_NULL_WHEN_EMPTY = ("orders", "messages")


class M7Dialect(Dialect):
    broadcast_exchange = "m7.broadcast"
    contracts_by_zone = True
    checks_targets = True

    def reply(self, kind: str, shape: str, document: Document) -> tuple[str, object]:
        if shape == "Status":
            return "AckResp", {"clientMessageType": kind}
        return kind, _write(document)

    def refusal(self, kind: str, refusal: Refusal) -> tuple[str, object]:
        errors = [_error(each) for each in refusal.culprits or [Culprit(refusal)]]
        return "ErrResp", {"clientMessageType": kind, "errors": errors}

    def regroup(self, news: list[tuple[str, Document]]) -> list[tuple[str, Document]]:
        regrouped: list[tuple[str, Document]] = []
        books: dict[str, list[Document]] = {}
        for kind, document in news:
            if kind == "OrderReport":
                regrouped += [(kind, {"order": order}) for order in document["orders"]]
            elif self.group(kind) == "books":
                books.setdefault(kind, []).append(document)
            else:
                regrouped.append((kind, document))
        return regrouped + [(kind, {"books": records}) for kind, records in books.items()]

    def group(self, kind: str) -> str:
        return _GROUPS.get(kind, kind)

    def broadcast(self, key: str, batch: list[Broadcast]) -> Message:
        [(kind, document, number)] = batch
        if kind == "Heartbeat":
            stamp: dict[str, Any] = {"server-timestamp": _epoch(document["timestamp"])}
            described = Basic.Properties(content_type="text/plain", headers=stamp)
            return Message(self.broadcast_exchange, key, described.marshal(), b"SYSTEM_ALIVE:1000")
        headers = None
        if number is not None:
            headers = {"x-m7-group-id": self.group(kind), "x-m7-group-sequence": number}
        return encode(self.broadcast_exchange, key, kind, _write(document), headers=headers)


class M7QueueDialect(M7Dialect):
    """The same, with a queue for each user that the login's answer names."""

    named_queue = "m7.broadcastQueue.{user}"
    login_names_queue = True


def _error(culprit: Culprit) -> Document:
    error: Document = {"errCode": culprit.refusal.code, "errText": culprit.refusal.text}
    if culprit.reference:
        error["message"] = culprit.reference
    if culprit.order_id is not None:
        error["orderID"] = culprit.order_id
    return error


def _write(document: Document) -> Document:
    """A field's name says what it holds, in whichever message it stands."""
    written: Document = {}
    for name, value in document.items():
        if value == [] and name in _NULL_WHEN_EMPTY:
            written[name] = None
        elif value != [] and name != "sequence":
            written[name] = _FIELDS[name](value) if value and name in _FIELDS else value
    return written


def _order(order: Document) -> Document:
    written = _write(order)
    shown, left = written.pop("qtyShown"), order["qty"]
    if order["execution"] == "ICE" and left != GARBLED:
        visible = min(shown or order["peakQty"], left)
        written.update(qty=visible, hiddenQty=round(left - visible, 1))
    return written


def _trades(trades: list[Document]) -> list[Document]:
    """The two sides of a trade with oneself are one record."""
    records = {}
    for trade in trades:
        left_out = ("type", "unit", "orderID", "zone" if trade["zone"] == SPAIN else "")
        record = {name: value for name, value in trade.items() if name not in left_out}
        records[trade["tradeID"], trade.get("state")] = _write(record)
    return list(records.values())


def _book(book: Document) -> Document:
    written = {name: value for name, value in book.items() if name != "entries"}
    for name, side in (("bids", BUY), ("asks", SELL)):
        written[name] = [
            {"orderID": entry["orderID"], "prc": entry["prc"], "qty": entry["qty"]}
            for entry in book["entries"]
            if entry["type"] == side
        ]
    return _write(written)


def _epoch(moment: str) -> int:
    return to_microseconds(datetime.fromisoformat(moment)) // 1000


def _java(moment: str) -> str:
    return f"{moment}[Europe/Madrid]"


def _bare_utc(moment: str) -> str:
    return datetime.fromisoformat(moment).astimezone(UTC).replace(tzinfo=None).isoformat()


def _each(write: Callable[[Document], Document]) -> Callable[[list[Document]], list[Document]]:
    return lambda records: [write(record) for record in records]


_FIELDS: dict[str, Callable[[Any], object]] = {
    "order": _order,
    "orders": _each(_order),
    "trades": _trades,
    "book": _book,
    "books": _each(_book),
    "contract": _write,
    "contracts": _each(_write),
    "messages": _each(_write),
    "timestamp": _epoch,
    "dateTime": _epoch,
    "validityDate": _epoch,
    "deliveryStart": _java,
    "deliveryEnd": _java,
    "tradingStart": _bare_utc,
    "tradingEnd": _bare_utc,
}
