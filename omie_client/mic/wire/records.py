"""The shape of each record, such as an order or a book, under a given profile."""

import re
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal
from fnmatch import fnmatchcase
from functools import partial
from typing import Any, NamedTuple

from omie_client.clock import to_microseconds
from omie_client.log import get_logger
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
from omie_client.mic.records import Agent, Notice, Unit
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Many, Maybe, Salvage, Scalar, Shape
from omie_client.mic.wire.times import TIME_FORM, read_time
from omie_client.orders.incomplete import Match, Unreadable

_log = get_logger(__name__)
_LARGEST_EXPONENT = 15
_LONGEST_MINIMUM_SECONDS = 86_400
_NOTHING = Decimal(0)
_MOST_PROBLEMS = 1000
ID = Scalar(int)
TEXT = Scalar(str)

Entry = tuple[int, Side, Decimal, Decimal]


class BookData(NamedTuple):
    """A snapshot or an increment. An entry is an order's id, side, price and quantity."""

    contract_id: int
    zone: Zone
    revision: int | None
    entries: tuple[Entry, ...]
    unreadable: bool = False


class Records:
    """Each method gives a list of one kind of record."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self._problems: Counter[str] = Counter()
        self.price = number(profile["numbers.price_scale"])
        self.quantity = number(profile["numbers.quantity_scale"])
        self.time = Scalar(TIME_FORM, partial(read_time, zone=profile["times.zone"]))
        self.exact_time = replace(
            self.time, convert=partial(read_time, zone=profile["times.zone"], exact=True)
        )
        self._zone, self._side = self._choice("zone", Zone), self._choice("side", Side)
        self._agent = _rare(lambda value: value.strip() if isinstance(value, str) else "")

    def orders(self) -> Many:
        price, quantity = self.price, self.quantity
        actions = self._meanings("action", lambda m: OrderEventKind(m.replace("added", "accepted")))
        execution = self._choice("execution", lambda m: Execution(m.replace("iceberg", "NON")))
        return self._many(
            "order", _order, _unreadable_order,
            id=ID, first_id=Maybe(ID), previous_id=_sparse(ID), reference=Maybe(TEXT),
            zone=self._zone, unit=TEXT, contract_id=ID, side=self._side,
            status=self._choice("order_status", OrderStatus),
            action=Maybe(Scalar(str | int, actions.get)), price=price, quantity=quantity,
            remaining=quantity, shown=_sparse(quantity), hidden=Maybe(quantity, True, True),
            execution=_sparse(execution), peak=_sparse(quantity), peak_price_step=_sparse(price),
            valid_until=_sparse(self.time), revision=_sparse(ID), time=self.time,
            text=_sparse(TEXT), agent=self._agent,
        )  # fmt: skip

    def trades(self) -> Many:
        annulled = self._meanings("trade_state", bool)
        terms = {
            "id": ID, "contract_id": ID, "quantity": self.quantity, "price": self.price,
            "time": self.time,
            "state": _rare(lambda value: isinstance(value, str | int) and value in annulled),
        }  # fmt: skip
        if self._profile["records.trade.buy_order_id"]:
            ids = dict.fromkeys(("buy_order_id", "sell_order_id"), _sparse(ID))
            return self._many("trade", _match, _unreadable_trade, **terms, **ids)
        own = {"zone": _sparse(self._zone), "unit": Maybe(TEXT), "side": Maybe(self._side)}
        return self._many("trade", _trade, _unreadable_trade, **terms, order_id=ID, **own)

    def contracts(self) -> Many:
        """Each item is a tuple: the contract in every zone that its record tells of."""
        names = ("delivery_start", "delivery_end", "trading_start", "trading_end")
        fields: dict[str, Any] = {"id": ID, "name": TEXT, **dict.fromkeys(names, self.exact_time)}
        state = self._choice("contract_state", ContractState)

        def each_zone(*values: Any) -> tuple[Contract, ...]:
            terms = dict(zip(fields, values, strict=False))
            return tuple(Contract(**terms, zone=zone, state=its) for zone, its in values[-1])

        def one_zone(*values: Any) -> tuple[Contract, ...]:
            return each_zone(*values[:-2], [values[-2:]])

        if self._profile["records.contract.zones"]:
            zones = self._many("contract_zone", together, None, zone=self._zone, state=state)
            return self._many("contract", each_zone, self._skip, **fields, zones=zones)
        return self._many(
            "contract", one_zone, self._skip, **fields, zone=_sparse(self._zone), state=state
        )

    def books(self) -> Many:
        place = {"contract_id": ID, "zone": self._zone, "revision": Maybe(ID)}
        if not self._profile["records.book.bids"]:
            return self._many(
                "book", BookData, self._unreadable_book, **place, entries=self._entries()
            )
        sides = {"bids": self._entries(Side.BUY), "asks": self._entries(Side.SELL)}
        return self._many("book", _split_book, self._unreadable_book, **place, **sides)

    def units(self) -> Many:
        zones = {Zone(zone): names for zone, names in self._profile.section("unit_zones").items()}

        def unit(code: str, zone: Zone | None, power: Decimal | None, agent: str | None) -> Unit:
            named = (each for each, names in zones.items() if code in names)
            alike = (z for z, names in zones.items() if any(fnmatchcase(code, n) for n in names))
            if not (zone := zone or next(named, None) or next(alike, None)):
                raise ValueError(f"unit {code} has no zone, and none in [unit_zones]")
            return Unit(code, zone, power, agent or None)

        zone = Maybe(self._zone) if any(zones.values()) else self._zone
        fields = {"zone": zone, "max_power": Maybe(self.quantity), "agent": self._agent}
        return self._many("unit", unit, self._skip, code=TEXT, **fields)

    def agents(self) -> Many:
        return self._many("agent", Agent, None, code=TEXT, name=Maybe(TEXT))

    def notices(self) -> Many:
        return self._many("notice", Notice, None, id=Maybe(ID), time=Maybe(self.time), text=TEXT)

    def minimum_times(self) -> Many:
        def seconds(time: Decimal) -> float:
            found = float(time) / float(self._profile["minimum_times.units_per_second"])
            if not 0 <= found <= _LONGEST_MINIMUM_SECONDS:
                raise ValueError(
                    f"{found} s is no minimum time (see minimum_times.units_per_second)"
                )
            return found

        return self._many("minimum_time", together, None, type=TEXT, time=Scalar(Decimal, seconds))

    def _entries(self, side: Side | None = None) -> Many:
        fields: dict[str, Any] = {"side": self._side, "price": self.price}
        fields["quantity"] = self.quantity
        make: Callable[..., Any] = together
        if self._profile["records.book_entry.removed"]:
            marks = self._meanings("book_entry", bool)
            fields = {name: _sparse(kind) for name, kind in fields.items()}
            fields["removed"] = Maybe(Scalar(str | int | bool), True, True)
            make = partial(_flagged_entry, marks)
        if side is None:
            return self._many("book_entry", make, None, order_id=ID, **fields)
        del fields["side"]
        entries = self._many(
            "book_entry", lambda id, *rest: make(id, side, *rest), None, order_id=ID, **fields
        )
        return replace(entries, may_be_missing=True)

    def _unreadable_book(self, read: Mapping[str, Any], problem: str) -> BookData:
        book = BookData(read["contract_id"], read["zone"], None, (), unreadable=True)
        self._warn("a book is unreadable", problem, contract=book.contract_id, zone=str(book.zone))
        return book

    def _skip(self, read: Mapping[str, Any], problem: str) -> None:
        record = read.get("id", read.get("code"))
        self._warn("an unreadable record is left out", problem, record=record)

    def _warn(self, event: str, problem: str, **where: Any) -> None:
        """At the 1st, 10th, 100th time and so on: a wrong profile spoils every message alike."""
        if len(self._problems) > _MOST_PROBLEMS:
            self._problems.clear()
        self._problems[kind := re.sub(r"\[\d+\]", "", problem)] += 1
        if str(times := self._problems[kind]).rstrip("0") == "1":
            _log.warning(event, **where, problem=problem, times=times)

    def _many(
        self, name: str, make: Callable[..., Any], salvage: Salvage | None, /, **fields: Any
    ) -> Many:
        shape = Shape(f"records.{name}", make, fields)
        return Many(shape, self._profile["lists.may_be_missing"], salvage)

    def _choice(self, name: str, make: Callable[[str], Any]) -> Scalar:
        return Scalar(str | int, self._meanings(name, make).__getitem__, f"values.{name}")

    def _meanings(self, name: str, make: Callable[[str], Any]) -> dict[str | int, Any]:
        return {
            spelling: make(meaning)
            for meaning, spellings in self._profile.spellings(name).items()
            for spelling in spellings
        }


def together(*values: Any) -> tuple[Any, ...]:
    return values


def number(scale: int = 1) -> Scalar:
    def convert(value: Decimal) -> Decimal:
        if not value.is_finite() or value.adjusted() > _LARGEST_EXPONENT:
            raise ValueError(f"{value} is no ordinary number")
        return value if scale == 1 else value / scale

    return Scalar(Decimal, convert)


def _sparse(kind: Scalar) -> Maybe:
    return Maybe(kind, sparse=True)


def _rare(convert: Callable[[Any], Any]) -> Maybe:
    """It takes any value, since a server may use its default name for something else."""
    return Maybe(Scalar(Any, convert), sparse=True, rare=True)


def _order(*values: Any) -> OrderState:
    (
        id, first_id, previous_id, reference, zone, unit, contract_id, side, status, action, price,
        quantity, remaining, shown, hidden, execution, peak, step, valid_until, revision, time,
        text, agent,
    ) = values  # fmt: skip
    if hidden:
        shown, remaining = remaining if shown is None else shown, remaining + hidden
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
        agent=agent or "",
    )


def _match(*values: Any) -> Match:
    id, contract_id, quantity, price, time, annulled, *order_ids = values
    if not any(order_ids):
        raise ValueError("it names no order (see records.trade.buy_order_id)")
    ids = tuple(filter(None, order_ids))
    return Match(id, ids, contract_id, quantity, price, time, bool(annulled))


def _trade(*values: Any) -> Trade | Match:
    id, contract_id, quantity, price, time, annulled, order_id, zone, unit, side = values
    if not (zone and unit and side):
        return _match(*values[:-3])
    return Trade(
        id=id, order_id=order_id, contract_id=contract_id, zone=zone, unit=unit, side=side,
        quantity_mw=quantity, price_eur_mwh=price, time=time, annulled=bool(annulled),
    )  # fmt: skip


def _split_book(contract_id: int, zone: Zone, revision: int | None, *sides: Any) -> BookData:
    return BookData(contract_id, zone, revision, sides[0] + sides[1])


def _flagged_entry(marks: Any, id: int, side: Any, price: Any, quantity: Any, mark: Any) -> Entry:
    if mark is True or mark in marks:
        return id, side or Side.BUY, _NOTHING, _NOTHING
    if side is None or price is None or quantity is None:
        why = f"its flag {mark!r:.40} is not in the profile's values.book_entry.removed"
        if mark is None:
            why = "has no flag at the profile's records.book_entry.removed"
        raise ValueError(f"an entry lacks its side, price or quantity, and {why}")
    return id, side, price, quantity


def _unreadable_order(read: Mapping[str, Any], problem: str) -> Unreadable:
    names = read.keys() & Unreadable._fields
    ids = (read["id"],) if "id" in read else ()
    return Unreadable(problem, False, ids, **{name: read[name] for name in names})


def _unreadable_trade(read: Mapping[str, Any], problem: str) -> Unreadable:
    ids = tuple(value for name, value in read.items() if name.endswith("order_id"))
    return Unreadable(problem, True, ids, read.get("contract_id"), read.get("unit"))
