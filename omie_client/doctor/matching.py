"""Paths in JSON, and the pairing of what is missed with what is left over."""

import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from omie_client.mic.wire.shapes import to_json

MOST_SHOWN = 24
_SECRET_NAME = re.compile(r"pass|pwd|secret|token|clave|signature|firma|key|jwt", re.IGNORECASE)
_SECRET_VALUE = re.compile(r"(?<!\S)(?!\d{4}-\d\d-\d\dT)\S{20,}")
_DEEPEST = 6
_MOST_PATHS = 300


def paths_in(records: Iterable[Any]) -> dict[str, list[Any]]:
    """The values at each path that a profile could name. No path leads into a list."""
    found: dict[str, list[Any]] = {}

    def probe(node: Any, prefix: str) -> None:
        if isinstance(node, dict) and prefix.count(".") < _DEEPEST:
            for name, value in node.items():
                path = prefix + name
                if name and "." not in name and (path in found or len(found) < _MOST_PATHS):
                    found.setdefault(path, []).append(value)
                    probe(value, f"{path}.")

    for record in records:
        probe(record, "")
    return found


def pair(scores: Mapping[tuple[str, str], float]) -> dict[str, str]:
    """Pair a field with a path only where each is the other's one best choice."""
    left = {each: round(score, 6) for each, score in scores.items() if score > 0}
    paired: dict[str, str] = {}
    while True:
        for (field, path), score in sorted(left.items(), key=lambda item: -item[1]):
            rivals = [each for each in left if each[0] == field or each[1] == path]
            if sum(left[each] >= score for each in rivals) == 1:
                paired[field] = path
                left = {each: left[each] for each in left if each not in rivals}
                break
        else:
            return paired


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
    yield from (show(path, value) for path, value in leaves[:MOST_SHOWN])
    if len(leaves) > MOST_SHOWN:
        yield f"and {len(leaves) - MOST_SHOWN} more"
