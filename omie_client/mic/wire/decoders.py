"""Reads each reply and broadcast into the SDK's types, as the profile describes it."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, NamedTuple

import msgspec

from omie_client.clock import to_microseconds
from omie_client.governor.orders.intents import OrderLimits
from omie_client.market.orders import (
    Contract,
    ContractState,
    Execution,
    OrderEventKind,
    OrderState,
    OrderStatus,
    Trade,
    Zone,
)
from omie_client.market.side import Side
from omie_client.mic.records import Agent, Notice, OperatingLimit, Unit, UserInfo
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Many, Maybe, Reader, Scalar, Shape

_LARGEST_EXPONENT = 15
_LONGEST_MINIMUM_SECONDS = 86_400
_ID = Scalar(int)
_TEXT = Scalar(str)
_CODE = Scalar(str | int, str)
_TIME = Scalar(Annotated[datetime, msgspec.Meta(tz=True)])


class Status(NamedTuple):
    status: str | None
    code: str | None
    text: str | None
    request_type: str | None


class BookData(NamedTuple):
    """A snapshot or an increment. An entry is an order's id, side, price and quantity."""

    contract_id: int
    zone: Zone
    revision: int | None
    entries: tuple[tuple[int, Side, Decimal, Decimal], ...]


class Decoders:
    """Readers by the name of the profile's section, such as `order_list` or `book_update`."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.shapes = {shape.section.partition(".")[0]: shape for shape in _shapes(profile)}
        self._readers = {name: Reader(shape, profile) for name, shape in self.shapes.items()}
        fields = {name: Maybe(_CODE, sparse=True) for name in Status._fields}
        self._status = Reader(Shape("status", Status, fields), profile)
        self.names: dict[str, str] = {profile[f"{name}.type"]: name for name in self._readers}
        """Each section's name, by its message type."""
        naming = Shape("broadcast", _only, {"type_field": Maybe(_CODE, sparse=True)})
        self._type = Reader(naming, profile) if profile["broadcast.type_field"] else None

    def read(self, name: str, body: bytes) -> Any:
        return self._readers[name].read(body, self._profile[f"{name}.type"])

    def fits(self, type: str, body: bytes) -> bool:
        """Whether the body reads as the reply to this type of inquiry."""
        return type in self.names and self._readers[self.names[type]].attempt(body) is not None

    def status(self, body: bytes) -> Status | None:
        """None for a reply that carries data, or cannot be read."""
        status = self._status.attempt(body)
        return status if status and status.status is not None else None

    def type_named_in(self, body: bytes) -> str | None:
        return self._type.attempt(body) if self._type else None

    def require_status(self, body: bytes, what: str) -> Status:
        fields: dict[str, Any] = {name: Maybe(_CODE, sparse=True) for name in Status._fields}
        shape = Shape("status", Status, {**fields, "status": _CODE})
        return self.status(body) or Reader(shape, self._profile).read(body, what)


def _only(value: Any) -> Any:
    return value


def _all(*values: Any) -> tuple[Any, ...]:
    return values


def _number(scale: int = 1) -> Scalar:
    def convert(value: Decimal) -> Decimal:
        if not value.is_finite() or value.adjusted() > _LARGEST_EXPONENT:
            raise ValueError(f"{value} is no ordinary number")
        return value if scale == 1 else value / scale

    return Scalar(Decimal, convert)


def _meanings(profile: Profile, name: str, make: Callable[[str], Any]) -> dict[str | int, Any]:
    return {
        spelling: make(meaning)
        for meaning, spellings in profile.spellings(name).items()
        for spelling in spellings
    }


