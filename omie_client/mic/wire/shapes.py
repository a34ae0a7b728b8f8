"""Compiles a section of the profile into a msgspec decoder, and explains what does not fit it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from decimal import Decimal
from operator import attrgetter
from typing import Any, Generic, NamedTuple, TypeVar

import msgspec

from omie_client.errors import BadReply, SettingsError
from omie_client.mic.wire.profile import Profile

T = TypeVar("T")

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
    shape: "Shape[Any]"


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
    def __init__(self, shape: Shape[T], profile: Profile) -> None:
        self._shape = shape
        self._profile = profile
        form, self._build = _compile(shape, profile)
        self._decode = msgspec.json.Decoder(form, strict=False).decode

    def attempt(self, body: bytes) -> T | None:
        try:
            return self._build(self._decode(body))  # type: ignore[no-any-return]
        except _UNREADABLE:
            return None

    def read(self, body: bytes, what: str) -> T:
        try:
            return self._build(self._decode(body))  # type: ignore[no-any-return]
        except _UNREADABLE as error:
            cause = str(error)
        found: dict[str, Mismatch] = {}
        for mismatch in _compare(self._shape, parse(body, what), "$", self._profile):
            found.setdefault(mismatch.key, mismatch)
        fallback = Mismatch(self._shape.section, "$", f"cannot be read: {cause}")
        raise ProfileMismatch(what, tuple(found.values()) or (fallback,))


def parse(body: bytes, what: str) -> Any:
    try:
        return _ANY_JSON.decode(body)
    except _UNREADABLE as error:
        raise BadReply(f"{what} is not valid JSON: {error}.") from None


def _compile(kind: Any, profile: Profile) -> tuple[Any, Any]:
    """The type that msgspec decodes into, and what turns that into the SDK's value."""
    if isinstance(kind, Scalar):
        return kind.form, kind.convert
    if isinstance(kind, Many):
        form, build = _compile(kind.shape, profile)
        return list[form], lambda items: tuple(map(build, items))  # type: ignore[valid-type]
    if isinstance(kind, Maybe):
        form, build = _compile(kind.kind, profile)
        return form | None, build and (lambda value: None if value is None else build(value))
    return _compile_shape(kind, profile)


def _compile_shape(shape: Shape[Any], profile: Profile) -> tuple[Any, Callable[[Any], Any]]:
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
            return _with_whole_body(shape, name, profile)
        form, convert = _compile(kind, profile)
        leaf = form, isinstance(kind, Maybe) and kind.sparse
        steps.append((_getter(_plant(tree, path, leaf, key), leaf[1]), convert))
    make = shape.make

    def build(struct: Any) -> Any:
        return make(*[fix(get(struct)) if fix else get(struct) for get, fix in steps])

    return _struct(tree)[0], build


def _with_whole_body(shape: Shape[Any], name: str, profile: Profile) -> tuple[Any, Any]:
    """One field is the whole body. The others are read from it again, if it is an object."""
    others = {other: kind for other, kind in shape.fields.items() if other != name}
    whole_form, whole = _compile(shape.fields[name], profile)
    if not others:
        return whole_form, lambda value: shape.make(whole(value) if whole else value)
    rest_form, rest = _compile_shape(Shape(shape.section, lambda *v: list(v), others), profile)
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
                if not (isinstance(kind, Maybe) and kind.sparse):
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
        if not isinstance(value, list):
            found = tuple(value)[:40] if isinstance(value, dict) else ()
            yield Mismatch(key, where, "is no list", found)
            return
        for index, item in enumerate(value):
            yield from _compare(kind.shape, item, f"{where}[{index}]", profile)
    else:
        text = msgspec.json.Encoder(decimal_format="number").encode(value)
        try:
            decoded = msgspec.json.decode(text, type=kind.form, strict=False)
            if kind.convert:
                kind.convert(decoded)
        except KeyError:
            yield Mismatch(kind.values_key, where, f"has the unknown value {text[:60].decode()}")
        except _UNREADABLE as error:
            yield Mismatch(key, where, f"cannot be read: {error}")
