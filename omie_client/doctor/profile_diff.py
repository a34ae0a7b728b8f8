"""Compares one MIC message with the profile, and looks for what is not where it should be.

A decoder stops at a list that it cannot find, and passes over an optional field that was renamed.
The survey follows its own suggestion into the list, and notices the field.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from decimal import Decimal
from typing import Any, Literal

import msgspec

from omie_client.doctor import vocabulary
from omie_client.doctor.matching import ABSENT, look_up, pair, paths_in
from omie_client.doctor.report import Difference
from omie_client.mic.wire.encoders import to_json
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import Many, Maybe, Scalar, Shape

Role = Literal["code", "number", "words"]

_SAMPLE = 50
_MOST_SHOWN = 24
_IN_PLACE_SCORE = 10.0
_SECRET_NAME = re.compile(r"pass|pwd|secret|token|clave|signature|firma|key|jwt", re.IGNORECASE)
_SECRET_VALUE = re.compile(r"(?<!\S)(?!\d{4}-\d\d-\d\dT)\S{20,}")
_ROLES: dict[str, Role] = {
    "status.status": "code",
    "status.code": "code",
    "status.request_type": "code",
    "status.text": "words",
}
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
    def __init__(self, profile: Profile, shape: Shape[Any], message: Any) -> None:
        self.differences: list[Difference] = []
        self.roles: dict[str, Role] = {}
        """What is known to be a code or an amount, by its place, such as `.orders[].prc`."""
        self.values: dict[str, list[Any]] = {}
        """What was found, by the profile's key."""
        self.paths: dict[str, str] = {}
        self.absent: set[str] = set()
        """The keys of optional fields that no record had, with no sign of another name."""
        self._profile = profile
        self.score = self._walk(shape, [message], "")

    def _walk(self, shape: Shape[Any], records: list[Any], at: str) -> float:
        layout = self._lay_out(shape, records)
        score = layout.score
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
            elif inner := _records(kind, values):
                many = isinstance(kind, Many)
                score += self._walk(kind.shape if many else kind, inner, place + "[]" * many)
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
        }
        for name, path in pair(scores).items():
            paths[name] = path
            score += min(scores[name, path], _IN_PLACE_SCORE - 1)
        return _Layout(paths, missed, _without(unused, paths), score)

    def _is_at(self, declared: Any, path: str, records: list[Any]) -> bool:
        values = [look_up(record, path) for record in records]
        if _is_sparse(declared):
            values = [value for value in values if value is not ABSENT]
        if not values or ABSENT in values or not _fits(declared, values):
            return False
        if path == "." and isinstance(kind := _bare(declared), Shape):
            # The whole body is always there, so ask whether the record lies deeper.
            here = self._lay_out(kind, records).score
            inner = (v for v in paths_in(records[:_SAMPLE]).values() if _fits(kind, v))
            return all(self._lay_out(kind, each).score <= here for each in inner)
        return True

    def _score(self, shape: Shape[Any], name: str, path: str, values: list[Any]) -> float:
        kind = _bare(shape.fields[name])
        score = vocabulary.likeness(name, path, shape.section.rpartition(".")[2])
        assumed = self._profile[f"{shape.section}.{name}"].rpartition(".")[2]
        if assumed and vocabulary.tokens(assumed) == vocabulary.tokens(path.rpartition(".")[2]):
            score += 4
        if not isinstance(kind, Scalar):
            many, inner = isinstance(kind, Many), _records(kind, values)[:_SAMPLE]
            fit = self._lay_out(kind.shape if many else kind, inner).score if inner else 0.0
            return score + fit + 0.1 * many
        given = [value for value in values if value is not None]
        if given and (group := kind.values_key.removeprefix("values.")):
            known = all(self._spelt(group, v) or vocabulary.meaning(group, v) for v in given)
            return score + 3 * known
        # Few things look like a time, so its form alone is some evidence.
        is_time = given and not _fits(kind, ["text"]) and not _fits(kind, [1, "1"])
        return score + 0.05 * bool(is_time and kind is shape.fields[name])

    def _is_just_absent(
        self, shape: Shape[Any], name: str, records: list[Any], layout: _Layout
    ) -> bool:
        """In a record that is otherwise as assumed, a server may leave out what is empty."""
        path = self._profile[f"{shape.section}.{name}"]
        if not _is_sparse(shape.fields[name]):
            return False
        if any(look_up(record, path) is not ABSENT for record in records):
            return False
        foreign = not all(_is_sparse(shape.fields[each]) for each in layout.missed)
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
        if path is None and isinstance(declared, Maybe):
            problem += ' If the server has no such field, set the key to "".'
        self.differences.append(Difference(key, problem, tuple(sent), path))

    def _note_scalar(self, key: str, kind: Scalar, values: list[Any], place: str) -> None:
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
            sent = tuple(show(place.rpartition(".")[2], value) for value in found[:_MOST_SHOWN])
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


def show(path: str, value: Any) -> str:
    """A field and its value, unless either suggests a credential."""
    if isinstance(value, list | dict):
        return f"{path} = " + (f"a list of {len(value)}" if isinstance(value, list) else "{...}")
    if _SECRET_NAME.search(path) or (isinstance(value, str) and _SECRET_VALUE.search(value)):
        return f"{path} = (hidden)"
    text = to_json(value).decode()
    return f"{path} = {text if len(text) <= 80 else text[:77] + '...'}"


def leftovers(paths: dict[str, list[Any]]) -> Iterator[str]:
    leaves = [(path, values[0]) for path, values in paths.items() if type(values[0]) is not dict]
    yield from (show(path, value) for path, value in leaves[:_MOST_SHOWN])
    if len(leaves) > _MOST_SHOWN:
        yield f"and {len(leaves) - _MOST_SHOWN} more"


def _bare(declared: Any) -> Any:
    return declared.kind if isinstance(declared, Maybe) else declared


def _is_sparse(declared: Any) -> bool:
    return isinstance(declared, Maybe) and declared.sparse


def _records(kind: Any, values: list[Any]) -> list[Any]:
    given = [value for value in values if value is not None]
    return [item for value in given for item in value] if isinstance(kind, Many) else given


def _without(found: dict[str, list[Any]], taken: dict[str, str]) -> dict[str, list[Any]]:
    inside = tuple(f"{path}." for path in taken.values())
    return {path: values for path, values in found.items() if not f"{path}.".startswith(inside)}


def _fits(declared: Any, values: list[Any]) -> bool:
    return not any(_fault(declared, value) for value in values)


def _fault(declared: Any, value: Any) -> str:
    kind = _bare(declared)
    if value is None and isinstance(declared, Maybe):
        return ""
    if isinstance(kind, Many):
        fits = isinstance(value, list) and all(isinstance(item, dict) for item in value)
        return "" if fits else "a list of objects is expected"
    if isinstance(kind, Shape):
        return "" if isinstance(value, dict) else "an object is expected"
    if isinstance(value, list | dict):
        return "a single value is expected"
    try:
        msgspec.json.decode(to_json(value), type=kind.form, strict=False)
    except (msgspec.DecodeError, ValueError, ArithmeticError) as error:
        return str(error)
    return ""
