"""Reads each reply and broadcast into the SDK's types, as the profile describes it."""

from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import chain
from typing import Any

from omie_client.governor.guards.intents import OrderLimits
from omie_client.mic.records import OperatingLimit, UserInfo
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.outcomes import Statuses
from omie_client.mic.wire.profile import BROADCASTS, Profile
from omie_client.mic.wire.records import ID, TEXT, Records, number, together
from omie_client.mic.wire.shapes import (
    ABSENT,
    Maybe,
    Mismatch,
    ProfileMismatch,
    Reader,
    Scalar,
    Shape,
    holds_records,
    look_up,
    parse,
)

_LONGEST_HEARTBEAT_BYTES = 1000
_BOOKS = {
    "market_info": "market_info.reply.books",
    "contract_info": "contract_info.reply.book",
    "book_update": "book_update.body.book",
}


class Decoders:
    """Readers by the name of the profile's section, such as `order_list` or `book_update`."""

    def __init__(self, profile: Profile) -> None:
        self._profile = profile
        self.shapes = {shape.section.partition(".")[0]: shape for shape in _shapes(profile)}
        self._readers = {name: Reader(shape, profile) for name, shape in self.shapes.items()}
        self.statuses = Statuses(profile)
        self.inquiries: dict[str, str] = {
            profile[f"{name}.type"]: name for name in self.shapes if name not in BROADCASTS
        }
        """Each inquiry's section, by its message type."""
        self.broadcasts: dict[str, list[str]] = {}
        """The sections that each type of broadcast feeds."""
        for name in BROADCASTS:
            for type in profile.types(name):
                self.broadcasts.setdefault(type, []).append(name)
        self.snapshots = frozenset(profile.listed("book_update.snapshot_type"))
        for type in self.snapshots:
            self.broadcasts[type] = ["book_update"]
        named = Maybe(Scalar(str | int, str), sparse=True)
        naming = Shape("broadcast", _only, {"type_field": named})
        self._type = Reader(naming, profile) if profile["broadcast.type_field"] else None
        self._heartbeat_text: str = profile["heartbeat.text"]

    def read(self, name: str, body: bytes, *, salvage: bool = False) -> Any:
        """With `salvage`, a bad record is replaced by what can be read of it, or left out."""
        reader, what = self._readers[name], self._profile.types(name)[0]
        try:
            value = reader.read(body, what)
        except ProfileMismatch:
            if not salvage or (value := reader.salvage(body)) is None:
                raise
        if name in _BOOKS:
            books = value if name == "book_update" else value[1]
            if not all(book.entries for book in books or ()):
                self._ensure_no_other_list(look_up(parse(body, what), self._profile[_BOOKS[name]]))
        return value

    def _ensure_no_other_list(self, books: Any) -> None:
        """Wrong paths must not pass for the lists that an empty book may leave out."""
        keys = ("bids", "asks") if self._profile["records.book.bids"] else ("entries",)
        paths = [self._profile[f"records.book.{key}"] for key in keys]
        for book in books if isinstance(books, list) else [books]:
            bare = isinstance(book, dict) and all(look_up(book, each) is ABSENT for each in paths)
            if bare and any(map(holds_records, book.values())):
                missing = Mismatch(f"records.book.{keys[0]}", paths[0], "is missing", tuple(book))
                raise ProfileMismatch("A book", (missing,))

    def fits(self, type: str, body: bytes) -> bool:
        """Whether the body reads as the reply to this type of inquiry."""
        name = self.inquiries.get(type)
        return name is not None and self._readers[name].attempt(body) is not None

    def type_of(self, message: Packet) -> str:
        return (self._type.attempt(message.body) if self._type else None) or message.type

    def is_text_heartbeat(self, body: bytes) -> bool:
        pattern = self._heartbeat_text
        short = pattern and len(body) < _LONGEST_HEARTBEAT_BYTES
        return bool(short) and fnmatchcase(body.decode(errors="replace").strip('" \r\n'), pattern)


def _only(value: Any) -> Any:
    return value


def _joined(groups: Any) -> tuple[Any, ...]:
    return tuple(chain.from_iterable(groups))


def _last(orders: tuple[Any, ...]) -> Any:
    return orders[-1]


def _shapes(profile: Profile) -> list[Shape[Any]]:
    records, sequence = Records(profile), Maybe(ID, sparse=True)
    price, quantity, euros = records.price, records.quantity, number()
    orders: dict[str, Any] = {"sequence": sequence, "orders": records.orders()}
    trades: dict[str, Any] = {"sequence": sequence, "trades": records.trades()}
    contracts, books, notices = records.contracts(), records.books(), records.notices()
    missing = profile["lists.may_be_missing"]
    any_books = Maybe(books, sparse=missing)

    def one(many: Any) -> Any:
        return replace(many, may_be_missing=False)

    def market(found: Any, books: Any) -> tuple[Any, Any]:
        return _joined(found), books

    bounds = {
        **dict.fromkeys(("min_price", "max_price"), price),
        **dict.fromkeys(("min_quantity", "max_quantity"), quantity),
    }
    user: dict[str, Any] = {"agent": TEXT, "user": Maybe(TEXT), "units": records.units()}
    credit: dict[str, Any] = {"limit": Maybe(euros), "used": Maybe(euros), "available": euros}
    return [
        Shape("user_info.reply", UserInfo, user),
        Shape("market_info.reply", market, {"contracts": contracts, "books": any_books}),
        Shape("contract_info.reply", market, {"contract": one(contracts), "book": any_books}),
        Shape("order_info.reply", _last, {"order": one(orders["orders"])}),
        Shape("order_list.reply", together, orders),
        Shape("trade_list.reply", together, trades),
        Shape("order_limits.reply", OrderLimits, bounds),
        Shape("server_time.reply", _only, {"time": records.exact_time}),
        Shape("represented_agents.reply", _only, {"agents": records.agents()}),
        Shape("operating_limit.reply", OperatingLimit, credit),
        Shape("reference_price.reply", _only, {"price": Maybe(price, sparse=missing)}),
        Shape("minimum_times.reply", dict, {"times": records.minimum_times()}),
        Shape("notices.reply", _only, {"notices": notices}),
        Shape("order_report.body", together, orders),
        Shape("trade_report.body", together, trades),
        Shape("heartbeat.body", together, {"sequence": sequence, "time": Maybe(records.time)}),
        Shape("book_update.body", _only, {"book": one(books)}),
        Shape("contract_update.body", _joined, {"contracts": contracts}),
        Shape("notice.body", _only, {"notice": one(notices)}),
    ]
