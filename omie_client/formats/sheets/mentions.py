"""What free text says of days, sessions, units of measure, clocks and conditions."""

import re
from datetime import date
from typing import NamedTuple

from omie_client.formats.sheets.values import MONTHS
from omie_client.formats.sheets.vocabulary import offset_in, side_in, zone_in
from omie_client.formats.words import key, words
from omie_client.market.calendar import Session
from omie_client.market.side import Side

_YEAR = r"(?P<y>20[0-9]{2})"
_NUMERIC_DAYS = [
    re.compile(rf"(?<![0-9])(?:{form})(?![0-9])")
    for form in (
        rf"{_YEAR}[-/._]?(?P<m>[01][0-9])[-/._]?(?P<d>[0-3][0-9])",
        rf"{_YEAR}[-/.](?P<m>[0-9]{{1,2}})[-/.](?P<d>[0-9]{{1,2}})",
        r"(?P<d>[0-9]{1,2})([-/._])(?P<m>[0-9]{1,2})\2(?P<y>20[0-9]{2}|[2-9][0-9])",
        rf"(?P<d>[0-3][0-9])(?P<m>[01][0-9]){_YEAR}",
        r"(?<![-/:])(?P<d>[0-3][0-9])(?:/|-(?=1[0-2]))(?P<m>[01][0-9])(?![-/:])",
    )
]
_NAMED_DAYS = [
    re.compile(rf"\b{form}(?: (?:de |del )?{_YEAR})?\b")
    for form in (
        r"(?P<d>[0-9]{1,2})(?:st|nd|rd|th)? ?(?:de |of )?(?P<m>[a-z]{3,10})",
        r"(?P<m>[a-z]{3,10}) (?P<d>[0-9]{1,2})(?:st|nd|rd|th)?",
    )
]
_ALSO_WORDS = ("mar", "set", "out")
_DAY_AHEAD = re.compile(
    r"\b(md|dam|sdac|day ?ahead|(mercado|subasta|sesion|leilao|sessao) diari[oa])\b"
)
_INTRADAY = re.compile(r"\b(intra ?diari[oa]s?|intra ?day|idas?)\b")
_NUMBERED = re.compile(
    r"\b(?:ida|mi|(?:intra ?diari[oa]|intra ?day)(?: auction)?|sesion|sessao|session) ?0?([1-3])\b"
    r"(?! [0-9])|\b([1-3])(?:a|o|st|nd|rd) (?:sesion|sessao|session|intra|subasta|leilao)"
)
_CONTINUOUS = re.compile(r"\b(continuo|continuous|xbid)\b")
_QUANTITY_MEASURE = re.compile(
    r"(?i)(?<![/0-9€])(?<![0-9/€] )(?<!eur )(?<!por )(?<!per )\b([kmg]wh?)\b"
)
_SPELT_MEASURE = re.compile(r"\b(kilo|mega|giga)(?:vatios?|watts?)( horas?| hours?)?\b")
_SCALE = re.compile(r"\b(en miles|em milhares|in thousands|x ?1 ?000|(en|em|in) pct)\b")
_PRICE_MEASURE = re.compile(r"(?i)(?:/ ?|por |per )kwh\b|\b(?:usd|gbp|c[eéê]ntimos|cents)\b|[$£]")
_CLOCK = re.compile(
    r"\b(utc|gmt|wet|cet)\b|\w+ time\b(?! zone)|"
    r"\b(horas?|horari[ao]s?|times?|timezone|zone|huso|fuso)( \w+){1,3}"
)
_HOURS = re.compile(
    r"(?<!cuarto )(?<!quarto )(?<!quarter )(?<!zona )\b(hourly|horari[ao]s?|por horas?)\b"
)
_CONDITION = re.compile(
    r"\bindivisi|todo o nada|tudo ou nada|all or no|fill or kill|\b(mav|sco)\b|"
    r"(volumen?|ingresos?|receitas?|ratio|racio) minim|minim(um|[oa]) (de )?(accept|acep|aceit|"
    r"income|volume|ratio)|(termino fijo|termo fixo|fixed term)|grupo exclusivo|exclusive group|"
    r"ofertas? (de |por |en |em )?(bloque|bloco|complej|complex)|(block|complex) (order|bid|offer)|"
    r"^(block|bloque|bloco|complej[ao]|complex[ao]?|c0[124])( ?[0-9]+)?$"
)
_WITHDRAWN = re.compile(
    r"\b(no|nao|not|don t) (enviar|ofertar|send|submit|offer|bid)\b|"
    r"^(anulad[oa]|anular|cancelad[oa]|cancelar|cancel|cancell?ed|borrar|baja|retirad[oa]|"
    r"withdrawn|descartad[oa]|inactiv[eoa]|inativ[oa]|ejemplo|exemplo|example)$"
)


