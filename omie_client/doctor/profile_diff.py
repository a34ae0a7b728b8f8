"""Compares one MIC message with the profile, and looks for what is not where it should be.

A decoder stops at a list that it cannot find, and passes over an optional field that was renamed.
The survey follows its own suggestion into the list, and notices the field.
"""

from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any, Literal

import msgspec

from omie_client.doctor import variants, vocabulary
from omie_client.doctor.matching import MOST_SHOWN, leftovers, pair, paths_in, show
from omie_client.doctor.report import Difference
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import (
    ABSENT,
    KEY,
    Many,
    Maybe,
    Scalar,
    Shape,
    holds_records,
    is_sparse,
    items_of,
    look_up,
    to_json,
)
from omie_client.mic.wire.times import TIME_FORM, read_time

Role = Literal["code", "number", "words"]

_SAMPLE = 50
_EARLIEST_YEAR = 2000
_IN_PLACE_SCORE = 10.0
_NO_STRAY_WORD = 3.0
_ROLES: dict[str, Role] = {
    "status.status": "code",
    "status.code": "code",
    "status.request_type": "code",
    "status.text": "words",
    "records.error.code": "code",
    "records.error.text": "words",
    "records.trade.state": "code",
    "records.book_entry.removed": "code",
}
_LARGEST_DURATION = 86_400_000
PRICE = "reference_price.reply.price"
# Requests are seen to spell these as the profile does, so that spelling must stay the first.
_SEEN_IN_REQUESTS = ("side", "zone")


@dataclass
class _Layout:
    paths: dict[str, str]
    """Where each field is, or seems to be."""
    missed: list[str]
    unused: dict[str, list[Any]]
    score: float


