"""Compiles a section of the profile into a msgspec decoder, and explains what does not fit it."""

import contextlib
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from omie_client.errors import BadReply, SettingsError
from omie_client.mic.wire.profile import Profile

T = TypeVar("T")

Salvage = Callable[[Mapping[str, Any], str], Any]
"""From the readable fields of a bad record, and its problem: what stands for it, or None."""

KEY, VALUE = "@key", "@value"
"""The paths of a record that is one entry of a JSON object."""
ABSENT: Any = object()

to_json = msgspec.json.Encoder(decimal_format="number").encode
_ENVELOPE_FIELDS = 5
_ANY_JSON = msgspec.json.Decoder(float_hook=Decimal)
_UNREADABLE = (msgspec.DecodeError, ValueError, LookupError, ArithmeticError, RecursionError)


class Mismatch(NamedTuple):
    """One difference between a message and the profile."""

    key: str
    """The profile's key to change."""
    path: str
    """Where the profile looked in the body."""
    problem: str
    found: tuple[str, ...] = ()
    """The fields that the message has in that place."""

    def __str__(self) -> str:
        found = f" (found: {', '.join(self.found)})" if self.found else ""
        return f"{self.path} {self.problem}{found}; see the profile's key {self.key}"


class ProfileMismatch(BadReply):
    """A message is valid JSON, and is not what the wire profile describes."""

    def __init__(self, what: str, mismatches: tuple[Mismatch, ...]) -> None:
        lines = (f"{what} does not match the MIC profile (OMIE_MIC_PROFILE):", *mismatches)
        super().__init__("\n  ".join(map(str, lines)))
        self.mismatches = mismatches


@dataclass(frozen=True)
class Scalar:
    form: Any
    convert: Callable[[Any], Any] | None = None
    values_key: str = ""


@dataclass(frozen=True)
class Many:
    """A list of records. One record may stand for it, and so may an object, by `KEY`."""

    shape: "Shape[Any]"
    may_be_missing: bool = False
    salvage: Salvage | None = None


@dataclass(frozen=True)
class Maybe:
    """A field that may be null, or that the profile may leave out.

    Unless it is `sparse`, a field that the profile names must be in the message.
    """

    kind: "Scalar | Many | Shape[Any]"
    sparse: bool = False
    rare: bool = False
    """Ordinary records lack it, so its absence says nothing of the profile."""


@dataclass(frozen=True)
class Shape(Generic[T]):
    """`make` takes the fields' values in order. Their paths are under `section` in the profile."""

    section: str
    make: Callable[..., T]
    fields: Mapping[str, "Scalar | Many | Maybe | Shape[Any]"]


class Reader(Generic[T]):
    def __init__(self, shape: Shape[T], profile: Profile, *, tolerant: bool = False) -> None:
        self._shape = shape
        self._profile = profile
        form, self._build = _compile(shape, profile, tolerant)
        self._decode = msgspec.json.Decoder(form, strict=False).decode
        self._lists = [
            (key, path)
            for name, kind in shape.fields.items()
            if isinstance(kind, Many) and kind.may_be_missing
            if shape.section.endswith((".reply", ".body"))
            if (path := profile[key := f"{shape.section}.{name}"]) != "."
        ]

    def attempt(self, body: bytes) -> T | None:
        try:
            return self._read(body)
        except _UNREADABLE:
            return None

    def salvage(self, body: bytes) -> T | None:
        """None if more than single records is wrong with it."""
        return self._tolerant.attempt(body)

    def read(self, body: bytes, what: str) -> T:
        try:
            return self._read(body)
        except _UNREADABLE as error:
            cause = str(error)
        data, found = parse(body, what), dict[str, Mismatch]()
        for mismatch in (*self._misplaced(data), *_compare(self._shape, data, "$", self._profile)):
            found.setdefault(mismatch.key, mismatch)
        fallback = Mismatch(self._shape.section, "$", f"cannot be read: {cause}")
        raise ProfileMismatch(what, tuple(found.values()) or (fallback,))

    @cached_property
    def _tolerant(self) -> "Reader[T]":
        return Reader(self._shape, self._profile, tolerant=True)

    def _read(self, body: bytes) -> T:
        value: T = self._build(self._decode(body))
        if self._lists and any(self._misplaced(msgspec.json.decode(body))):
            raise ValueError("its list is elsewhere")
        return value

    def _misplaced(self, data: Any) -> Iterator[Mismatch]:
        """A wrong path must not pass for a list that is left out because it is empty."""
        for key, path in self._lists:
            if look_up(data, path) is ABSENT and holds_records(data):
                yield Mismatch(key, f"$.{path}", "is missing", tuple(data)[:40])