class Day(NamedTuple):
    day: int
    month: int
    year: int | None
    text: str


def days(text: str) -> list[Day]:
    found = []
    for forms, searched in ((_NUMERIC_DAYS, text), (_NAMED_DAYS, " ".join(words(text)))):
        for form in forms:
            for match in form.finditer(searched):
                month = int(match["m"]) if match["m"].isdecimal() else MONTHS.get(match["m"], 0)
                day, year = int(match["d"]), match.groupdict().get("y")
                if match["m"] in _ALSO_WORDS and not year and " de " not in match[0]:
                    continue
                if month > 12 and match["m"].isdecimal():
                    day, month = month, day
                if 1 <= day <= 31 and 1 <= month <= 12:
                    found.append(
                        Day(day, month, 2000 + int(year) % 100 if year else None, match[0])
                    )
    return found


def has_day(text: str, day: date) -> bool:
    return any(
        (found.day, found.month, found.year or day.year) == (day.day, day.month, day.year)
        for found in days(text)
    )


def sessions(text: str) -> set[Session] | None:
    """The sessions that it may speak of, or None. The continuous market is none of them."""
    plain = " ".join(words(text))
    found = {Session(f"IDA{first or second}") for first, second in _NUMBERED.findall(plain)}
    if _CONTINUOUS.search(plain) and not found:
        return set()
    if not found and _INTRADAY.search(plain):
        found = set(Session) - {Session.MD}
    if _DAY_AHEAD.search(plain):
        found.add(Session.MD)
    return found or None


def measures(text: str, role: str) -> list[str]:
    """The units of measure that it gives for quantities or prices. `50 MW` gives none."""
    if role == "price":
        return [found.strip("/ ") for found in _PRICE_MEASURE.findall(text)]
    plain = " ".join(words(text))
    spelt = [f"{size[0]}W{'h' * bool(hours)}" for size, hours in _SPELT_MEASURE.findall(plain)]
    found = _QUANTITY_MEASURE.findall(text) + spelt + [each[0] for each in _SCALE.findall(plain)]
    return found or ["MWh"] * bool(re.search(r"\benerg(ia|y) (por|per) ", plain))


def zone(text: str) -> str:
    """A place names a clock only beside a word for one, as in `hora de Portugal`."""
    phrases = _CLOCK.finditer(" ".join(words(text)))
    return offset_in(text) or zone_in({word for found in phrases for word in found[0].split()})


def side(text: str) -> Side | None:
    """The side of a title such as `Ofertas de venta`."""
    is_title = re.search(
        r"ofertas?(venta|venda|compra)|(sell|buy|sale|purchase)(offer|bid)", key(text)
    )
    return side_in(set(words(text))) if is_title else None


def hours(text: str) -> bool:
    return bool(_HOURS.search(" ".join(words(text))))


def condition(text: str) -> bool:
    return bool(_CONDITION.search(" ".join(words(text))))


def withdrawal(text: str) -> bool:
    return bool(_WITHDRAWN.search(" ".join(words(text))))
