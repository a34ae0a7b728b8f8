"""Checks of what a bot passes in."""

import math
from enum import StrEnum
from typing import TypeVar

from omie_client.errors import InvalidInput
from omie_client.market.orders import Contract, Zone

E = TypeVar("E", bound=StrEnum)


def to_member(kind: type[E], value: str, name: str) -> E:
    for member in kind:
        if member.lower() == str(value).strip().lower():
            return member
    raise InvalidInput(f"{value!r} is no {name}. Use {', '.join(kind)}.")


def to_zone(zone: Zone | str) -> Zone:
    return zone if isinstance(zone, Zone) else to_member(Zone, zone, "zone")


def to_id(value: Contract | int, name: str = "contract") -> int:
    if isinstance(value, Contract):
        return value.id
    if isinstance(value, bool) or not isinstance(value, int):
        raise InvalidInput(f"{name} must be an integer id, and is {value!r}.")
    return value


def to_seconds(value: float | None, name: str) -> float | None:
    if value is not None and (not isinstance(value, int | float) or math.isnan(value) or value < 0):
        raise InvalidInput(f"{name} must be a number of seconds, zero or more, and is {value!r}.")
    return value
