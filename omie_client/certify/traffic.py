"""Kinds of request, and the habits that a bot shows on the ordinary day."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any

from omie_client.sandbox.referee import Request

_LIMIT_LISTS = ("8100", "8101", "MinimumTimeList")
_PAPERWORK = ("5342", "5345", "ServicioConsultaFactura", "ServicioDescargaREMIT")
ORDER_ENTRIES = ("NewOrder", "ModifyOrder", "ActivateOrder")
ORDER_ACTIONS = (*ORDER_ENTRIES, "CancelOrder")


def is_business(request: Request) -> bool:
    """Anything but asking what the limits are."""
    return request.key not in _LIMIT_LISTS


def is_query(request: Request) -> bool:
    return request.api == "ws" and request.key.isdigit() and is_business(request)


def is_offer_file(request: Request) -> bool:
    return request.operation.startswith("ServicioAltaOfertas")


def is_listing(request: Request) -> bool:
    return request.operation.startswith("ServicioConsultaNuevosFicheros")


def is_paperwork(request: Request) -> bool:
    return request.key in _PAPERWORK


def was_heard(request: Request) -> bool:
    """Whether the reply reached the bot."""
    return request.reply_seconds is not None and request.fault in ("", "slow-reply")


def offers_in(request: Request) -> list[dict[str, Any]]:
    offers: list[dict[str, Any]] = request.details.get("offers", [])
    return offers


def days_in(request: Request) -> set[date]:
    """The delivery days that a query or an offer file names."""
    parameters = request.details.get("parameters") if request.api == "ws" else None
    values = [*(parameters or {}).values(), *(offer.get("day") for offer in offers_in(request))]
    return {value for value in values if isinstance(value, date)}


def label(request: Request) -> str:
    name = request.key.removeprefix("Servicio")[:60]
    return f"query {name}" if request.api == "ws" and name.isdigit() else name


@dataclass(frozen=True, slots=True)
class Habits:
    """Later scenarios aim their trouble at these, so that it meets the bot's own traffic."""

    apis: frozenset[str] = frozenset()
    query: int | None = None
    days: frozenset[date] = frozenset()
    offer_operation: str | None = None
    unit: str | None = None
    largest_file: int = 0
    message: str | None = None
    places_orders: bool = False
    lists_files: bool = False

    @classmethod
    def of(cls, requests: Sequence[Request]) -> "Habits":
        own = [each for each in requests if is_business(each) and each.outcome != "rejected"]
        queries = Counter(int(each.key) for each in own if is_query(each))
        messages = [each.key for each in own if each.api == "mic"]
        favourites = Counter([key for key in messages if key in ORDER_ENTRIES] or messages)
        files = [each for each in own if offers_in(each)]
        return cls(
            apis=frozenset(each.api for each in own),
            query=max(queries, key=queries.__getitem__, default=None),
            days=frozenset(day for each in own if is_query(each) for day in days_in(each)),
            offer_operation=files[0].operation if files else None,
            unit=offers_in(files[0])[0]["unit"] if files else None,
            largest_file=max((len(offers_in(each)) for each in files), default=0),
            message=max(favourites, key=favourites.__getitem__, default=None),
            places_orders="NewOrder" in messages,
            lists_files=any(map(is_listing, own)),
        )
