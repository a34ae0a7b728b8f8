"""An order event as the journal holds it. Each entry stands alone, since exports start anywhere."""

from collections.abc import Mapping
from datetime import datetime
from decimal import Decimal
from typing import Any, Literal

import msgspec

from omie_client.governor.orders.exposure import ContractFacts
from omie_client.governor.orders.intents import Action, Intent
from omie_client.market.orders import (
    Execution,
    OrderEventKind,
    OrderState,
    OrderStatus,
    Trade,
    Zone,
)
from omie_client.market.side import Side
from omie_client.store import Transaction


class Event(msgspec.Struct, kw_only=True):
    """The order just after the event."""

    reference: str = ""
    order_id: int | None = None
    first_id: int | None = None
    previous_id: int | None = None
    action: Action = "new"
    opens: bool = False
    """True on the first entry of each id that the server gave."""
    unit: str
    side: Side
    zone: Zone | None
    contract_id: int
    contract: str | None = None
    delivery_start: datetime | None = None
    delivery_end: datetime | None = None
    trading_end: datetime | None = None
    execution: Execution = Execution.NON
    validity: Literal["GFS", "GTD"] = "GFS"
    valid_until: datetime | None = None
    peak_mw: Decimal | None = None
    peak_step_eur_mwh: Decimal | None = None
    price_eur_mwh: Decimal | None = None
    initial_mw: Decimal | None = None
    remaining_mw: Decimal | None = None
    shown_mw: Decimal | None = None
    status: OrderStatus | None = None
    revision: int | None = None
    submitted_at: datetime | None = None
    """When the SDK sent the first order of the chain."""
    received: datetime | None = None
    """When the server took in the first order of the chain, if that report was seen."""
    server_time: datetime | None = None
    trade_id: int | None = None
    trade_price_eur_mwh: Decimal | None = None
    trade_quantity_mw: Decimal | None = None
    text: str = ""
    parties: dict[str, str] = {}


def of_intent(intent: Intent, parties: Mapping[str, str], now: datetime) -> Event:
    order = intent.order
    return Event(
        reference=intent.reference,
        previous_id=intent.replaces,
        action=intent.action,
        unit=order.unit,
        side=order.side,
        zone=order.zone,
        contract_id=order.contract_id,
        execution=order.execution,
        validity="GTD" if order.valid_until else "GFS",
        valid_until=order.valid_until,
        peak_mw=order.peak_mw,
        peak_step_eur_mwh=order.peak_step_eur_mwh,
        price_eur_mwh=order.price_eur_mwh,
        initial_mw=order.quantity_mw,
        remaining_mw=order.quantity_mw,
        shown_mw=order.peak_mw or order.quantity_mw,
        submitted_at=now,
        parties=dict(parties),
    )


def of_state(state: OrderState) -> Event:
    return Event(
        reference=state.reference,
        order_id=state.id,
        first_id=state.first_id,
        previous_id=state.previous_id,
        unit=state.unit,
        side=state.side,
        zone=state.zone,
        contract_id=state.contract_id,
        execution=state.execution,
        validity="GTD" if state.valid_until else "GFS",
        valid_until=state.valid_until,
        peak_mw=state.peak_mw,
        peak_step_eur_mwh=state.peak_step_eur_mwh,
        price_eur_mwh=state.price_eur_mwh,
        initial_mw=state.initial_mw,
        remaining_mw=state.remaining_mw,
        shown_mw=state.shown_mw,
        status=state.status,
        revision=state.revision,
        server_time=state.time,
        text=state.text,
    )


def of_trade(trade: Trade) -> Event:
    """For an order that is known by nothing but its trades."""
    return Event(
        order_id=trade.order_id,
        unit=trade.unit,
        side=trade.side,
        zone=trade.zone,
        contract_id=trade.contract_id,
    )


def write(
    tx: Transaction,
    kind: OrderEventKind,
    event: Event,
    facts: ContractFacts | None,
    request_id: str = "",
    **changes: Any,
) -> None:
    if facts:
        changes.update(
            contract=facts.name,
            delivery_start=facts.delivery_start,
            delivery_end=facts.delivery_end,
            trading_end=facts.trading_end,
        )
    detail = msgspec.structs.replace(event, **changes)
    tx.journal.append(
        "order", detail, api="mic", name=event.unit, outcome=kind.value, request_id=request_id
    )