def _shapes(profile: Profile) -> list[Shape[Any]]:
    def choice(name: str, make: Callable[[str], Any]) -> Scalar:
        return Scalar(str | int, _meanings(profile, name, make).__getitem__, f"values.{name}")

    def record(name: str, make: Callable[..., Any], /, **fields: Any) -> Shape[Any]:
        return Shape(f"records.{name}", make, fields)

    def named(make: Callable[..., Any], names: str) -> Callable[..., Any]:
        keys = names.split()
        return lambda *values: make(**dict(zip(keys, values, strict=True)))

    def seconds(time: Decimal) -> float:
        found = float(time) / float(profile["minimum_times.units_per_second"])
        if not 0 <= found <= _LONGEST_MINIMUM_SECONDS:
            raise ValueError(f"{found} s is no minimum time (see minimum_times.units_per_second)")
        return found

    price = _number(profile["numbers.price_scale"])
    quantity = _number(profile["numbers.quantity_scale"])
    zone, side = choice("zone", Zone), choice("side", Side)
    actions = _meanings(profile, "action", lambda m: OrderEventKind(m.replace("added", "accepted")))
    order = record(
        "order", _order,
        id=_ID, first_id=Maybe(_ID), previous_id=Maybe(_ID, sparse=True),
        reference=Maybe(_TEXT), zone=zone, unit=_TEXT, contract_id=_ID, side=side,
        status=choice("order_status", OrderStatus), action=Maybe(Scalar(str | int, actions.get)),
        price=price, quantity=quantity, remaining=quantity, shown=Maybe(quantity, sparse=True),
        execution=Maybe(
            choice("execution", lambda m: Execution(m.replace("iceberg", "NON"))), sparse=True
        ),
        peak=Maybe(quantity, sparse=True), peak_price_step=Maybe(price, sparse=True),
        valid_until=Maybe(_TIME, sparse=True), revision=Maybe(_ID, sparse=True), time=_TIME,
        text=Maybe(_TEXT, sparse=True),
    )  # fmt: skip
    terms = "id order_id contract_id zone unit side price_eur_mwh quantity_mw time annulled"
    annulled = _meanings(profile, "trade_state", bool)
    trade = record(
        "trade", lambda *values: named(Trade, terms)(*values[:-1], bool(values[-1])),
        id=_ID, order_id=_ID, contract_id=_ID, zone=zone, unit=_TEXT, side=side,
        price=price, quantity=quantity, time=_TIME,
        state=Maybe(Scalar(str | int | bool, annulled.get), sparse=True, rare=True),
    )  # fmt: skip
    times = dict.fromkeys(("delivery_start", "delivery_end", "trading_start", "trading_end"), _TIME)
    contract = record(
        "contract", named(Contract, f"id name {' '.join(times)} state"),
        id=_ID, name=_TEXT, **times, state=choice("contract_state", ContractState),
    )  # fmt: skip
    entry = record("book_entry", _all, order_id=_ID, side=side, price=price, quantity=quantity)
    book = record(
        "book", BookData, contract_id=_ID, zone=zone, revision=Maybe(_ID), entries=Many(entry)
    )
    unit = record("unit", Unit, code=_TEXT, zone=zone, max_power=Maybe(quantity))
    agent = record("agent", Agent, code=_TEXT, name=Maybe(_TEXT))
    minimum = record("minimum_time", _all, type=_TEXT, time=Scalar(Decimal, seconds))
    notice = record("notice", Notice, id=Maybe(_ID), time=Maybe(_TIME), text=_TEXT)
    orders: dict[str, Any] = {"sequence": Maybe(_ID, sparse=True), "orders": Many(order)}
    trades: dict[str, Any] = {"sequence": Maybe(_ID, sparse=True), "trades": Many(trade)}
    bounds = {
        "min_price": price,
        "max_price": price,
        "min_quantity": quantity,
        "max_quantity": quantity,
    }
    euros = _number()
    return [
        Shape(
            "user_info.reply", UserInfo, {"agent": _TEXT, "user": Maybe(_TEXT), "units": Many(unit)}
        ),
        Shape("market_info.reply", _all, {"contracts": Many(contract), "books": Maybe(Many(book))}),
        Shape("contract_info.reply", _all, {"contract": contract, "book": Maybe(book)}),
        Shape("order_info.reply", _only, {"order": order}),
        Shape("order_list.reply", _all, orders),
        Shape("trade_list.reply", _all, trades),
        Shape("order_limits.reply", OrderLimits, bounds),
        Shape("server_time.reply", _only, {"time": _TIME}),
        Shape("represented_agents.reply", _only, {"agents": Many(agent)}),
        Shape(
            "operating_limit.reply",
            OperatingLimit,
            {"limit": Maybe(euros), "used": Maybe(euros), "available": euros},
        ),
        Shape("reference_price.reply", _only, {"price": Maybe(price)}),
        Shape("minimum_times.reply", dict, {"times": Many(minimum)}),
        Shape("notices.reply", _only, {"notices": Many(notice)}),
        Shape("order_report.body", _all, orders),
        Shape("trade_report.body", _all, trades),
        Shape("heartbeat.body", _all, {"sequence": Maybe(_ID, sparse=True), "time": Maybe(_TIME)}),
        Shape("book_update.body", _only, {"book": book}),
        Shape("contract_update.body", _only, {"contracts": Many(contract)}),
        Shape("notice.body", _only, {"notice": notice}),
    ]


def _order(*values: Any) -> OrderState:
    (
        id, first_id, previous_id, reference, zone, unit, contract_id, side, status, action, price,
        quantity, remaining, shown, execution, peak, step, valid_until, revision, time, text,
    ) = values  # fmt: skip
    if revision is None:
        # Within one millisecond an order can only fill further, and then end.
        progress = int((quantity - remaining) * 10) * 2 + (status is OrderStatus.INACTIVE)
        revision = to_microseconds(time) // 1000 * 10**6 + progress
    return OrderState(
        id=id,
        first_id=first_id or id,
        previous_id=None if previous_id in (id, 0) else previous_id,
        reference=reference or "",
        unit=unit,
        side=side,
        contract_id=contract_id,
        zone=zone,
        status=status,
        action=action,
        price_eur_mwh=price,
        initial_mw=quantity,
        remaining_mw=remaining,
        shown_mw=min(remaining, peak or remaining) if shown is None else shown,
        execution=execution or Execution.NON,
        peak_mw=peak or None,
        peak_step_eur_mwh=step if peak else None,
        valid_until=valid_until,
        revision=revision,
        time=time,
        text=text or "",
    )
