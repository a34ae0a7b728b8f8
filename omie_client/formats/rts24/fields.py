"""The 51 fields of the annex's table 2, in order, each with its format."""

from typing import Any

from omie_client.formats.rts24 import values
from omie_client.formats.rts24.values import Format, Value, alphanum, one_of, shaped

NO_PRICE = "NOAP"

_PRICE = values.decimal(18, 13)
_QUANTITY = values.decimal(18, 17)
_CURRENCY = shaped("[A-Z]{3}", "an ISO 4217 code")


def _transaction_price(value: Any) -> Value:
    return NO_PRICE if value == NO_PRICE else _PRICE(value)


FIELDS: dict[str, Format] = {
    # A: the parties, 1-6
    "submitting_entity": values.lei,
    "direct_electronic_access": values.boolean,
    "client_code": values.client,
    "investment_decision": alphanum(50),
    "execution_within_firm": alphanum(50),
    "non_executing_broker": values.lei,
    # B and C: capacity and time, 7-9
    "trading_capacity": one_of("DEAL MTCH AOTC"),
    "liquidity_provision": values.boolean,
    "date_time": values.date_time,
    # D: validity, 10-12
    "validity_period": one_of("DAVY GTCV GTTV GTDV GTSV GATV GADV GASV IOCV FOKV"),
    "order_restriction": one_of("SESR VFAR VFCR"),
    "validity_date_time": values.date_time,
    # E: priority and sequence, 13-15
    "priority_time_stamp": values.date_time,
    "priority_size": values.positive_integer(20),
    "sequence_number": values.positive_integer(50),
    # F: the order's identity, 16-20
    "segment_mic": shaped("[A-Z0-9]{4}", "an ISO 10383 code"),
    "order_book_code": alphanum(20),
    "instrument_isin": values.isin,
    "date_of_receipt": values.utc_date,
    "order_id": alphanum(50),
    # G and H: the event and the order's type, 21-23
    "event": one_of("NEWO TRIG REME REMA REMH CHME CHMO CAME CAMO REMO EXPI PARF FILL"),
    "order_type": alphanum(50),
    "order_type_classification": one_of("LMTO STOP"),
    # I: prices, 24-31
    "limit_price": _PRICE,
    "additional_limit_price": _PRICE,
    "stop_price": _PRICE,
    "pegged_limit_price": _PRICE,
    "transaction_price": _transaction_price,
    "price_currency": _CURRENCY,
    "leg_2_currency": _CURRENCY,
    "price_notation": one_of("MONE PERC YIEL BAPO"),
    # J: instructions, 32-48
    "buy_sell": one_of("BUYI SELL"),
    "order_status": one_of("ACTI INAC FIRM INDI IMPL ROUT"),
    "quantity_notation": one_of("UNIT NOML MONE"),
    "quantity_currency": _CURRENCY,
    "initial_quantity": _QUANTITY,
    "remaining_quantity": _QUANTITY,
    "displayed_quantity": _QUANTITY,
    "traded_quantity": _QUANTITY,
    "minimum_acceptable_quantity": _QUANTITY,
    "minimum_executable_size": _QUANTITY,
    "mes_first_execution_only": values.boolean,
    "passive_only": values.boolean,
    "passive_or_aggressive": one_of("PASV AGRE"),
    "self_execution_prevention": values.boolean,
    "strategy_linked_order_id": alphanum(50),
    "routing_strategy": alphanum(50),
    "transaction_id": alphanum(52),
    # K: phases and auctions, 49-51
    "trading_phase": alphanum(50),
    "indicative_auction_price": values.decimal(18, 5),
    "indicative_auction_volume": _QUANTITY,
}
COLUMNS = tuple(FIELDS)
