"""Recognises a record that has another shape than assumed, and not just other names."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from datetime import UTC, datetime, time, timedelta
from typing import Any

from omie_client.doctor import vocabulary
from omie_client.doctor.matching import MOST_SHOWN, pair, paths_in, show
from omie_client.doctor.report import Difference
from omie_client.market.calendar import MADRID
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import ABSENT, KEY, VALUE, look_up
from omie_client.mic.wire.times import NoOffset, read_time

_ZONES = ("UTC", "Europe/Madrid", "Europe/Lisbon")
_NEARLY_NOW = timedelta(minutes=15)
_GATE = timedelta(minutes=60)
_OPPOSITES = (("buy", "sell"), ("bid", "ask"), ("compra", "venta"))
_YES: dict[str, tuple[str | int, ...]] = {
    "N": ("Y", "S"),
    "n": ("y", "s"),
    "NO": ("YES", "SI"),
    "No": ("Yes", "Si"),
    "no": ("yes", "si"),
    "F": ("T",),
    "false": ("true",),
    "False": (1,),
    "0": (1, "1"),
}
"""By a flag's no, its yes in English and in Spanish."""


@dataclass(frozen=True)
class Sample:
    """The records of one section of the profile, as far as the profile has placed their fields."""

    profile: Profile
    section: str
    records: list[Any]
    placed: Mapping[str, str]
    unused: Mapping[str, list[Any]]
    now: datetime

    def find(self, field: str, fits: Callable[[Any], object]) -> str | None:
        """The one unused path that is named like the field, and has values of its kind."""
        paths = (
            p for p, values in self.unused.items() if all(v is None or fits(v) for v in values)
        )
        return pair({(field, path): vocabulary.likeness(field, path) for path in paths}).get(field)

    def values(self, field: str) -> list[Any]:
        path = self.placed.get(field)
        return [look_up(record, path) for record in self.records] if path else []

    def suggest(self, field: str, path: str, problem: str) -> Difference:
        sent = (show(path, self.unused[path][0]),) if path in self.unused else ()
        return Difference(f"{self.section}.{field}", problem, sent, path, reshapes=True)

    def lacks(self, field: str) -> bool:
        return not self.profile[f"{self.section}.{field}"]


def differences(sample: Sample) -> Iterator[Difference]:
    if rule := _RULES.get(sample.section):
        yield from rule(sample)
    if not sample.profile["times.zone"]:
        yield from _time_zone(sample)


def _trade(sample: Sample) -> Iterator[Difference]:
    yield from _annulment(sample) if "state" in sample.placed else ()
    yield from _trade_state(sample)
    if sample.lacks("buy_order_id") and not {"order_id", "side"} <= sample.placed.keys():
        problem = "A trade names both orders, so its side and unit are those of our own."
        yield from _both(sample, ("buy_order_id", "sell_order_id"), _is_scalar, problem)


def _trade_state(sample: Sample) -> Iterator[Difference]:
    key, placed = "records.trade.state", "state" in sample.placed
    if key in sample.profile.given and (placed or sample.lacks("state")):
        return
    problem = (
        "No key reads a field that may tell of an annulment, so an annulled trade would stay in "
        'the position. If none does, set the key to "{}".'
    ).format(sample.placed.get("state", ""))
    path = sample.find("annulled", _is_scalar) or sample.find("state", _is_scalar)
    if path and not placed:
        yield sample.suggest("state", path, problem)
    elif sent := _possible_states(sample, any_flag=not placed):
        yield Difference(key, problem, sent)


def _possible_states(sample: Sample, *, any_flag: bool) -> tuple[str, ...]:
    """The unread fields that are named like a state, or have the values of one."""
    groups = ("trade_state", "order_status", *(("flag",) if any_flag else ()))
    spelt = [*sample.profile.listed("values.trade_state.annulled")]
    spelt += [v for each in sample.profile.spellings("order_status").values() for v in each]

    def is_state(value: Any) -> bool:
        known = value in spelt or any(vocabulary.meaning(group, value) for group in groups)
        return known and isinstance(value, str | bool)

    return tuple(
        show(path, values[0])
        for path, values in sample.unused.items()
        if all(map(_is_scalar, values))
        if any(vocabulary.likeness(field, path) for field in ("annulled", "state"))
        or any(map(is_state, values))
    )


