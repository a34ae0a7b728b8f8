"""Exact numbers for money and power, and their ticks."""

from decimal import Decimal, InvalidOperation

from omie_client.errors import InvalidInput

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


def plain(value: Decimal) -> str:
    """One spelling for each value: no exponent, no trailing zeros, no negative zero."""
    if not value:
        return "0"
    text = f"{value:f}"
    return text.rstrip("0").rstrip(".") if "." in text else text
