"""Paths in JSON, and the pairing of what is missed with what is left over."""

from collections.abc import Iterable, Mapping
from typing import Any

ABSENT: Any = object()
_DEEPEST = 6
_MOST_PATHS = 300


def look_up(node: Any, path: str) -> Any:
    for step in () if path == "." else path.split("."):
        if not isinstance(node, dict) or step not in node:
            return ABSENT
        node = node[step]
    return node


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
