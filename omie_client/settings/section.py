"""What all sections of the settings share: conversion, checks and a safe repr."""

import dataclasses
import functools
import os
import types
import typing
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any
from zoneinfo import ZoneInfo

import msgspec

from omie_client.errors import SettingsError

Seconds = Annotated[float, msgspec.Meta(gt=0, le=10**7)]
Margin = Annotated[float, msgspec.Meta(ge=0, le=10**7)]
Count = Annotated[int, msgspec.Meta(gt=0)]

SECRET = {"secret": True}
"""Field metadata that keeps a value out of reprs and error messages."""

_BOOLEANS = {"yes": True, "on": True, "no": False, "off": False}


def variable(name: str) -> str:
    return f"OMIE_{name.upper()}"


def looks_like_a_key(value: object) -> bool:
    """Whether a key or a certificate was pasted where its path belongs, as PEM or base64."""
    return isinstance(value, str | Path) and ("-----" in str(value) or len(str(value)) > 500)


def _is_secret(field: dataclasses.Field[Any], value: object) -> bool:
    return bool(field.metadata.get("secret")) or looks_like_a_key(value)


@functools.cache
def hints(section: type) -> dict[str, Any]:
    return typing.get_type_hints(section, include_extras=True)


def alternatives(hint: Any) -> tuple[Any, ...]:
    is_union = typing.get_origin(hint) in (typing.Union, types.UnionType)
    return typing.get_args(hint) if is_union else (hint,)


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False)
class Section:
    """Converts each field to its annotated type. A section's own checks extend `_check`."""

    def __post_init__(self) -> None:
        section: type = type(self)
        types_by_name = hints(section)
        for field in dataclasses.fields(self):
            value = getattr(self, field.name)
            try:
                object.__setattr__(self, field.name, _convert(value, types_by_name[field.name]))
            except (ValueError, TypeError, msgspec.MsgspecError) as error:
                shown = "" if _is_secret(field, value) else f" ({value!r})"
                raise SettingsError(
                    f"The setting {field.name} ({variable(field.name)}) has a wrong value"
                    f"{shown}: {error}."
                ) from None
        self._check()

    def _check(self) -> None:
        """Raise `SettingsError` for values that cannot go together."""

    def _require(self, *names: str, purpose: str) -> None:
        missing = [name for name in names if getattr(self, name) in (None, "")]
        if missing:
            raise SettingsError(
                f"Missing setting {', '.join(map(variable, missing))}, needed {purpose}. Set it in "
                f"the environment, or as {', '.join(missing)} in omie.toml or Settings(...)."
            )

    def _check_zone(self, name: str) -> None:
        try:
            ZoneInfo(zone := getattr(self, name))
        except (KeyError, ValueError, OSError):
            raise SettingsError(
                f"{variable(name)} is {zone!r}, which is no IANA time zone. "
                "Use a name such as Europe/Madrid, or Etc/GMT-1 for a fixed UTC+01:00."
            ) from None

    def __repr__(self) -> str:
        shown = (
            f"{field.name}={'***' if _is_secret(field, value) else value!r}"
            for field in dataclasses.fields(self)
            if (value := getattr(self, field.name)) not in (field.default, {}, ())
        )
        return f"{type(self).__name__}({', '.join(shown)})"


def _convert(value: Any, hint: Any) -> Any:
    options = alternatives(hint)
    if value is None and type(None) in options:
        return None
    if Path in options:
        # A URL, such as the store's, must not be read as a path.
        return value if isinstance(value, str) and "://" in value else Path(value).expanduser()
    if isinstance(value, os.PathLike):
        value = os.fspath(value)
    elif isinstance(value, str) and str not in options:
        value = value.strip()
        if value.startswith(("{", "[")):
            value = msgspec.json.Decoder(float_hook=Decimal).decode(value)
        elif bool in options:
            value = _BOOLEANS.get(value.lower(), value)
    elif isinstance(value, Mapping):
        value = dict(value)
    converted = msgspec.convert(value, hint, strict=False)
    for item in converted.values() if isinstance(converted, dict) else (converted,):
        if isinstance(item, Decimal) and not item.is_finite():
            raise ValueError("it must be a finite number")
    return converted
