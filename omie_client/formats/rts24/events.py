"""What an order event of the journal says in the terms of RTS 24."""

from collections.abc import Mapping
from datetime import datetime
from typing import Any, Protocol

from omie_client.formats.problems import quoted
from omie_client.formats.rts24.fields import NO_PRICE
from omie_client.market.orders import OrderEventKind as Kind

_EVENTS: dict[str, str] = {
    Kind.ACCEPTED: "NEWO",
    Kind.MODIFIED: "REME",
    Kind.REPLENISHED: "REMA",
    Kind.ACTIVATED: "CHME",
    Kind.HIBERNATED: "CHMO",
    Kind.CANCELLED: "CAME",
    Kind.CANCELLED_BY_MARKET: "CAMO",
    Kind.REJECTED: "REMO",
    Kind.EXPIRED: "EXPI",
    Kind.PARTLY_FILLED: "PARF",
    Kind.FILLED: "FILL",
}
# The venue never saw the first two, and the third changes no order.
_UNRECORDED = (Kind.SUBMITTED, Kind.NOT_PLACED, Kind.TRADE_ANNULLED)
_ENDINGS = ("CAME", "CAMO", "REMO", "EXPI", "FILL")
_SIDES = {"buy": "BUYI", "sell": "SELL"}
_PARTIES = {
    "lei": "submitting_entity",
    "direct_access": "direct_electronic_access",
    "client_code": "client_code",
    "decided_by": "investment_decision",
    "executed_by": "execution_within_firm",
    "broker_lei": "non_executing_broker",
    "trading_capacity": "trading_capacity",
    "liquidity_provision": "liquidity_provision",
    "segment_mic": "segment_mic",
    "isin": "instrument_isin",
}
_OF_THE_FIRM = ("lei", "segment_mic")
_ALWAYS = {
    "direct_electronic_access": "false",
    "liquidity_provision": "false",
    # Orders are frozen while an auction covers their contract.
    "order_restriction": "VFCR",
    "order_type_classification": "LMTO",
    "price_currency": "EUR",
    "price_notation": "MONE",
    "quantity_notation": "UNIT",
    # Both are instructions to the venue, which the SDK's orders never carry.
    "passive_only": "false",
    "self_execution_prevention": "false",
}


class Entry(Protocol):
    """What is used of a journal entry."""

    @property
    def sequence(self) -> int: ...
    @property
    def time(self) -> datetime: ...
    @property
    def kind(self) -> str: ...
    @property
    def outcome(self) -> str: ...
    @property
    def detail(self) -> Mapping[str, Any]: ...


def is_recordable(entry: Entry) -> bool:
    return entry.kind == "order" and entry.outcome not in _UNRECORDED


def describe(entry: Entry, parties: Mapping[str, str]) -> dict[str, Any]:
    """The event's fields, not yet checked or formatted. Raises ValueError if it lacks one."""
    if entry.outcome not in _EVENTS:
        raise ValueError(f"RTS 24 has no code for the event {quoted(entry.outcome)}.")
    event, detail = _EVENTS[entry.outcome], entry.detail
    # A start that was learnt late has no server's time, and the journal's may follow its fills.
    sent = detail.get("submitted_at")
    moment = detail.get("server_time") or (event == "NEWO" and sent) or entry.time
    received = moment if event in ("NEWO", "REMO") else detail.get("received") or sent
    side = _needed(detail, "side")
    # An order may be known by nothing but a trade, and that trade still belongs in the record.
    is_known = event != "PARF" or detail.get("first_id") is not None
    return {
        **_ALWAYS,
        **_parties(detail, parties),
        **_trade(event, detail),
        **(_validity(detail) | _state(event, detail) if is_known else {}),
        "date_time": moment,
        "sequence_number": entry.sequence,
        "order_book_code": f"{_needed(detail, 'contract_id')}-{_needed(detail, 'zone')}",
        "date_of_receipt": received,
        "order_id": _order_id(event, detail) if is_known else _needed(detail, "order_id"),
        "event": event,
        "buy_sell": _SIDES.get(side, side),
    }


def _needed(detail: Mapping[str, Any], key: str) -> Any:
    if (value := detail.get(key)) in (None, ""):
        raise ValueError(f"it has no {key}.")
    return value


def _parties(detail: Mapping[str, Any], fallback: Mapping[str, str]) -> dict[str, str]:
    own = detail.get("parties") or {}
    # Whoever exports must not be named for another bot's order, or for one from OMIE's web page.
    usable = _OF_THE_FIRM if own or not detail.get("reference") else tuple(fallback)
    chosen = {name: fallback[name] for name in usable if name in fallback} | dict(own)
    if unknown := sorted(chosen.keys() - _PARTIES.keys()):
        raise ValueError(f"{quoted(unknown[0])} is no party. There are: {', '.join(_PARTIES)}.")
    return {_PARTIES[name]: value for name, value in chosen.items() if value != ""}


def _order_id(event: str, detail: Mapping[str, Any]) -> Any:
    if event == "REMO":
        # A refused modification must not read as the end of the order that it was to replace.
        return detail.get("order_id") or _needed(detail, "reference")
    # Article 7 wants one code for an order's life, and OMIE issues a new one at each change.
    return _needed(detail, "first_id")


def _validity(detail: Mapping[str, Any]) -> dict[str, Any]:
    if (execution := detail.get("execution")) in ("IOC", "FOK"):
        return {"validity_period": f"{execution}V"}
    if until := detail.get("valid_until"):
        return {"validity_period": "GTSV", "validity_date_time": until}
    return {"validity_period": "GTCV", "validity_date_time": detail.get("trading_end")}


def _state(event: str, detail: Mapping[str, Any]) -> dict[str, Any]:
    ended = event in _ENDINGS
    in_book = not ended and event != "CHMO" and detail.get("status") != "hibernated"
    return {
        "order_type": "ICE" if detail.get("peak_mw") else _needed(detail, "execution"),
        "limit_price": _needed(detail, "price_eur_mwh"),
        "order_status": "ACTI" if in_book else "INAC",
        "initial_quantity": _needed(detail, "initial_mw"),
        "remaining_quantity": 0 if ended else _needed(detail, "remaining_mw"),
        "displayed_quantity": detail.get("shown_mw") if in_book else 0,
    }


def _trade(event: str, detail: Mapping[str, Any]) -> dict[str, Any]:
    if event not in ("PARF", "FILL"):
        return {"transaction_price": NO_PRICE}
    return {
        "transaction_price": _needed(detail, "trade_price_eur_mwh"),
        "traded_quantity": _needed(detail, "trade_quantity_mw"),
        "transaction_id": _needed(detail, "trade_id"),
    }
