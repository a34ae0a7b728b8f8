"""The wire profile: every name, path and code of the MIC, which an agent may override."""

import difflib
import functools
import itertools
import tomllib
from collections.abc import ItemsView, Iterator, Mapping
from fnmatch import fnmatchcase
from importlib import resources
from pathlib import Path
from typing import Any, Self
from zoneinfo import ZoneInfo

from omie_client.errors import SettingsError
from omie_client.settings.continuous import BROADCAST_SOURCES
from omie_client.settings.sources import read_toml

BROADCASTS = (
    *("heartbeat", "order_report", "trade_report", "book_update", "contract_update", "notice"),
)

_CHOICES = {
    "requests.x5c": ("pem-base64url", "der-base64"),
    "times.in_requests": ("iso", "no-offset", "epoch-ms"),
    "broadcast.count_per": ("", "type", "routing_key"),
}
_ARGUMENTS = "broadcast.queue_arguments."
_SNAPSHOT = "book_update.snapshot_type"
_SEVERAL = {
    *(f"{name}.type" for name in BROADCASTS),
    *(_SNAPSHOT, "status.ok_types", "status.error_types"),
}
# A profile may be older than these keys, and use their default paths for something else.
_YIELDING_PATHS = ("records.trade.state", "records.order.agent", "records.unit.agent")
_PAIRS = (
    ("records.trade.buy_order_id", "records.trade.sell_order_id"),
    ("records.book.bids", "records.book.asks"),
)
_NEEDED_IN_REQUESTS = (
    *("new_order.request.orders", "cancel_order.request.orders", "cancel_order.order.order_id"),
    *(f"new_order.order.{name}" for name in ("contract_id", "side", "price", "quantity")),
)
_CHANGES = ("cancel_order.order", "activate_order.order", "modify_order.request")
# Which of these an order has depends on its kind, so they may share a path.
_CONDITIONS = ("execution", "peak", "peak_price_step", "validity", "valid_until")
_NAMES = {"agent": "", "user": "", "app_id": ""}


class Profile:
    """Values by dotted key, such as `records.order.price`."""

    def __init__(self, overrides: Mapping[str, Any] | None = None, source: str = "") -> None:
        given = self.given = dict(_flatten(overrides or {}))
        self._values = {**_defaults_beside(given), **given}
        problems = [problem for key, value in given.items() if (problem := _problem(key, value))]
        if problems := problems or [*self._clashes(), *self._gaps()]:
            where = f"The MIC profile {source}".rstrip()
            raise SettingsError(f"{where} cannot be used:", problems=problems)

    @classmethod
    def load(cls, path: str | Path | None) -> Self:
        return cls(read_toml(Path(path)), str(path)) if path else cls()

    def __getitem__(self, key: str) -> Any:
        return self._values[key]

    def items(self) -> ItemsView[str, Any]:
        return self._values.items()

    def section(self, prefix: str) -> dict[str, Any]:
        start = f"{prefix}."
        return {k.removeprefix(start): v for k, v in self._values.items() if k.startswith(start)}

    def listed(self, key: str) -> list[Any]:
        return _listed(self[key])

    def types(self, name: str) -> list[str]:
        return self.listed(f"{name}.type")

    def changed(self, values: Mapping[str, Any]) -> "Profile":
        return Profile({**self.given, **values})

    def status_told_by(self, type: str) -> str:
        """`ok` or `error`, if this AMQP type is a status."""
        for outcome in ("error", "ok"):
            if _matches(self.listed(f"status.{outcome}_types"), type):
                return outcome
        return ""

    def spellings(self, enumeration: str) -> dict[str, list[str | int]]:
        return {name: _listed(v) for name, v in self.section(f"values.{enumeration}").items()}

    def matches(self, outcome: str, *texts: str) -> bool:
        return _matches(self.listed(f"outcomes.{outcome}"), *texts)

    @property
    def has_broadcasts(self) -> bool:
        return any(self[key] for key in BROADCAST_SOURCES)

    def _clashes(self) -> Iterator[str]:
        seen: dict[tuple[str, str], str] = {}
        for key, value in self._values.items():
            group = key.rpartition(".")[0] if key.startswith("values.") else ""
            if key in ("book_update.type", _SNAPSHOT):
                group = "books"
            if group or (_is_type(key) and key not in _SEVERAL):
                for spelling in _listed(value):
                    if (other := seen.setdefault((group, str(spelling)), key)) != key:
                        yield f"{other} and {key} are both {spelling!r}."
        for section in ("new_order.request", "new_order.order", "cancel_order.request", *_CHANGES):
            paths = [(n, p) for n, p in self.section(section).items() if p and n not in _CONDITIONS]
            for (name, path), (other, its) in itertools.combinations(paths, 2):
                if _overlap(path, its) or "." in (path, its):
                    yield f"{section}.{other} ({its}) collides with {section}.{name} ({path})."

    def _gaps(self) -> Iterator[str]:
        """What would otherwise show only after an order had left."""
        if self["broadcast.exchange"] and not self["broadcast.routing_keys"]:
            yield 'broadcast.exchange needs broadcast.routing_keys. For a fanout, give [""].'
        for key in _NEEDED_IN_REQUESTS:
            if not self[key]:
                yield f"{key} is empty, and no order can be placed and cancelled without it."
        in_body = self["status.status"]
        if not (self["status.ok_types"] or (in_body and self.listed("outcomes.ok"))):
            yield "Nothing could be an ACK. Give status.status and outcomes.ok, or status.ok_types."
        if not (in_body or self["status.error_types"] or self["status.errors"]):
            yield "No reply could be a refusal. Give status.status or status.error_types."
        for one, other in _PAIRS:
            if bool(self[one]) != bool(self[other]):
                yield f"{one} and {other} go together. Give both or neither."
        for key in (f"{section}.revision" for section in _CHANGES):
            if self[key] and not self["records.order.revision"]:
                yield f"{key} sends a revision, and records.order.revision reads none."
        if self["times.in_requests"] == "no-offset" and not self["times.zone"]:
            yield 'times.in_requests = "no-offset" needs times.zone.'
        if self["broadcast.group_header"] and not self["broadcast.sequence_header"]:
            yield "broadcast.group_header needs broadcast.sequence_header."


