"""The wire profile: every name, path and code of the MIC, which an agent may override."""

import difflib
import functools
import tomllib
from collections.abc import ItemsView, Iterator, Mapping
from fnmatch import fnmatchcase
from importlib import resources
from pathlib import Path
from typing import Any, Self

from omie_client.errors import SettingsError
from omie_client.settings.sources import read_toml

_X5C_FORMS = ("pem-base64url", "der-base64")
_NAMES = {"agent": "", "user": "", "app_id": ""}


class Profile:
    """Values by dotted key, such as `records.order.price`."""

    def __init__(self, overrides: Mapping[str, Any] | None = None, source: str = "") -> None:
        given = dict(_flatten(overrides or {}))
        self._values = {**_defaults_beside(given), **given}
        problems = [problem for key, value in given.items() if (problem := _problem(key, value))]
        if problems := problems or list(self._clashes()):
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

    def spellings(self, enumeration: str) -> dict[str, list[str | int]]:
        return {name: _listed(v) for name, v in self.section(f"values.{enumeration}").items()}

    def matches(self, outcome: str, *texts: str) -> bool:
        return any(
            fnmatchcase(text.casefold(), str(pattern).casefold())
            for pattern in _listed(self[f"outcomes.{outcome}"])
            for text in texts
        )

    @property
    def has_broadcasts(self) -> bool:
        return bool(self["broadcast.exchange"] or self["broadcast.queue"])

    def _clashes(self) -> Iterator[str]:
        if self["broadcast.exchange"] and not self["broadcast.routing_keys"]:
            yield 'broadcast.exchange needs broadcast.routing_keys. For a fanout, give [""].'
        seen: dict[tuple[str, str], str] = {}
        for key, value in self._values.items():
            group = key.rpartition(".")[0] if key.startswith("values.") else ""
            if group or _is_type(key):
                for spelling in _listed(value):
                    if (other := seen.setdefault((group, str(spelling)), key)) != key:
                        yield f"{other} and {key} are both {spelling!r}."


@functools.cache
def _defaults() -> dict[str, Any]:
    text = resources.files(__package__).joinpath("default_profile.toml").read_text("utf-8")
    return dict(_flatten(tomllib.loads(text)))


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
    return values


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
    if type(value) is not type(default) or not all(isinstance(v, str) for v in _listed(value)):
        return "a list of texts" if isinstance(default, list) else "a text"
    if key == "requests.x5c" and value not in _X5C_FORMS:
        return " or ".join(_X5C_FORMS)
    if _is_type(key) and not 0 < len(value.encode()) < 256:
        return "a name of 1 to 255 bytes"
    if key.startswith("broadcast."):
        try:
            for name in _listed(value):
                name.format(**_NAMES)
        except (KeyError, IndexError, ValueError, AttributeError):
            return "a name with no placeholder but {agent}, {user} and {app_id}"
    return None
