"""Where each field lies in SINACOR 24.1's records. Reserved positions are left out."""

import re
from dataclasses import dataclass
from typing import Any

from omie_client.formats import fixed_width
from omie_client.formats.fixed_width import Layout
from omie_client.formats.problems import quoted

_TIMES = {
    "time": ("([01][0-9]|2[0-3]):[0-5][0-9]", "HH:MM"),
    "exact_time": ("([01][0-9]|2[0-3])([0-5][0-9]){2}[0-9]{6}", "HHMMSSffffff"),
}


class Field(fixed_width.Field):
    """SINACOR's numbers have no sign, and its times are text of a fixed form."""

    def read(self, raw: str) -> Any:
        return super().read(self._checked(raw))

    def write(self, value: Any, *, zero_fill: bool) -> str:
        return self._checked(super().write(value, zero_fill=zero_fill))

    def _checked(self, text: str) -> str:
        if self.kind in ("int", "implied") and "-" in text:
            raise ValueError(f"{quoted(text)} must be digits only, with no sign.")
        if self.name in _TIMES and text.strip():
            pattern, form = _TIMES[self.name]
            if not re.fullmatch(pattern, text):
                raise ValueError(f"{quoted(text)} is no time in the form {form}.")
        return text


HEADER, DETAIL, TRAILER = "00", "01", "99"
MARK = Field("layout", 39, 39)
CURRENT_MARK = "M"
ORIGIN = "SINACOR"

_SIDES = ("C", "V")
_MARKETS = ("VIS", "EOC", "EOV", "LNC", "LEI", "FRA", "TER", "OPC", "OPV")
_SETTLEMENTS = ("", "B", "D")
_EXCHANGES = ("", "1", "3", "5", "7")
_STAR = ("", "*")

_FILE = (Field("family", 3, 6), Field("user", 7, 10, "int"))
_ORIGIN = Field("origin", 11, 18, choices=(ORIGIN,))
_CREATED = Field("created", 23, 30, "date")
_DESTINATION = Field("destination", 19, 22, "int")
_HEADER = (*_FILE, _ORIGIN, _DESTINATION, _CREATED, Field("session", 31, 38, "date"), MARK)
_COUNT = Field("records", 31, 39, "int")


@dataclass(frozen=True, slots=True)
class Family:
    """A file's three kinds of record, each after its type in columns 1-2.

    `zeros` are the first and last columns of each type's numeric reserves.
    """

    header: Layout
    detail: Layout
    trailer: Layout
    zeros: dict[str, tuple[tuple[int, int], ...]]


def _layout(width: int, *fields: Field) -> Layout:
    return Layout(width, fields, zero_fill=True)


_NEGR = Family(
    header=_layout(300, *_HEADER),
    detail=_layout(
        300,
        Field("side", 10, 10, choices=_SIDES),
        Field("ticker", 11, 22),
        Field("market", 23, 25, choices=_MARKETS),
        Field("transaction_type", 26, 28),
        Field("issuer", 29, 40),
        Field("specification", 41, 50),
        Field("quantity", 51, 61, "int"),
        Field("counterparty", 73, 77, "int", optional=True),
        Field("term", 78, 80),
        Field("settlement_type", 81, 81, choices=_SETTLEMENTS),
        Field("time", 82, 86),
        Field("status", 87, 87, choices=("", "A")),
        Field("underlying", 88, 99),
        # B3's table skips 108-122. These two are where readers of the earlier NEGS find them.
        Field("isin", 108, 119),
        Field("distribution", 120, 122, "int", optional=True),
        Field("quote_factor", 123, 129, "int", optional=True),
        Field("strike_price", 130, 140, "implied", decimals=2, optional=True),
        Field("after_market", 141, 141, choices=_STAR),
        Field("forward_days", 150, 154),
        Field("exchange", 168, 168, choices=("0", *_EXCHANGES)),
        Field("settlement_days", 170, 172, "int", optional=True),
        Field("group_phase", 173, 175),
        Field("session_phase", 176, 176),
        Field("instrument_state", 177, 180, "int", optional=True),
        Field("bdi_code", 181, 184),
        Field("client", 185, 193, "int", optional=True),
        Field("buyback", 201, 201, choices=("", "S", "N")),
        Field("operation_type", 202, 211),
        Field("operation_subtype", 212, 231),
        Field("exact_time", 232, 243),
        Field("trade_number", 244, 258, "int"),
        Field("price", 259, 273, "implied", decimals=6),
    ),
    # B3's table skips 11-22 here; they are the header's, as in PESC.
    trailer=_layout(
        300,
        *_FILE,
        Field("origin", 11, 18, choices=(ORIGIN, "")),
        Field("destination", 19, 22, "int", optional=True),
        _CREATED,
        _COUNT,
    ),
    zeros={DETAIL: ((3, 9), (62, 72), (274, 300))},
)

_PESC = Family(
    header=_layout(200, *_HEADER),
    detail=_layout(
        200,
        Field("session", 3, 10, "date"),
        Field("ticker", 11, 22),
        Field("side", 30, 30, choices=_SIDES),
        Field("quantity", 39, 53, "int"),
        Field("portfolio", 54, 55, "int", optional=True),
        Field("portfolio_digit", 56, 56, "int", optional=True),
        Field("custodian", 57, 61, "int", optional=True),
        Field("custodian_client", 62, 70, "int", optional=True),
        Field("forward_settlement", 72, 72, choices=("", *_SIDES)),
        Field("market", 73, 75, choices=_MARKETS),
        Field("quote_factor", 87, 93, "int", optional=True),
        Field("settlement_type", 94, 94, choices=_SETTLEMENTS),
        Field("underlying", 95, 106),
        Field("isin", 107, 118),
        Field("distribution", 119, 121, "int", optional=True),
        Field("issuer", 122, 133),
        Field("specification", 134, 143),
        Field("allocation_type", 144, 144, choices=("", "C", "A")),
        Field("after_market", 145, 145, choices=_STAR),
        Field("exchange", 146, 146, choices=_EXCHANGES),
        Field("client", 147, 155, "int", optional=True),
        Field("trade_number", 156, 170, "int"),
        Field("price", 171, 185, "implied", decimals=6),
    ),
    trailer=_layout(200, *_FILE, _ORIGIN, _DESTINATION, _CREATED, _COUNT),
    zeros={DETAIL: ((23, 29),)},
)

_NATP = Family(
    header=_layout(
        100, *_FILE, _ORIGIN, Field("created", 19, 26, "date"), Field("session", 27, 34, "date")
    ),
    detail=_layout(
        100,
        Field("side", 3, 3, choices=_SIDES),
        Field("ticker", 4, 23),
        Field("trade_number", 24, 38, "int"),
        Field("fee_factor", 39, 48, "implied", decimals=7),
    ),
    trailer=_layout(100, *_FILE, _ORIGIN, Field("records", 19, 27, "int")),
    zeros={DETAIL: ((49, 100),), TRAILER: ((28, 100),)},
)

FAMILIES = {"NEGR": _NEGR, "NEGS": _NEGR, "NEGA": _NEGR, "PESC": _PESC, "NATP": _NATP}