def look_up(node: Any, path: str) -> Any:
    for step in () if path == "." else path.split("."):
        if not isinstance(node, dict) or step not in node:
            return ABSENT
        node = node[step]
    return node


def holds_records(node: Any) -> bool:
    """Whether there is more to it than the few fields of an envelope."""
    if isinstance(node, dict):
        return len(node) > _ENVELOPE_FIELDS or any(map(holds_records, node.values()))
    return isinstance(node, list) and bool(node)


def items_of(kind: Many, value: Any, profile: Profile) -> list[Any] | None:
    """The records of what stands for a list. None if nothing does."""
    if _is_keyed(kind, profile):
        pairs = value.items() if isinstance(value, dict) else None
        return None if pairs is None else [{KEY: key, VALUE: each} for key, each in pairs]
    return value if isinstance(value, list) else [value] if isinstance(value, dict) else None


def is_sparse(kind: Any) -> bool:
    """Whether a message may lack the field."""
    return kind.may_be_missing if isinstance(kind, Many) else getattr(kind, "sparse", False)


def parse(body: bytes, what: str) -> Any:
    try:
        return _ANY_JSON.decode(body)
    except _UNREADABLE as error:
        raise BadReply(f"{what} is not valid JSON: {error}.") from None


def _compile(kind: Any, profile: Profile, tolerant: bool = False) -> tuple[Any, Any]:
    """The type that msgspec decodes into, and what turns that into the SDK's value."""
    if isinstance(kind, Scalar):
        return kind.form, kind.convert
    if isinstance(kind, Many):
        return _compile_many(kind, profile, tolerant and kind.salvage is not None)
    if isinstance(kind, Maybe):
        form, build = _compile(kind.kind, profile, tolerant)
        return form | None, build and (lambda value: None if value is None else build(value))
    return _compile_shape(kind, profile, tolerant)


def _compile_many(kind: Many, profile: Profile, tolerant: bool) -> tuple[Any, Any]:
    form, build = _compile(kind.shape, profile)

    def at_once(value: Any) -> tuple[Any, ...]:
        if type(value) is list:
            return tuple(map(build, value))
        return () if value is None else (build(value),)

    def one_by_one(value: Any) -> tuple[Any, ...]:
        if value is None and kind.may_be_missing:
            return ()
        if (items := items_of(kind, value, profile)) is None:
            raise ValueError("it is no list")
        found = tuple(filter(None, map(read, items)))
        if items and not found:
            raise ValueError("none of its records can be read")
        return found

    def read(item: Any) -> Any:
        try:
            return build(msgspec.json.decode(to_json(item), type=form, strict=False))
        except _UNREADABLE as error:
            if not (tolerant and kind.salvage):
                raise
            problem = next(_compare(kind.shape, item, "$", profile), error)
            return kind.salvage(_readable(kind.shape, item, profile), str(problem))

    if tolerant or _is_keyed(kind, profile):
        return Any, one_by_one
    many: Any = list[form]  # type: ignore[valid-type]
    if isinstance(form, type) and issubclass(form, msgspec.Struct):
        many |= form
    return (many | None if kind.may_be_missing else many), at_once


def _is_keyed(kind: Many, profile: Profile) -> bool:
    return any(profile[f"{kind.shape.section}.{name}"] == KEY for name in kind.shape.fields)


def _readable(shape: Shape[Any], record: Any, profile: Profile) -> dict[str, Any]:
    found = {}
    for name, declared in shape.fields.items():
        kind = declared.kind if isinstance(declared, Maybe) else declared
        path = profile[f"{shape.section}.{name}"]
        if path and isinstance(kind, Scalar) and look_up(record, path) not in (ABSENT, None):
            with contextlib.suppress(*_UNREADABLE):
                found[name] = convert(kind, look_up(record, path))
    return found


def convert(kind: Scalar, value: Any) -> Any:
    decoded = msgspec.json.decode(to_json(value), type=kind.form, strict=False)
    return kind.convert(decoded) if kind.convert else decoded


def _compile_shape(shape: Shape[Any], profile: Profile, tolerant: bool) -> tuple[Any, Any]:
    tree: dict[str, Any] = {}
    steps: list[tuple[Callable[[Any], Any], Any]] = []
    for name, kind in shape.fields.items():
        key = f"{shape.section}.{name}"
        if not (path := profile[key]):
            if not isinstance(kind, Maybe):
                raise SettingsError(f"The MIC profile leaves {key} empty, and it is needed.")
            steps.append((lambda _: None, None))
            continue
        if path == ".":
            return _with_whole_body(shape, name, profile, tolerant)
        form, fix = _compile(kind, profile, tolerant)
        leaf = form, is_sparse(kind)
        steps.append((_getter(_plant(tree, path, leaf, key), leaf[1]), fix))
    make = shape.make

    def build(struct: Any) -> Any:
        return make(*[fix(get(struct)) if fix else get(struct) for get, fix in steps])

    return _struct(tree)[0], build


