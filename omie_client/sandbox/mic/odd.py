"""A dialect that no profile can describe, and that a short adapter turns into the default one."""

from collections.abc import Mapping
from decimal import Decimal
from typing import Any

from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic import management
from omie_client.sandbox.mic.dialect import Broadcast, Dialect, encode
from omie_client.sandbox.mic.documents import GARBLED, Document
from omie_client.sandbox.mic.model import BUY, SELL, Refusal

_COLUMNS = (
    "orderID", "orderIDIni", "orderIDOrig", "message", "agentID", "zone", "unit", "contractID",
    "status", "action", "prc", "qtyIni", "qty", "qtyShown", "execution", "peakQty", "peakPrcDelta",
    "validity", "validityDate", "revision", "timestamp", "text",
)  # fmt: skip


class OddDialect(Dialect):
    request_keys = ("rpc",)
    batches = True

    def address(self, kind: str, key: str, headers: Mapping[str, object]) -> tuple[str, str]:
        operation = headers.get("x-operation")
        if kind != "Call" or not isinstance(operation, str):
            operation = ""
        return operation, "management" if operation in management.TYPES else "inquiry"

    def inquiry(self, parameters: object) -> object:
        if not isinstance(parameters, dict) or "payload" not in parameters:
            raise Refusal("BAD_REQUEST", "The body is not an object with a payload.")
        return parameters["payload"]

    def request(self, kind: str, claims: object) -> object:
        body = self.inquiry(claims)
        if kind == "NewOrder" and isinstance(body, dict) and isinstance(body.get("orders"), list):
            return {**body, "orders": [_with_side(order) for order in body["orders"]]}
        return body

    def reply(self, kind: str, shape: str, document: Document) -> tuple[str, object]:
        return "Batch", [[kind, _write(document)]]

    def broadcast(self, key: str, batch: list[Broadcast]) -> Message:
        body = [[each.kind, _write(each.document)] for each in batch]
        return encode(self.broadcast_exchange, key, "Batch", body)


def _with_side(order: Any) -> Document:
    # Ignoring a `type` would turn a sale in the wrong dialect into a purchase.
    if (
        not isinstance(order, dict)
        or "type" in order
        or type(order.get("qty")) not in (int, Decimal)
    ):
        raise Refusal("BAD_REQUEST", "An order has no type, and a qty that is negative to sell.")
    quantity = Decimal(order["qty"])
    return {**order, "type": SELL if quantity < 0 else BUY, "qty": quantity.copy_abs()}


def _write(document: Document) -> Document:
    return {name: _field(name, value) for name, value in document.items()}


def _field(name: str, value: Any) -> object:
    if name in ("orders", "trades", "books"):
        return [_field(name.removesuffix("s"), record) for record in value]
    if name == "order":
        return list(map(_signed(value, "qtyIni").get, _COLUMNS))
    if name == "trade":
        return _signed(value, "qty")
    if name == "book":
        return _write(value)
    if name == "entries":
        return ["{type} {orderID} {prc} {qty}".format_map(entry) for entry in value]
    return value


def _signed(record: Document, field: str) -> Document:
    signed = dict(record)
    if signed.pop("type") == SELL and signed[field] != GARBLED:
        signed[field] = -signed[field]
    return signed
