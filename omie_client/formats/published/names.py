"""What a published file's name says. It is a hint: the content decides."""

import re
from dataclasses import dataclass
from datetime import date

_NAME = re.compile(
    r"(?P<family>curva_pi?bc|[a-z]+)_(?:[a-z0-9]+_)?(?P<day>[0-9]{8})(?P<session>[0-9]{1,3})?"
    r"(?![0-9])(?:\.(?P<version>[0-9]+))?"
)


@dataclass(frozen=True, slots=True)
class Name:
    """`session` is an intraday auction's number, or a round of the continuous market."""

    family: str | None = None
    day: date | None = None
    session: int | None = None
    version: int | None = None


def parse_name(name: str) -> Name:
    match = _NAME.match(name.lower())
    if not match:
        return Name()
    try:
        day = date.fromisoformat(match["day"])
    except ValueError:
        return Name()
    session, version = (int(text) if text else None for text in match.group("session", "version"))
    return Name(match["family"], day, session, version)