class ProfileDiff:
    def __init__(
        self, profile: Profile, shape: Shape[Any], message: Any, now: datetime | None = None
    ) -> None:
        self.differences: list[Difference] = []
        self.roles: dict[str, Role] = {}
        """What is known to be a code or an amount, by its place, such as `.orders[].prc`."""
        self.values: dict[str, list[Any]] = {}
        """What was found, by the profile's key."""
        self.paths: dict[str, str] = {}
        self.absent: set[str] = set()
        """The keys of optional fields that no record had, with no sign of another name."""
        self.unread: dict[str, dict[str, list[Any]]] = {}
        """By section, the values at each path that no key reads."""
        self.plain: set[str] = set()
        """The codes and amounts themselves."""
        self._profile = profile
        self._now = now or datetime.min.replace(tzinfo=UTC)
        self.score = self._walk(shape, [message], "")

    def _walk(self, shape: Shape[Any], records: list[Any], at: str) -> float:
        layout = self._lay_out(shape, records)
        score = layout.score
        unused = _without(paths_in(records), layout.paths)
        self.differences += variants.differences(
            variants.Sample(self._profile, shape.section, records, layout.paths, unused, self._now)
        )
        self._note_unread(shape.section, unused, at)
        for name, declared in shape.fields.items():
            key, path, kind = f"{shape.section}.{name}", layout.paths.get(name), _bare(declared)
            if name in layout.missed:
                if path is None and self._is_just_absent(shape, name, records, layout):
                    self.absent.add(key)
                else:
                    self._miss(key, declared, path, records, layout, at)
            if path is None:
                continue
            values = [v for record in records if (v := look_up(record, path)) not in (ABSENT, None)]
            self.paths[key], self.values[key] = path, values
            place = at if path == "." else f"{at}.{path}"
            if isinstance(kind, Scalar):
                self._note_scalar(key, kind, values, place)
            elif inner := self._records(kind, values):
                listed = any(isinstance(value, list) for value in values)
                score += self._walk(kind.shape, inner, place + "[]" * listed)
        return score

    def _lay_out(self, shape: Shape[Any], records: list[Any]) -> _Layout:
        paths: dict[str, str] = {}
        missed: list[str] = []
        for name, declared in shape.fields.items():
            if path := self._profile[f"{shape.section}.{name}"]:
                if self._is_at(declared, path, records):
                    paths[name] = path
                elif not (isinstance(declared, Maybe) and declared.rare):
                    missed.append(name)
        score = _IN_PLACE_SCORE * len(paths)
        if not missed:
            return _Layout(paths, missed, {}, score)
        sample = records[:_SAMPLE]
        unused = _without({".": sample, **paths_in(sample)}, paths)
        scores = {
            (name, path): self._score(shape, name, path, values)
            for name in missed
            for path, values in unused.items()
            if _fits(shape.fields[name], values)
            if not (isinstance(values[0], dict) and _has_empty(name, unused))
        }
        for name, path in pair(scores).items():
            paths[name] = path
            score += min(scores[name, path], _IN_PLACE_SCORE - 1)
        return _Layout(paths, missed, _without(unused, paths), score)

    def _is_at(self, declared: Any, path: str, records: list[Any]) -> bool:
        values = [look_up(record, path) for record in records]
        if is_sparse(declared):
            values = [value for value in values if value is not ABSENT]
        if not values or ABSENT in values:
            return False
        if not isinstance(kind := _bare(declared), Many):
            return _fits(declared, values)
        paths = {self._profile[f"{kind.shape.section}.{name}"] for name in kind.shape.fields}
        if paths & {".", KEY}:
            return all(v is None or items_of(kind, v, self._profile) is not None for v in values)
        if not _fits(declared, values):
            return False
        # An object may be the one record, or the envelope of some that lie deeper.
        objects = [value for value in values if isinstance(value, dict)][:_SAMPLE]
        here = self._fit(kind, objects)
        inner = [each for each in paths_in(objects).values() if _fits(kind, each)]
        return not objects or (
            (here > 0 or not inner) and all(self._fit(kind, each) <= here for each in inner)
        )

    def _fit(self, kind: Many, values: list[Any]) -> float:
        """How well they read as such records. A lone object must have most of the fields."""
        if not (records := self._records(kind, values)[:_SAMPLE]):
            return 0.0
        layout = self._lay_out(kind.shape, records)
        needed = _needed(kind)
        convincing = 3 * len(layout.paths.keys() & needed) >= 2 * len(needed)
        return layout.score if convincing or isinstance(values[0], list) else 0.0

    def _records(self, kind: Many, values: list[Any]) -> list[Any]:
        return [item for value in values for item in items_of(kind, value, self._profile) or ()]

    def _score(self, shape: Shape[Any], name: str, path: str, values: list[Any]) -> float:
        kind = _bare(shape.fields[name])
        score = vocabulary.likeness(name, path, shape.section.rpartition(".")[2])
        assumed = self._profile[f"{shape.section}.{name}"].rpartition(".")[2]
        if assumed and vocabulary.tokens(assumed) == vocabulary.tokens(path.rpartition(".")[2]):
            score += 4
        if not isinstance(kind, Scalar):
            fit, is_object = self._fit(kind, values), isinstance(values[0], dict)
            if is_object and (not fit or shape.section.startswith("records.")):
                return 0.0
            # Any envelope has one text or one id, so only its name can show such a record.
            if is_object and not score and len(_needed(kind)) == 1 and ".reply" in shape.section:
                return 0.0
            return score + fit + 0.1 * (not is_object)
        given = [value for value in values if value is not None]
        if given and (group := kind.values_key.removeprefix("values.")):
            known = all(self._spelt(group, v) or vocabulary.meaning(group, v) for v in given)
            return score + 3 * known
        # Few things look like a time, so its form alone is some evidence.
        is_time = given and kind.form == TIME_FORM and isinstance(given[0], str)
        return score + 0.05 * bool(is_time and kind is shape.fields[name])

    def _is_just_absent(
        self, shape: Shape[Any], name: str, records: list[Any], layout: _Layout
    ) -> bool:
        """In a record that is otherwise as assumed, a server may leave out what is empty."""
        path = self._profile[f"{shape.section}.{name}"]
        if not is_sparse(shape.fields[name]):
            return False
        if isinstance(_bare(shape.fields[name]), Many) and shape.section != "status":
            beside = (values[0] for at, values in layout.unused.items() if at != ".")
            return not any(map(holds_records, beside))
        if any(look_up(record, path) is not ABSENT for record in records):
            return False
        foreign = not all(is_sparse(shape.fields[each]) for each in layout.missed)
        return not (any(leftovers(layout.unused)) and (foreign or shape.section == "status"))

    def _miss(
        self,
        key: str,
        declared: Any,
        path: str | None,
        records: list[Any],
        layout: _Layout,
        at: str,
    ) -> None:
        assumed = self._profile[key]
        where = f"${at}" if assumed == "." else f"${at}.{assumed}"
        there = [value for record in records if (value := look_up(record, assumed)) is not ABSENT]
        wrong = [value for value in there if not _fits(declared, [value])]
        sent = [show(assumed, wrong[0])] if wrong else []
        if path is not None:
            values = [v for record in records if (v := look_up(record, path)) not in (ABSENT, None)]
            sent.append(show(path, values[0] if values else None))
        elif not wrong:
            sent = list(leftovers(layout.unused))
        problem = f"{where} is missing."
        if wrong:
            problem = f"{where} cannot be read: {_fault(declared, wrong[0])}."
        elif assumed == ".":
            problem = f"The record is not at {where}."
        empty = all(isinstance(each, dict) for each in records) and not any(there)
        if path is None and isinstance(_bare(declared), Many) and empty:
            beside = (values for at, values in layout.unused.items() if at != ".")
            if (there or isinstance(declared, Many)) and (
                _has_empty(key.rpartition(".")[2], layout.unused)
                or not any(holds_records(v[0]) for v in beside)
            ):
                problem = f"{where} is null or left out, as an empty list may be."
                flag = Difference("lists.may_be_missing", problem, (), True, reshapes=True)
                self.differences.append(flag)
                return
        alternatives: tuple[str, ...] = ()
        if path is None and not there and key == PRICE:
            problem += " Run again when the agent has a trade: an untraded contract may have none."
            alternatives = ("lists.may_be_missing",)
        elif path is None and not there and isinstance(declared, Maybe) and declared.sparse:
            problem += " Not every message has it, so leave the key unless it is one of these."
        elif path is None and isinstance(declared, Scalar):
            problem += " If it must be worked out from other fields, only an adapter can do that."
            alternatives = ("OMIE_MIC_ADAPTER",)
        elif path is None and isinstance(declared, Maybe):
            problem += ' If the server has no such field, set the key to "".'
            others = (values for at, values in layout.unused.items() if at != ".")
            if isinstance(declared.kind, Scalar) and not there:
                path = None if any(_fits(declared, values) for values in others) else ""
        self.differences.append(
            Difference(key, problem, tuple(sent), path, alternatives=alternatives)
        )

    def _note_unread(self, section: str, unused: dict[str, list[Any]], at: str) -> None:
        leaves = {path: values for path, values in unused.items() if type(values[0]) is not dict}
        self.unread.setdefault(section, {}).update(leaves)
        # An adapter may work a time out from a duration. A contract's numbers are all public.
        for path, values in leaves.items():
            public = section == "records.contract" or vocabulary.likeness("duration", path)
            if public and all(_could_be_duration(each) for each in values if each is not None):
                self.roles[f"{at}.{path}"] = "number"

    def _note_scalar(self, key: str, kind: Scalar, values: list[Any], place: str) -> None:
        if kind.form is Decimal or _ROLES.get(key) == "code" or kind.values_key:
            self.plain.update(map(str, values))
        if kind.form is Decimal:
            self.roles[place] = "number"
        elif key in _ROLES:
            self.roles[place] = _ROLES[key]
        # An unknown action does not stop the decoder, so its field names no enumeration.
        group = "action" if key == "records.order.action" else kind.values_key[len("values.") :]
        if not group:
            return
        # At a place that is only guessed, a word could as well be a surname.
        if self.paths[key] == self._profile[key]:
            self.roles[place] = "code"
        unknown: dict[str | None, list[Any]] = {}
        for value in dict.fromkeys(values):
            if not self._spelt(group, value):
                unknown.setdefault(vocabulary.meaning(group, value), []).append(value)
        spellings = self._profile.spellings(group)
        for meaning, found in unknown.items():
            problem = f"${place} has a value that the profile does not list."
            sent = tuple(show(place.rpartition(".")[2], value) for value in found[:MOST_SHOWN])
            if meaning is None:
                keys = tuple(f"values.{group}.{each}" for each in spellings)
                difference = Difference(f"values.{group}", problem, sent, alternatives=keys)
            else:
                chosen = spellings[meaning] != Profile().spellings(group)[meaning]
                if chosen or group in _SEEN_IN_REQUESTS:
                    found = spellings[meaning] + found
                value = found if len(found) > 1 else found[0]
                difference = Difference(f"values.{group}.{meaning}", problem, sent, value)
            self.differences.append(difference)

    def _spelt(self, group: str, value: Any) -> bool:
        return any(value in each for each in self._profile.spellings(group).values())


