"""What a real server may do differently. None of it has been seen at OMIE."""

from collections.abc import Mapping
from typing import Annotated, Self

import msgspec
from msgspec import Meta, Struct, structs

from omie_client.errors import InvalidInput


class Habits(Struct, kw_only=True):
    """Each is off at first. They change what the agent is told, not what the look-ups show."""

    acceptance_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 0.0
    """From a management message's ACK to its effect. Cancellations do not wait."""
    trade_list_lag_seconds: Annotated[float, Meta(ge=0, le=86_400)] = 0.0
    """How old a trade must be before TradeList has it."""
    keeps_initial_quantity: bool = False
    """After a part fill, a new id reports the initial quantity of the one that it replaces."""
    reduction_keeps_id: bool = False
    """A modification that only lowers the quantity changes the order in place."""
    modification_as_delete_and_add: bool = False
    """UDEL of the old id and UADD of the new one, in two broadcasts."""
    ended_orders_show_zero: bool = False
    """An ended order has a remaining quantity of 0, however it ended."""
    unknown_end_actions: bool = False
    """An ended order has an action that no profile knows."""
    basket_errors: bool = False
    """An invalid order of a None basket draws an error reply, and the valid ones go in."""
    errors_after_ack: bool = False
    """A refused management message gets an ACK, and then the error."""
    no_revisions: bool = False
    """Orders have no revision, and their time stays that of entry."""
    drops_references: bool = False
    """An order's reference is not echoed."""
    no_sequence_numbers: bool = False
    """Private reports, heartbeats and lists carry no sequence number."""
    wrong_private_key: bool = False
    """Private reports and heartbeats go under a routing key that no client has bound."""
    book_snapshots: bool = False
    """Every change of a book is broadcast as the whole book."""

    def switched(self, switches: Mapping[str, object]) -> Self:
        """A copy with these habits changed. Values may be text, as on a command line."""
        for name in switches:
            if name not in self.__struct_fields__:
                known = ", ".join(self.__struct_fields__)
                raise InvalidInput(f"{name!r} is no habit of the sandbox. Use one of {known}.")
        try:
            return msgspec.convert({**structs.asdict(self), **switches}, type(self), strict=False)
        except msgspec.ValidationError as error:
            raise InvalidInput(
                f"A habit cannot take that value: {error}. Give a time in seconds, and any "
                "other habit true or false."
            ) from None