def _annulment(sample: Sample) -> Iterator[Difference]:
    """A sample rarely has an annulled trade, so the spelling of one must often be inferred."""
    key, path = "values.trade_state.annulled", sample.placed["state"]
    listed, given = sample.profile.listed(key), key in sample.profile.given
    seen = list(dict.fromkeys(v for v in sample.values("state") if isinstance(v, str | int)))
    is_flag = vocabulary.likeness("annulled", path)
    found = [
        each
        for each in seen
        if vocabulary.meaning("trade_state", each) or (is_flag and _flag(each) == "yes")
        if each not in listed
    ]
    if is_flag and not (found or any(_flag(each) == "yes" for each in listed)):
        found = [yes for each in seen for yes in _YES.get(str(each), ())] * (not given)
    foreign = path != Profile()["records.trade.state"] or any(map(_flag, seen))
    if found or (seen and foreign and not given):
        problem = "Give the value of an annulled trade. With any other, a trade stands."
        sent = tuple(show(path, each) for each in seen[:MOST_SHOWN])
        yield Difference(key, problem, sent, _spellings(sample.profile, key, found))


def _flag(value: Any) -> str | None:
    return vocabulary.meaning("flag", value) if not str(value).startswith("-") else None


def _spellings(profile: Profile, key: str, found: list[Any]) -> Any:
    """Beside those that the agent gave. A profile spells true as 1."""
    kept = profile.listed(key) if key in profile.given else []
    values = list(dict.fromkeys((*kept, *(1 if each is True else each for each in found))))
    return None if not found else values if len(values) > 1 else values[0]


def _book(sample: Sample) -> Iterator[Difference]:
    if sample.lacks("bids"):
        yield from _both(sample, ("bids", "asks"), _is_list, "A book has a list for each side.")


def _both(
    sample: Sample, fields: tuple[str, str], fits: Callable[[Any], bool], problem: str
) -> Iterator[Difference]:
    """A side that no sample had is taken to be named like the other."""
    # A looser reading may have given one of the two paths to another field.
    everything = Sample(**{**vars(sample), "unused": paths_in(sample.records)})
    one, other = (everything.find(field, fits) for field in fields)
    paths = one or _opposite(other), other or _opposite(one)
    for field, path in zip(fields, paths, strict=True):
        if path and all(paths) and paths[0] != paths[1]:
            yield everything.suggest(field, path, problem)


def _opposite(path: str | None) -> str | None:
    for words in _OPPOSITES:
        for old, new in (words, words[::-1]):
            for case in (str.lower, str.title, str.upper):
                if path and case(old) in path:
                    return path.replace(case(old), case(new))
    return None


def _order(sample: Sample) -> Iterator[Difference]:
    if sample.lacks("hidden") and (path := sample.find("hidden", _is_scalar)):
        problem = "An iceberg has a hidden quantity, which would not be counted."
        yield sample.suggest("hidden", path, problem)
    key, status = "records.order.status", sample.placed.get("status")
    if (
        status
        and key not in sample.profile.given
        and (sent := _possible_states(sample, any_flag=False))
    ):
        problem = (
            "No key reads a field that may be a state too. An adapter can merge it into the "
            f'status. If the status tells all, set {key} = "{status}".'
        )
        yield Difference("records.order", problem, sent, alternatives=("OMIE_MIC_ADAPTER",))


def _entry(sample: Sample) -> Iterator[Difference]:
    marks = sample.profile.listed("values.book_entry.removed")
    marked = (path for path, values in sample.unused.items() if any(v in marks for v in values))
    path = sample.find("removed", _is_scalar) or next(marked, None)
    # Only a removal can do without a quantity.
    at = sample.placed.get("quantity") or sample.profile["records.book_entry.quantity"]
    named = any(vocabulary.likeness("quantity", each) for each in sample.unused)
    bare = [r for r in sample.records if look_up(r, at) in (ABSENT, None) and not named]
    if sample.lacks("removed") and path:
        yield sample.suggest("removed", path, "A removal is a flag, which would be passed over.")
    if not (path := sample.placed.get("removed")):
        return
    of_bare = [look_up(record, path) for record in bare]
    found = [
        each
        for each in sample.values("removed")
        if type(each) in (str, int) and each not in marks and _flag(each) != "no"
        if _flag(each) or vocabulary.meaning("book_entry", each) or each in of_bare
    ]
    if found:
        key, problem = "values.book_entry.removed", "A removal has a spelling that is not listed."
        value = _spellings(sample.profile, key, found)
        yield Difference(key, problem, (show(path, found[0]),), value, reshapes=True)


def _contract(sample: Sample) -> Iterator[Difference]:
    if not (sample.lacks("zone") and sample.lacks("zones")):
        return
    problem = "A contract's state is given for each zone, and one would overwrite the other."
    for path, values in sample.unused.items():
        inner = paths_in(item for value in values if _is_list(value) for item in value)
        if any(_are_zones(sample.profile, each) for each in inner.values()):
            yield sample.suggest("zones", path, problem)
            return
    for path, values in sample.unused.items():
        if _are_zones(sample.profile, values):
            yield sample.suggest("zone", path, problem)
            return


