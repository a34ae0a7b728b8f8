"""The bodies of the four management messages."""

from dataclasses import dataclass, field
from datetime import datetime
from decimal import Decimal
from typing import Annotated, Any, Literal, TypeVar

import msgspec
from msgspec import Meta, Struct

from omie_client.sandbox.mic.entry import Entry
from omie_client.sandbox.mic.model import Culprit, Order, Refusal, cents, tenths

TYPES = ("NewOrder", "ModifyOrder", "CancelOrder", "ActivateOrder")
_A_MESSAGEFUL = Meta(min_length=1, max_length=100)
_T = TypeVar("_T")


class _Terms(Struct, kw_only=True):
    agentID: str
    message: Annotated[str, Meta(max_length=64)] = ""
    prc: Any
    qty: Any
    execution: Literal["NON", "IOC", "FOK", "ICE"] = "NON"
    peakQty: Any = None
    peakPrcDelta: Any = None
    validity: Literal["GFS", "GTD"] = "GFS"
    validityDate: Annotated[datetime, Meta(tz=True)] | None = None


class _New(_Terms, kw_only=True):
    zone: str
    unit: str
    contractID: int
    type: Literal["C", "V"]


class _Basket(Struct):
    orders: Annotated[list[_New], _A_MESSAGEFUL]
    complexCondition: Literal["None", "Valid", "Linked"]


class _Modify(_Terms, kw_only=True):
    orderID: int


class _Target(Struct):
    orderID: int


class _Targets(Struct):
    orders: Annotated[list[_Target], _A_MESSAGEFUL]


class _Described(Struct):
    """An order as the sender of a change believes it to be."""

    orderID: int
    agentID: str
    contractID: int
    revision: int | None = None


class _Descriptions(Struct):
    orders: Annotated[list[_Described], _A_MESSAGEFUL]


class _Modifications(Struct):
    orders: list[_Modify]


@dataclass(slots=True)
class Command:
    """A management message that has been read."""

    kind: str
    orders: list[Order] = field(default_factory=list)
    order_ids: list[int] = field(default_factory=list)
    basket: str = "None"
    described: list[_Described] = field(default_factory=list)

    @property
    def actions(self) -> int:
        return len(self.orders or self.order_ids)

    def content(self) -> object:
        """What makes two requests the same one, whatever their references."""
        terms = [msgspec.structs.replace(order, reference="", flaw=None) for order in self.orders]
        return terms, self.order_ids, self.basket

    def run(self, entry: Entry) -> None:
        if self.described:
            self._run_each(entry)
        elif self.kind != "NewOrder":
            self._change(entry, self.order_ids, self.orders)
        else:
            try:
                entry.place(self.orders, self.basket)
            except Refusal as refusal:
                everyone = [Culprit(refusal, order.reference) for order in self.orders]
                raise Refusal.of(refusal.culprits or everyone, partial=refusal.partial) from None

    def _run_each(self, entry: Entry) -> None:
        """Each order of the list stands or falls alone."""
        culprits = []
        for place, target in enumerate(self.described):
            terms = self.orders[place : place + 1]
            try:
                entry.check_target(
                    target.orderID, target.revision, target.agentID, target.contractID
                )
                self._change(entry, [target.orderID], terms)
            except Refusal as refusal:
                culprits.append(
                    Culprit(refusal, terms[0].reference if terms else "", target.orderID)
                )
        if culprits:
            raise Refusal.of(culprits, partial=len(culprits) < len(self.described))

    def _change(self, entry: Entry, order_ids: list[int], terms: list[Order]) -> None:
        if self.kind == "ModifyOrder":
            entry.modify(order_ids[0], terms[0])
        elif self.kind == "CancelOrder":
            entry.cancel(order_ids)
        else:
            entry.activate(order_ids)


def read_command(kind: str, claims: object, *, checks_targets: bool = False) -> Command:
    if kind == "NewOrder":
        basket = convert(claims, _Basket)
        orders = [_order(o, o.contractID, o.zone, o.unit, o.type) for o in basket.orders]
        return Command(kind, orders, basket=basket.complexCondition)
    if checks_targets:
        described = convert(claims, _Descriptions).orders
        changes = convert(claims, _Modifications).orders if kind == "ModifyOrder" else []
        orders = [_order(change, 0, "", "", "") for change in changes]
        return Command(kind, orders, [each.orderID for each in described], described=described)
    if kind == "ModifyOrder":
        change = convert(claims, _Modify)
        return Command(kind, [_order(change, 0, "", "", "")], [change.orderID])
    return Command(kind, order_ids=[item.orderID for item in convert(claims, _Targets).orders])


def convert(document: object, shape: type[_T]) -> _T:
    try:
        return msgspec.convert(document, shape)
    except msgspec.ValidationError as error:
        raise Refusal("BAD_REQUEST", f"{error}.") from None


def _order(terms: _Terms, contract_id: int, zone: str, unit: str, side: str) -> Order:
    if not terms.agentID:
        raise Refusal("BAD_REQUEST", "An order names no agent.")
    if (terms.validity == "GTD") != (terms.validityDate is not None):
        raise Refusal("BAD_REQUEST", "A GTD order has a validity date, and no other order has.")
    order = Order(
        contract_id=contract_id, zone=zone, unit=unit, side=side, price=0, quantity=0,
        agent=terms.agentID, reference=terms.message, execution=terms.execution,
        valid_until=terms.validityDate,
    )  # fmt: skip
    for name, value, scale in (
        ("price", terms.prc, cents),
        ("quantity", terms.qty, tenths),
        ("peak", terms.peakQty, tenths),
        ("price_step", terms.peakPrcDelta, cents),
    ):
        if value is None and name in ("peak", "price_step"):
            continue
        if type(value) not in (int, Decimal):
            raise Refusal("BAD_REQUEST", f"An order's {name.replace('_', ' ')} is no JSON number.")
        try:
            setattr(order, name, scale(Decimal(value)))
        except Refusal as flaw:
            order.flaw = order.flaw or flaw
    return order
