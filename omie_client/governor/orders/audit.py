"""An order event as the journal holds it. Each entry stands alone, since exports start anywhere."""

from typing import Any

import msgspec

from omie_client.governor.guards.exposure import ContractFacts
from omie_client.market.orders import Execution
from omie_client.orders.record import Event, Record
from omie_client.store import Transaction

_CONTRACT = ("contract", "delivery_start", "delivery_end", "trading_end")
_REPORTED = ("initial_mw", "remaining_mw", "shown_mw", "status", "revision")


def write(tx: Transaction, record: Record, event: Event, contract: ContractFacts | None) -> None:
    """The entry shows the order just after the event."""
    report, trade, request = event.order, event.trade, event.request
    origin = request.origin if request and not event.opens else record.origin
    terms = report or (request.order if request else None)
    until = terms and terms.valid_until
    detail: dict[str, Any] = {
        "reference": origin.reference,
        "order_id": report.id if report else trade and trade.order_id,
        "first_id": report and report.first_id,
        "previous_id": report.previous_id if report else origin.previous_id,
        "action": origin.action,
        "opens": event.opens,
        "unit": record.unit,
        "side": record.side,
        "zone": terms.zone if terms else trade and trade.zone,
        "contract_id": record.contract_id,
        **dict(
            zip(
                _CONTRACT,
                msgspec.structs.astuple(contract) if contract else [None] * 4,
                strict=True,
            )
        ),
        "execution": terms.execution if terms else Execution.NON,
        "validity": "GTD" if until else "GFS",
        "valid_until": until,
        "peak_mw": terms and terms.peak_mw,
        "peak_step_eur_mwh": terms and terms.peak_step_eur_mwh,
        "price_eur_mwh": terms and terms.price_eur_mwh,
        **{name: getattr(report, name, None) for name in _REPORTED},
        "submitted_at": origin.submitted_at,
        "received": origin.received,
        "server_time": trade.time if trade else report and report.time,
        "trade_id": trade and trade.id,
        "trade_price_eur_mwh": trade and trade.price_eur_mwh,
        "trade_quantity_mw": trade and trade.quantity_mw,
        "text": event.text or (report.text if report and not trade else ""),
        "parties": origin.parties,
    }
    if agent := request and request.order.agent:
        detail["agent"] = agent
    if request and not report:
        asked = request.order.quantity_mw
        detail.update(initial_mw=asked, remaining_mw=asked, shown_mw=request.order.peak_mw or asked)
    if origin.placer.tag:
        detail["tag"] = origin.placer.tag
    if event.inferred:
        detail.update(revision=None, server_time=trade and trade.time)
    outcome, request_id = str(event.kind), origin.message_id
    tx.journal.append(
        "order", detail, api="mic", name=record.unit, outcome=outcome, request_id=request_id
    )
