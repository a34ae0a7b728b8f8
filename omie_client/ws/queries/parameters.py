"""A query's parameters, from Python values or text to the types of its configuration."""

import difflib
import re
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, datetime
from decimal import Decimal
from typing import Any, NamedTuple

from omie_client.errors import InvalidInput
from omie_client.market.calendar import Session, parse_day
from omie_client.ws import names
from omie_client.ws.queries.catalogue import QueryField
from omie_client.ws.wire.markup import escape, leaves, tag

_NUMBER = re.compile(r"[+-]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]{1,2})?")
_DAY = re.compile(r"[0-9]{4}-[0-9]{2}-[0-9]{2}")
_SESSION_NAMES = ("sesion", "nusesion", "nuronda")
_MOST_NAME = 50


class Parameter(NamedTuple):
    name: str
    type: str
    text: str


class UnfitNames(InvalidInput):
    """The names given are not those of the configuration, which may be out of date."""


def read_code(code: object) -> int:
    if not re.fullmatch(r"0{0,9}[0-9]{1,4}", str(code).strip()):
        raise InvalidInput(f"{code!r} is no query code. A code is a number from 0 to 9999.")
    return int(str(code))


def payload(code: int, parameters: Iterable[Parameter]) -> str:
    given = (tag(each.type, n=each.name, v=each.text) for each in parameters)
    return tag("MensajeEjecucionConsulta", leaves(CodConsulta=code), tag("Parametros", *given))


def days(parameters: Iterable[Parameter]) -> list[date]:
    return [date.fromisoformat(each.text) for each in parameters if each.type == "Fec"]


def bind(
    code: int, given: Mapping[str, Any], fields: Sequence[QueryField], *, strict: bool
) -> tuple[Parameter, ...]:
    """In the configuration's order. Unless `strict`, names that it lacks are typed by value."""
    types = {field.name: field.type for field in fields}
    bound: dict[str, Parameter] = {}
    seen: set[str] = set()
    unfit, problems = [], []
    for written, value in given.items():
        name = names.match(types, str(written)) or str(written)
        if name in seen:
            problems.append(f"{name} is given twice.")
        seen.add(name)
        if strict and name not in types:
            close = difflib.get_close_matches(name, types, n=1, cutoff=0.4)
            unfit.append(f"It has no {name}.{f' Did you mean {close[0]}?' if close else ''}")
        elif not 0 < len(name) <= _MOST_NAME:
            problems.append(f"A name has 1 to {_MOST_NAME} characters, unlike {name[:60]!r}.")
        else:
            form = types.get(name) or _guess(name, value)
            try:
                bound[name] = Parameter(name, form, _write(form, value))
            except InvalidInput as error:
                problems.append(f"{name}: {error}")
    if strict:
        unfit += [f"{name} is missing." for name in types if name not in seen]
    if unfit:
        takes = ", ".join(f"{name} ({form})" for name, form in types.items()) or "no parameters"
        raise UnfitNames(f"Query {code} takes {takes}.", problems=unfit + problems)
    if problems:
        raise InvalidInput(f"Query {code} was not sent:", problems=problems)
    order = [*types, *sorted(bound.keys() - types.keys())]
    return tuple(bound[name] for name in order if name in bound)


def _guess(name: str, value: object) -> str:
    if isinstance(value, Session) or names.plain(name) in _SESSION_NAMES:
        return "Ses"
    if isinstance(value, date) or (isinstance(value, str) and _DAY.fullmatch(value)):
        return "Fec"
    return "Txt" if isinstance(value, str) else "Num"


def _write(form: str, value: Any) -> str:
    if value is None or isinstance(value, bool | bytes | list | tuple | set | dict):
        raise InvalidInput(f"{value!r:.60} is no text, number or date.")
    text = str(value).strip()
    if form == "Fec":
        # pandas hands out days as naive midnights.
        if isinstance(value, datetime) and not value.tzinfo and text.endswith(" 00:00:00"):
            value = value.date()
        return parse_day(value).isoformat()
    if form == "Ses":
        number = text.upper().removeprefix("IDA")
        if not re.fullmatch(r"0*[1-9][0-9]{0,2}", number):
            raise InvalidInput(f"{text!r:.60} is no session. Use its number, or IDA1 to IDA3.")
        return str(int(number))
    if form == "Num":
        if not _NUMBER.fullmatch(text):
            raise InvalidInput(f"{text!r:.60} is no number. Write it with a decimal point.")
        return f"{Decimal(text):f}"
    escape(str(value))
    return str(value)