def _bare(declared: Any) -> Any:
    return declared.kind if isinstance(declared, Maybe) else declared


def _needed(kind: Many) -> list[str]:
    return [name for name, each in kind.shape.fields.items() if isinstance(each, Scalar)]


def _has_empty(name: str, unused: dict[str, list[Any]]) -> bool:
    """Whether a null or an empty list is named like the field."""
    empty = (path.rpartition(".")[2] for path, values in unused.items() if values[0] in (None, []))
    return any(vocabulary.likeness(name, each) >= _NO_STRAY_WORD for each in empty)


def _could_be_duration(value: Any) -> bool:
    text = str(value)
    return text.isdecimal() and len(text) < 10 and int(text) <= _LARGEST_DURATION


def _without(found: dict[str, list[Any]], taken: dict[str, str]) -> dict[str, list[Any]]:
    inside = tuple(f"{path}." for path in taken.values())
    return {path: values for path, values in found.items() if not f"{path}.".startswith(inside)}


def _fits(declared: Any, values: list[Any]) -> bool:
    return not any(_fault(declared, value) for value in values)


def _fault(declared: Any, value: Any) -> str:
    kind = _bare(declared)
    if value is None and (isinstance(declared, Maybe) or is_sparse(declared)):
        return ""
    if isinstance(kind, Many):
        items = value if isinstance(value, list) else [value]
        return "" if all(isinstance(item, dict) for item in items) else "records are expected"
    if isinstance(value, list | dict):
        return "a single value is expected"
    try:
        read = msgspec.json.decode(to_json(value), type=kind.form, strict=False)
        if kind.form == TIME_FORM and read_time(read, "UTC").year < _EARLIEST_YEAR:
            return "it is no time of this century"
    except (msgspec.DecodeError, ValueError, ArithmeticError) as error:
        return str(error)
    return ""
