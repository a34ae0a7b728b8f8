"""Exact numbers for money and power, and their ticks."""

from decimal import ROUND_CEILING, ROUND_DOWN, ROUND_FLOOR, ROUND_HALF_UP, Decimal, InvalidOperation

from omie_client.errors import InvalidInput
from omie_client.market.side import Side

Number = Decimal | int | float | str

PRICE_TICK = Decimal("0.01")
QUANTITY_TICK = Decimal("0.1")

_MAX_EXPONENT = 30


def to_decimal(value: Number, name: str) -> Decimal:
    """The number as it was written. A float keeps the digits that it prints, and is not rounded."""
    try:
        number = value if type(value) is Decimal else Decimal(str(value))
    except InvalidOperation:
        raise InvalidInput(f"{name} must be a number, and is {value!r}.") from None
    if not number.is_finite() or abs(number.adjusted()) > _MAX_EXPONENT:
        raise InvalidInput(f"{name} must be a finite number of ordinary size, and is {value!r}.")
    return number


def on_tick(value: Decimal, tick: Decimal) -> bool:
    numerator, denominator = value.as_integer_ratio()
    tick_numerator, tick_denominator = tick.as_integer_ratio()
    return (numerator * tick_denominator) % (denominator * tick_numerator) == 0


def round_price(price_eur_mwh: Number, side: Side | str | None = None) -> Decimal:
    """To the cent. With a `side`, never beyond the limit: down for a buy, and up for a sale."""
    ways = {Side.BUY: ROUND_FLOOR, Side.SELL: ROUND_CEILING}
    return _rounded(
        price_eur_mwh,
        "price_eur_mwh",
        PRICE_TICK,
        ways[Side.parse(side)] if side else ROUND_HALF_UP,
    )


def round_quantity(quantity_mw: Number) -> Decimal:
    """To a tenth of a MW, towards zero, so that no more is traded than was meant."""
    return _rounded(quantity_mw, "quantity_mw", QUANTITY_TICK, ROUND_DOWN)


def _rounded(value: Number, name: str, tick: Decimal, rounding: str) -> Decimal:
    # A float's last digits are noise: 0.7 - 0.4 is meant as 0.3.
    number = to_decimal(round(value, 9) if isinstance(value, float) else value, name)
    return (number / tick).to_integral_value(rounding) * tick + 0


def plain(value: Decimal) -> str:
    """One spelling for each value: no exponent, no trailing zeros, no negative zero."""
    if not value:
        return "0"
    text = f"{value:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