def _with_whole_body(
    shape: Shape[Any], name: str, profile: Profile, tolerant: bool
) -> tuple[Any, Any]:
    """One field is the whole body. The others are read from it again, if it is an object."""
    others = {other: kind for other, kind in shape.fields.items() if other != name}
    whole_form, whole = _compile(shape.fields[name], profile, tolerant)
    if not others:
        return whole_form, lambda value: shape.make(whole(value) if whole else value)
    listing = Shape(shape.section, lambda *values: list(values), others)
    rest_form, rest = _compile_shape(listing, profile, tolerant)
    place = list(shape.fields).index(name)

    def build(raw: msgspec.Raw) -> Any:
        body = bytes(raw)
        fields = body if body.lstrip().startswith(b"{") else b"{}"
        values = rest(msgspec.json.decode(fields, type=rest_form, strict=False))
        value = msgspec.json.decode(body, type=whole_form, strict=False)
        values.insert(place, whole(value) if whole else value)
        return shape.make(*values)

    return msgspec.Raw, build


def _plant(tree: dict[str, Any], path: str, leaf: tuple[Any, bool], key: str) -> list[str]:
    """Add a path to the tree of JSON names, and return the attributes that lead to it."""
    *branches, last = path.split(".")
    attributes: list[str] = []
    for name in (*branches, last):
        at_end = len(attributes) == len(branches)
        node = tree.setdefault(name, leaf if at_end else {})
        if not name or (node != leaf if at_end else not isinstance(node, dict)):
            raise SettingsError(f"The MIC profile's {key} ({path}) collides with another path.")
        attributes.append(f"f{list(tree).index(name)}")
        tree = node
    return attributes


def _getter(attributes: list[str], sparse: bool) -> Callable[[Any], Any]:
    if not sparse or len(attributes) == 1:
        return attrgetter(".".join(attributes))

    def get(value: Any) -> Any:
        for attribute in attributes:
            value = None if value is None else getattr(value, attribute)
        return value

    return get


def _struct(tree: dict[str, Any]) -> tuple[Any, bool]:
    """The struct for one JSON object, and whether the whole object may be absent."""
    fields: list[Any] = []
    for index, node in enumerate(tree.values()):
        form, sparse = _struct(node) if isinstance(node, dict) else node
        fields.append((f"f{index}", form | None, None) if sparse else (f"f{index}", form))
    rename = {f"f{index}": name for index, name in enumerate(tree)}
    struct = msgspec.defstruct("Object", fields, rename=rename, kw_only=True, gc=False)
    return struct, all(len(field) == 3 for field in fields)


def _compare(shape: Shape[Any], data: Any, at: str, profile: Profile) -> Iterator[Mismatch]:
    for name, kind in shape.fields.items():
        key = f"{shape.section}.{name}"
        if not (path := profile[key]):
            continue
        value, where = data, at if path == "." else f"{at}.{path}"
        for step in () if path == "." else path.split("."):
            if not isinstance(value, dict) or step not in value:
                if not is_sparse(kind):
                    found = tuple(value)[:40] if isinstance(value, dict) else ()
                    yield Mismatch(key, where, "is missing", found)
                break
            value = value[step]
        else:
            yield from _compare_value(kind, value, key, where, profile)


def _compare_value(
    kind: Any, value: Any, key: str, where: str, profile: Profile
) -> Iterator[Mismatch]:
    if isinstance(kind, Maybe):
        if value is not None:
            yield from _compare_value(kind.kind, value, key, where, profile)
    elif isinstance(kind, Shape):
        yield from _compare(kind, value, where, profile)
    elif isinstance(kind, Many):
        items = items_of(kind, value, profile)
        if items is None and not (value is None and kind.may_be_missing):
            yield Mismatch(key, where, "is no list")
        for index, item in enumerate(items or ()):
            place = where if item is value else f"{where}[{index}]"
            yield from _compare(kind.shape, item, place, profile)
    else:
        text = to_json(value)
        try:
            convert(kind, value)
        except KeyError:
            yield Mismatch(kind.values_key, where, f"has the unknown value {text[:60].decode()}")
        except _UNREADABLE as error:
            yield Mismatch(key, where, f"cannot be read: {error}")
