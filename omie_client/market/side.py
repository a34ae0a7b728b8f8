"""Buying and selling."""

from enum import StrEnum

from omie_client.errors import InvalidInput


class Side(StrEnum):
    """The side of an offer or order (ClaseOferta)."""

    BUY = "buy"
    SELL = "sell"

    @classmethod
    def parse(cls, value: "Side | str") -> "Side":
        try:
            return cls(str(value).strip().lower())
        except ValueError:
            raise InvalidInput(f"{value!r} is no side. Use 'buy' or 'sell'.") from None

    @property
    def code(self) -> str:
        """OMIE's letter: C (compra) or V (venta)."""
        return "C" if self is Side.BUY else "V"
