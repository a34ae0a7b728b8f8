"""An adapter for the sandbox's "odd" dialect, whose batches, arrays and signs no profile can say.

OMIE_MIC_ADAPTER=examples/odd_adapter.py:Odd python examples/quoting_bot.py
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from omie_client.mic import Adapter, WireMessage

COLUMNS = (
    "orderID", "orderIDIni", "orderIDOrig", "message", "agentID", "zone", "unit", "contractID",
    "status", "action", "prc", "qtyIni", "qty", "qtyShown", "execution", "peakQty", "peakPrcDelta",
    "validity", "validityDate", "revision", "timestamp", "text",
)  # fmt: skip


class Odd(Adapter):
    def outgoing(self, message: WireMessage) -> WireMessage:
        if message.type == "NewOrder":
            for order in message.body["orders"]:
                order["qty"] *= -1 if order.pop("type") == "V" else 1
        return WireMessage("Call", {"payload": message.body}, {"x-operation": message.type}, "rpc")

    def incoming(self, message: WireMessage) -> Iterator[WireMessage]:
        for type, body in message.body:
            yield replace(message, type=type, body=rewritten(body))


def rewritten(body: dict[str, Any]) -> dict[str, Any]:
    return {name: field(name, value) for name, value in body.items()}


def field(name: str, value: Any) -> Any:
    if name in ("orders", "trades", "books"):
        return [field(name.removesuffix("s"), each) for each in value]
    if name == "order":
        return with_side(dict(zip(COLUMNS, value, strict=True)), "qtyIni")
    if name == "trade":
        return with_side(value, "qty")
    if name == "book":
        return rewritten(value)
    if name == "entries":
        return [dict(zip(("type", "orderID", "prc", "qty"), e.split(), strict=True)) for e in value]
    return value


def with_side(record: dict[str, Any], signed: str) -> dict[str, Any]:
    if isinstance(amount := record[signed], str):
        return record  # Raising would spoil the whole list, where the SDK loses only this record.
    return {**record, "type": "V" if amount < 0 else "C", signed: abs(amount)}