def default_text() -> str:
    return resources.files(__package__).joinpath("default_profile.toml").read_text("utf-8")


@functools.cache
def _defaults() -> dict[str, Any]:
    return dict(_flatten(tomllib.loads(default_text())))


def _defaults_beside(given: Mapping[str, Any]) -> dict[str, Any]:
    """A spelling that the agent gives one meaning is not also read with its default one."""
    taken = {
        (key.rpartition(".")[0], str(spelling))
        for key, value in given.items()
        for spelling in _listed(value)
    }
    values = dict(_defaults())
    for key, value in _defaults().items():
        if key.startswith("values.") and isinstance(value, list):
            values[key] = [each for each in value if (key.rpartition(".")[0], each) not in taken]
    for key in _YIELDING_PATHS:
        section = key.rpartition(".")[0] + "."
        paths = (str(path) for each, path in given.items() if each.startswith(section))
        if any(_overlap(path, values[key]) for path in paths):
            values[key] = ""
    if any(values[_SNAPSHOT] in _listed(types) for key, types in given.items() if _is_type(key)):
        values[_SNAPSHOT] = []
    if _matches(_listed(given.get("outcomes.error", [])), "ACK"):
        values["outcomes.ok"] = ["OK"]
    return values


def _matches(patterns: list[Any], *texts: str) -> bool:
    return any(
        fnmatchcase(text.casefold(), str(each).casefold()) for each in patterns for text in texts
    )


def _overlap(path: str, other: str) -> bool:
    return f"{path}.".startswith(f"{other}.") or f"{other}.".startswith(f"{path}.")


def _flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in table.items():
        if isinstance(value, Mapping):
            yield from _flatten(value, f"{prefix}{name}.")
        else:
            yield f"{prefix}{name}", value


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _is_type(key: str) -> bool:
    return key.endswith(".type") and key.count(".") == 1


def _problem(key: str, value: Any) -> str | None:
    if key.startswith(_ARGUMENTS):
        usable = isinstance(value, str | int)
        return None if usable else f"{key} must be a text, a whole number, true or false."
    if key not in _defaults():
        close = difflib.get_close_matches(key, _defaults(), n=1)
        return f"Unknown key {key}." + (f" Did you mean {close[0]}?" if close else "")
    wanted = _wanted(key, value, _defaults()[key])
    return f"{key} is {value!r}, and must be {wanted}." if wanted else None


def _wanted(key: str, value: Any, default: Any) -> str | None:
    """What the value should have been, or None if it will do."""
    if key.startswith(("values.", "outcomes.")):
        usable = all(type(each) in (str, int) for each in _listed(value))
        usable &= value != [] or key.startswith("outcomes.")
        return None if usable else "a text, a whole number or a list of them"
    if isinstance(default, bool):
        return None if isinstance(value, bool) else "true or false"
    if isinstance(default, int | float):
        usable = type(value) in (int, type(default)) and 0 < value <= 10**9
        return None if usable else "a positive " + ("whole " * (type(default) is int)) + "number"
    if key in _SEVERAL or _is_type(key):
        names = _listed(value) if key in _SEVERAL else [value]
        usable = all(isinstance(each, str) and 0 < len(each.encode()) < 256 for each in names)
        usable &= bool(names) or not _is_type(key)
        return None if usable else "a name of 1 to 255 bytes" + ", or a list" * (key in _SEVERAL)
    if type(value) is not type(default) or not all(isinstance(v, str) for v in _listed(value)):
        return "a list of texts" if isinstance(default, list) else "a text"
    if value not in _CHOICES.get(key, [value]):
        return " or ".join(map(repr, _CHOICES[key]))
    if key == "times.zone" and value:
        try:
            ZoneInfo(value)
        except (KeyError, ValueError, OSError):
            return "a time zone such as UTC or Europe/Madrid"
    if key.startswith("broadcast."):
        try:
            for name in _listed(value):
                name.format(**_NAMES)
        except (KeyError, IndexError, ValueError, AttributeError):
            return "a name with no placeholder but {agent}, {user} and {app_id}"
    return None