def _are_zones(profile: Profile, values: list[Any]) -> bool:
    spelt = [each for listed in profile.spellings("zone").values() for each in listed]
    return all(_is_scalar(v) and (v in spelt or vocabulary.meaning("zone", v)) for v in values)


def _user(sample: Sample) -> Iterator[Difference]:
    path = sample.find("units", lambda v: v and _is_list(v) and all(type(e) is str for e in v))
    if path and sample.profile["records.unit.code"] != ".":
        problem = "Units are bare codes."
        yield sample.suggest("units", path, problem)
        for field, value in (("code", "."), ("max_power", "")):
            yield Difference(f"records.unit.{field}", problem, (), value, reshapes=True)
        yield from _without_zones()


def _unit(sample: Sample) -> Iterator[Difference]:
    zoned = any(_are_zones(sample.profile, values) for values in sample.unused.values())
    if "code" in sample.placed and not ("zone" in sample.placed or zoned or sample.lacks("zone")):
        yield from _without_zones()
    if "agent" not in sample.placed and (path := sample.find("agent", _is_scalar)):
        yield sample.suggest("agent", path, "A unit names the agent that it belongs to.")


def _without_zones() -> Iterator[Difference]:
    problem = "Units come without a zone. List the Portuguese ones under unit_zones.PT."
    yield Difference("records.unit.zone", problem, (), "", reshapes=True)
    yield Difference("unit_zones.ES", problem, (), ["*"], reshapes=True)


def _minimum_times(sample: Sample) -> Iterator[Difference]:
    types = {
        value
        for key, value in sample.profile.items()
        if re.fullmatch(r"\w+\.type", key) and _is_scalar(value)
    }
    for path, (value, *_) in {".": sample.records, **paths_in(sample.records)}.items():
        keyed = isinstance(value, dict) and types & value.keys()
        if keyed and sample.profile["records.minimum_time.type"] != KEY:
            inner = paths_in(value.values())
            found = pair({("", p): vocabulary.likeness("time", p, "minimum_time") for p in inner})
            at = VALUE + "".join(f".{each}" for each in found.values())
            problem = "The times are a map from each type."
            yield sample.suggest("times", path, problem)
            yield Difference("records.minimum_time.type", problem, (), KEY, reshapes=True)
            yield Difference("records.minimum_time.time", problem, (), at, reshapes=True)
            return


def _status(sample: Sample) -> Iterator[Difference]:
    found = paths_in(sample.records)
    lists = [path for path, (v, *_) in found.items() if _is_list(v) and v and type(v[0]) is dict]
    if sample.lacks("errors") and len(lists) == 1:
        yield sample.suggest("errors", lists[0], "Errors come as a list.")


def _time_zone(sample: Sample) -> Iterator[Difference]:
    fields = ("time", "valid_until", "delivery_start", "delivery_end", "trading_end")
    bare = [(f, v) for f in fields for v in sample.values(f) if _has_no_offset(v)]
    if bare:
        zone = next((each for each in _ZONES if _is_plausible(sample, each)), None)
        problem = "A time has no offset. Name its zone, such as UTC or Europe/Madrid."
        sent = (show(sample.placed[bare[0][0]], bare[0][1]),)
        yield Difference("times.zone", problem, sent, zone, reshapes=True)


def _has_no_offset(value: Any) -> bool:
    try:
        read_time(value if isinstance(value, str) else 0, "")
    except ValueError as error:
        return isinstance(error, NoOffset)
    return False


def _is_plausible(sample: Sample, zone: str) -> bool:
    """By the clock, or by gates an hour before delivery and a day that ends at midnight."""
    try:
        now, starts, ends, gates = (
            [read_time(str(value), zone).astimezone(UTC) for value in sample.values(field)]
            for field in ("time", "delivery_start", "delivery_end", "trading_end")
        )
    except ValueError:
        return False
    if sample.section in ("server_time.reply", "heartbeat.body"):
        return bool(now) and abs(now[0] - sample.now) < _NEARLY_NOW
    if not (len(starts) == len(gates) > 4 and ends):
        return False
    lead = min(start - gate for start, gate in zip(starts, gates, strict=True))
    return timedelta(0) < lead <= _GATE and max(ends).astimezone(MADRID).time() == time(0)


def _is_scalar(value: Any) -> bool:
    return not isinstance(value, list | dict)


def _is_list(value: Any) -> bool:
    return isinstance(value, list)


_RULES: dict[str, Callable[[Sample], Iterator[Difference]]] = {
    "records.trade": _trade,
    "records.book": _book,
    "records.book_entry": _entry,
    "records.order": _order,
    "records.contract": _contract,
    "records.unit": _unit,
    "user_info.reply": _user,
    "minimum_times.reply": _minimum_times,
    "status": _status,
}
