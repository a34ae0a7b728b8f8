"""Where settings come from: arguments, then the environment, then a TOML file."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from omie_client.errors import SettingsError
from omie_client.log import get_logger
from omie_client.settings.section import alternatives, hints, variable

_log = get_logger(__name__)
_MAX_FILE_BYTES = 1_000_000
_ADDRESS = ("environment", "ws_url")
_BACKSLASHES = "Write a Windows path in single quotes, where a backslash is no escape."


def gather(
    section: type, arguments: Mapping[str, Any], config: str | os.PathLike[str] | None
) -> dict[str, Any]:
    known = hints(section)
    _refuse_unknown(arguments, known, "the arguments")
    values: dict[str, Any] = {}
    for source in (_from_file(config, known), _from_environment(known), arguments):
        if any(source.get(name) for name in _ADDRESS):
            # Both name the system to talk to, so the stronger source replaces the pair.
            values = {name: value for name, value in values.items() if name not in _ADDRESS}
        values.update(source)
    return values


def read_toml(path: Path) -> dict[str, Any]:
    """A TOML file as any editor saves it, in UTF-8, UTF-16 or Windows' Western code page."""
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
        if len(data) > _MAX_FILE_BYTES:
            raise SettingsError(f"{path} is larger than {_MAX_FILE_BYTES:,} bytes.")
        return tomllib.loads(_decode(data))
    except OSError as error:
        raise SettingsError(f"Cannot read {path}: {error.strerror}.") from None
    except UnicodeDecodeError:
        raise SettingsError(f"{path} is not UTF-8 text. Save it as UTF-8.") from None
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        hint = f" {_BACKSLASHES}" if b":\\" in data.replace(b"\0", b"") else ""
        raise SettingsError(f"{path} is not valid TOML: {error}.{hint}") from None


def _decode(data: bytes) -> str:
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16")
    if 0 in data[:2]:
        return data.decode("utf-16-le" if data[0] else "utf-16-be")
    try:
        return data.decode("utf-8-sig")
    except UnicodeDecodeError:
        if not data.decode("utf-8", "ignore").isascii():
            raise  # Partly UTF-8, so either reading would spoil some of it.
        return data.decode("cp1252")


def _from_file(config: str | os.PathLike[str] | None, known: Mapping[str, Any]) -> dict[str, Any]:
    named = config or os.environ.get("OMIE_CONFIG")
    path = Path(named or "omie.toml").expanduser()
    if not named and not path.exists():
        return {}
    values = read_toml(path)
    _refuse_unknown(values, known, str(path))
    for name, value in values.items():
        if isinstance(value, dict):
            _refuse_misplaced(name, value, known, path)
        if Path in alternatives(known[name]) and isinstance(value, str) and "://" not in value:
            if any(character < " " for character in value):
                raise SettingsError(f"{name} in {path} has a control character. {_BACKSLASHES}")
            values[name] = path.parent.absolute() / Path(value).expanduser()
    return values


def _refuse_misplaced(table: str, keys: Iterable[str], known: Iterable[str], path: Path) -> None:
    """In TOML, every line below a table's heading belongs to that table."""
    for key in keys:
        # A unit may well be called KEY or STORE, and a column `agent`.
        plain = key in known and table != "ws_names"
        spelt = key.lower().removeprefix("omie_")
        if plain or ("_" in spelt and difflib.get_close_matches(spelt, known, cutoff=0.85)):
            raise SettingsError(
                f"{key} in {path} stands below [{table}], so it would be read as an entry of that "
                "table and not as a setting. Move it above the first [heading]."
            )


def _from_environment(known: Mapping[str, Any]) -> dict[str, Any]:
    names = {variable(name): name for name in known}
    for given in os.environ:
        unknown = given.startswith("OMIE_") and given not in names
        if unknown and (close := difflib.get_close_matches(given, names, n=1, cutoff=0.9)):
            _log.warning("unknown variable ignored", variable=given, did_you_mean=close[0])
    return {name: os.environ[given] for given, name in names.items() if os.environ.get(given)}


def _refuse_unknown(given: Iterable[str], known: Mapping[str, Any], where: str) -> None:
    for name in given:
        if name not in known:
            close = difflib.get_close_matches(name.lower().removeprefix("omie_"), known, n=1)
            hint = f" Did you mean {close[0]}?" if close else ""
            raise SettingsError(f"Unknown setting {name} in {where}.{hint}")
