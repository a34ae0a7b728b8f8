"""The venue's records as the default dialect writes them."""

from datetime import datetime
from typing import Any

from omie_client.market.calendar import MADRID
from omie_client.sandbox.mic.book import Book, Entry
from omie_client.sandbox.mic.habits import Habits
from omie_client.sandbox.mic.model import Contract, Order, Trade

Document = dict[str, Any]
GARBLED = "n/a"
"""Stands where a number should, to make a record unreadable."""


def moment(time: datetime | None) -> str | None:
    return None if time is None else time.astimezone(MADRID).isoformat()


def status(kind: str, code: str, text: str) -> Document:
    return {
        "responseStatus": "OK" if code == "OK" else "ERROR",
        "responseCode": code,
        "responseText": text,
        "clientMessageType": kind,
    }


def order(record: Order, habits: Habits) -> Document:
    # A float is safe here: JSON gets its shortest form, which is the exact tick.
    document = {
        "orderID": record.id,
        "orderIDIni": record.initial_id,
        "orderIDOrig": record.previous_id,
        "message": "" if habits.drops_references else record.reference,
        "agentID": record.agent,
        "zone": record.zone,
        "unit": record.unit,
        "contractID": record.contract_id,
        "type": record.side,
        "status": record.status,
        "action": record.action,
        "prc": record.price / 100,
        "qtyIni": (record.kept_quantity or record.quantity) / 10,
        "qty": record.remaining / 10,
        "qtyShown": record.shown / 10,
        "execution": record.execution,
        "peakQty": None if record.peak is None else record.peak / 10,
        "peakPrcDelta": None if record.price_step is None else record.price_step / 100,
        "validity": "GFS" if record.valid_until is None else "GTD",
        "validityDate": moment(record.valid_until),
        "revision": record.revision,
        "timestamp": moment(record.time),
        "text": record.text,
    }
    if record.state_lost:
        document.update(status="UNKW", action="SNAV")
    if record.status == "IACT" and habits.ended_orders_show_zero:
        document["qty"] = 0.0
    if record.status == "IACT" and habits.unknown_end_actions:
        document["action"] = "XEND"
    if habits.no_revisions:
        del document["revision"]
        document["timestamp"] = moment(record.entry_time)
    return document


def trade(record: Trade) -> Document:
    return {
        "tradeID": record.id,
        "contractID": record.contract_id,
        "zone": record.zone,
        "unit": record.unit,
        "type": record.side,
        "orderID": record.order_id,
        "buyOrderID": record.buy_order_id,
        "sellOrderID": record.sell_order_id,
        "prc": record.price / 100,
        "qty": record.quantity / 10,
        "timestamp": moment(record.time),
        **({"state": "CNCL"} if record.annulled else {}),
    }


def contract(record: Contract, zone: str | None = None) -> Document:
    return {
        "contractID": record.id,
        "name": record.name,
        "deliveryStart": moment(record.delivery_start),
        "deliveryEnd": moment(record.delivery_end),
        "tradingStart": moment(record.trading_start),
        "tradingEnd": moment(record.trading_end),
        "state": record.state_in(zone),
    }


def book(record: Book, entries: list[Entry]) -> Document:
    return {
        "contractID": record.contract_id,
        "zone": record.zone,
        "revision": record.revision,
        "entries": [
            {"orderID": order_id, "type": side, "prc": price / 100, "qty": shown / 10}
            for order_id, side, price, shown in entries
        ],
    }
