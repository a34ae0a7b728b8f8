"""Which order of a message an error is about."""

from collections.abc import Mapping

from omie_client.errors import Rejected
from omie_client.orders.record import Key


class Itemised(Rejected):
    """A list of errors that name their orders, by id or by reference."""

    def __init__(self, first: Rejected, named: Mapping[Key, Rejected]) -> None:
        super().__init__(str(first), code=first.code, text=first.text)
        self.transient = all(each.transient for each in named.values())
        self.named = named

    def plain(self) -> Rejected:
        error = Rejected(str(self), code=self.code, text=self.text)
        error.transient = self.transient
        return error


def naming(error: object, *keys: Key | None) -> Rejected | None:
    """The error that names one of these. Of the other orders, such a list proves nothing."""
    named = error.named if isinstance(error, Itemised) else {}
    return next((named[key] for key in keys if key and key in named), None)
