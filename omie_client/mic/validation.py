"""What must hold of an order before it may join others in a message."""

import dataclasses
from collections.abc import Mapping, Sequence
from decimal import Decimal
from typing import Any

from omie_client.errors import InvalidInput
from omie_client.market.amounts import on_tick, to_decimal
from omie_client.market.orders import Basket, Execution, Order
from omie_client.mic.records import Unit
from omie_client.mic.transport.channel import RequestChannel
from omie_client.settings import Settings


def completed(order: Order, units: Mapping[str, Unit], channel: RequestChannel) -> Order:
    if not isinstance(order, Order):
        raise InvalidInput(f"An order must be an Order, and is {order!r}.")
    unit = units.get(order.unit)
    if unit and order.zone not in (None, unit.zone):
        raise InvalidInput(f"Unit {unit.code} is in zone {unit.zone}, not {order.zone}.")
    if order.zone is None:
        if unit is None:
            raise InvalidInput(
                f"{order.unit} is not a unit of the agent ({', '.join(units)}). "
                "If it may be traded all the same, give its zone."
            )
        order = dataclasses.replace(order, zone=unit.zone)
    owner = unit.agent if unit else None
    if owner and order.agent not in (None, owner):
        raise InvalidInput(f"Unit {order.unit} belongs to agent {owner}, not {order.agent}.")
    agent = None if order.agent == channel.settings.agent else order.agent or owner
    if agent != order.agent:
        order = dataclasses.replace(order, agent=agent)
    if order.parties:
        channel.settings.parties(order.parties)
    channel.encoders.check(order, "new_order.order")
    return order


def check_basket(orders: Sequence[Order], basket: Basket, most: int) -> None:
    if basket is not Basket.NONE and len(orders) > most:
        raise InvalidInput(
            f"A {basket} basket has {len(orders)} orders. It must fit one message of {most}."
        )
    if basket is Basket.LINKED and any(o.execution is not Execution.FOK for o in orders):
        raise InvalidInput('Every order of a linked basket must have execution="FOK".')


def changed(order: Order, changes: Mapping[str, Any]) -> Order:
    if order.peak_mw and "quantity_mw" in changes and "peak_mw" not in changes:
        quantity = to_decimal(changes["quantity_mw"], "quantity_mw")
        changes = {**changes, "peak_mw": min(order.peak_mw, quantity)}
    return dataclasses.replace(order, **changes)


def check_ticks(net_mw: Decimal, price_eur_mwh: Decimal, settings: Settings) -> None:
    for name, value, tick, way in (
        ("net_mw", net_mw, settings.quantity_tick_mw, "round_quantity"),
        ("price_eur_mwh", price_eur_mwh, settings.price_tick_eur_mwh, "round_price"),
    ):
        if not on_tick(value, tick):
            raise InvalidInput(
                f"{name} is {value}, which is not a multiple of {tick}. See {way}()."
            )
