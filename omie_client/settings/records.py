"""The parties named in order records."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field, fields

from omie_client.errors import InvalidInput, SettingsError
from omie_client.settings.section import SECRET, Section, variable

_LEI = ("[A-Z0-9]{18}[0-9]{2}", "a LEI: 20 capitals and digits")
_WHO = (r"[^\x00-\x1f\x7f-\x9f]{1,50}", "a national id or an algorithm's name, up to 50 characters")
_FLAG = ("true|false", "'true' or 'false'")
_FORMS = {
    "lei": _LEI,
    "client_code": (
        "AGGR|PNAL|[A-Z0-9]{18}[0-9]{2}|[A-Z]{2}[A-Z0-9#+-]{1,33}",
        "a LEI, a national id that starts with its country's code, AGGR or PNAL",
    ),
    "decided_by": _WHO,
    "executed_by": _WHO,
    "broker_lei": _LEI,
    "trading_capacity": ("DEAL|MTCH|AOTC", "DEAL, MTCH or AOTC"),
    "segment_mic": ("[A-Z0-9]{4}", "an ISO 10383 code: 4 capitals or digits"),
    "isin": ("[A-Z]{2}[A-Z0-9]{9}[0-9]", "an ISIN: 12 capitals and digits"),
    "direct_access": _FLAG,
    "liquidity_provision": _FLAG,
}


@dataclass(frozen=True, kw_only=True, repr=False)
class RecordSettings(Section):
    """Who stands behind the agent's orders. They are journalled, and never sent to OMIE."""

    lei: str | None = None
    # These three may hold a person's national id.
    client_code: str | None = field(default=None, metadata=SECRET)
    decided_by: str | None = field(default=None, metadata=SECRET)
    executed_by: str | None = field(default=None, metadata=SECRET)
    broker_lei: str | None = None
    trading_capacity: str | None = None
    direct_access: bool | None = None
    liquidity_provision: bool | None = None
    segment_mic: str | None = None

    def _check(self) -> None:
        super()._check()
        for name, value in self.parties().items():
            if fault := _fault(name, value):
                raise SettingsError(f"The setting {name} ({variable(name)}) {fault}.")

    def parties(self, own: Mapping[str, str] | None = None) -> dict[str, str]:
        """The parties of one order, as text: these settings, overlaid with its `own`.

        `own` may also give an `isin`. Empty text there means that the order has no such party.
        """
        found = {
            name: str(value).lower() if isinstance(value, bool) else value
            for name in _NAMES
            if (value := getattr(self, name)) is not None
        }
        for name, value in (own or {}).items():
            if fault := _fault(name, value):
                raise InvalidInput(f"The order's {name} {fault}.")
            found[name] = value
        return found


_NAMES = tuple(item.name for item in fields(RecordSettings))


def _fault(name: str, value: object) -> str | None:
    """The journal cannot be edited, so a typing slip is caught before it gets there."""
    if name not in _FORMS:
        return f"is no party. Use {', '.join(_FORMS)}"
    if value == "":
        return None
    pattern, wanted = _FORMS[name]
    if not (isinstance(value, str) and re.fullmatch(pattern, value)):
        return f"must be {wanted}"
    is_lei = name in ("lei", "broker_lei", "client_code") and re.fullmatch(_LEI[0], value)
    if (is_lei and _digits(value) % 97 != 1) or (name == "isin" and _luhn(_digits(value))):
        return "has wrong check digits. Look for a typing slip"
    return None


def _digits(code: str) -> int:
    return int("".join(str(int(character, 36)) for character in code))


def _luhn(number: int) -> int:
    places = enumerate(reversed(str(number)))
    return sum(sum(divmod(int(digit) << place % 2, 10)) for place, digit in places) % 10
