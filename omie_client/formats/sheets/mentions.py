"""What free text says of days, sessions, units of measure, clocks and limits."""

import re
from collections.abc import Iterator, Set
from datetime import date, timedelta
from functools import lru_cache

from omie_client.formats.sheets.values import MONTHS
from omie_client.formats.sheets.vocabulary import CONDITION, is_stamp, is_usual, side_in, zone_in
from omie_client.formats.words import key, words
from omie_client.market.calendar import Session
from omie_client.market.side import Side

_YEAR = r"(?P<y>20[0-9]{2})"
_DAYS = [
    re.compile(rf"(?<![0-9]){form}(?![0-9])")
    for form in (
        rf"{_YEAR}[-/._ ]?(?P<m>[01][0-9])[-/._ ]?(?P<d>[0-3][0-9])(?:[0-9]{{4}}|[0-9]{{6}})?",
        rf"{_YEAR}[-/.](?P<m>[0-9]{{1,2}})[-/.](?P<d>[0-9]{{1,2}})",
        r"(?P<d>[0-9]{1,2})([-/._ ])(?P<m>[0-9]{1,2})\2(?P<y>20[0-9]{2}|[2-9][0-9])",
        rf"(?P<d>[0-3][0-9])(?P<m>[01][0-9]){_YEAR}",
        r"(?<![-/:])(?P<d>[0-3][0-9])/(?P<m>[01][0-9])(?![-/:])",
        rf"(?P<d>[0-9]{{1,2}})(?:st|nd|rd|th)?[- ]?(?:de |of )?(?P<m>{'|'.join(MONTHS)})(?![a-z])"
        rf"(?:[- ,]*(?:del? )?{_YEAR})?",
        rf"\b(?P<m>{'|'.join(MONTHS)})[ .]*(?P<d>[0-9]{{1,2}})(?:st|nd|rd|th)?(?:[ ,]+{_YEAR})?",
    )
]
# These may be other numbers, so they count only near the delivery day.
_SHORT_DAYS = ("%d%m%y", "%y%m%d", "%d%m", "%d-%m", "%d.%m", "%d %m", "%m-%d", "dia %d")
_NEAR = 45
_WEEKDAYS = (
    "monday|lunes|segunda.feira;tuesday|martes|terca;wednesday|miercoles|quarta.feira;"
    "thursday|jueves|quinta.feira;friday|viernes|sexta;saturday|sabado;sunday|(?<!santo )domingo;"
    "yesterday|ayer|ontem"
)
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
_SPELT_MEASURE = re.compile(r"\b(kilo|mega|giga) ?(?:[vw]atios?|watts?)( horas?| hours?)?\b")
_SCALE = re.compile(r"\b(x ?1 ?000|(?:en|em|in) (?:miles|milhares|thousands|pct))\b")
_PRICE_MEASURE = re.compile(
    r"(?i)(?:/ ?|por |per )kwh\b|[$£]|"
    r"\b(?:usd|gbp|chf|brl|c[eéê]ntimos|cents|pence|pounds|libras|d[oó]ll?are?s)\b"
)
_CLOCK = re.compile(
    r"\b(utc|gmt|wet|cet)\b|\w+ time\b(?! zone)|"
    r"\b(horas?|horari[ao]s?|times?|timezone|zone|huso|fuso)( \w+){1,6}"
)
SOME_CLOCK = re.compile(
    r"\b(hora|horario)s? (\w+ )?(loca|legal|insular|solar|verao|verano|inv|acor)|"
    r"\b(huso|fuso|bst|zona horaria|time ?zone|(local|uk|london|standard|summer) times?)\b"
)
HOURS = re.compile(
    r"(?<!cuarto )(?<!quarto )(?<!quarter )(?<!zona )\b(hourly|horari[ao]s?|por horas?)\b"
)
_SIDED = re.compile(r"ofertas?(venta|venda|compra)|(sell|buy|sale|purchase)(offer|bid)")
_CODE = re.compile(r"\b([A-Za-z]{2,})-?[0-9]{1,2}[A-Z]?\b")
_LABELLED_CODE = re.compile(r"\b(?i:unidade?|unit|uof?|up)(?: de oferta)?:? ([A-Z][A-Z0-9]{2,})\b")
_NO_UNIT = re.compile(r"ida|rev|ver|hoja|folha|sheet|sem|utc|gmt|mtu|" + "|".join(MONTHS))
# The small words of grammar that deny, restrict or suppose, and the words that withdraw.
RESTRICTS = re.compile(
    r"\b(nao|not|don t|never|nunca|solo|solamente|so|apenas|somente|only|si|se|if|unless|salvo|"
    r"except|exceto|must|debe|deve|ojo|atenc|menos|least|below|debajo|abaixo|encima|acima|above)\b.|"
    r"\bno (?!mercado|dia|leilao|omie|mibel|de |[0-9])|"
    r"\b(anul|cancel|borrar|baja\b|retira|withdraw|descart|inac?tiv|parad[ao]|parage|outage|"
    r"delet|remov|elimin|suprim|ejemplo|exemplo|example|borrador|rascunho|draft)"
)
# Amounts that add up, or that count from another, are not the steps' own.
RELATIVE = re.compile(
    r"^(?!.*total).*\ba?c?cumula[dt]|\b(sobre|over|plus) (\w+ )?(pre[cç]i?o|price|spot|pool)|"
    r"^(?=.*\b(preci?os?|prices?|spot|pool|pmd|programa|schedule)\b).*\b(primas?|premi(o|um)s?|"
    r"spreads?|des?c(ue|o)ntos?|discounts?|dif+eren\w+|deltas?|(increment|index|relativ)\w+)\b"
)
_FLOWS = {
    Side.BUY: re.compile(r"\b(consumos?|consumption|demanda?|load|(?<!de )(bombeo|bombagem))\b"),
    Side.SELL: re.compile(r"\b(produc(cion|ao|tion)|genera[ct]ion|geracao|turbina\w+)\b"),
}
_PHONE = re.compile(
    r"(?i)(\b(tel\w*|tl?fn?o?|fax|phone|m[oó]vil)\W{0,4}|\+)[0-9]([ ().-]{0,2}[0-9]){8,12}\b"
)
_SMALL_PRINT = re.compile(
    r"(?i)\b((s[oó]lo|apenas|only) )?((para|for|de) )?(uso interno|internal use)( only)?\b|"
    r"\b(strictly|private|privad[oa]|informa[ct]i[oó]n)( and| y| e)? (?=confiden)|"
    r"\b(derechos|direitos) reservados|\brights reserved|"
    r"\b(no|não|do not) (distribu|difund|divulg)\w+"
)
_PERSON = re.compile(
    r"\b(?i:respons[aá][bv]\w+|operador|trader|por|by|sr|don)\W+Domingo\b|"
    r"^Domingo(?= (?!Tarde|No[ci]|Ma[ñn]|Festivo|Feriado|Ofert)[A-ZÁ][a-zá-ú]+\b)"
)
_ZONE_HEADER = re.compile(r"tz\w*|timezone|[hf]uso(horario)?|zonahoraria|(utc)?offset")
_FIGURE = re.compile(
    r"(?i)(?P<before>[^\W\d]*)[ :.]*(?<![\w/.,-])(?<![0-9]:)(?P<number>-?[0-9]+(?:[.,][0-9]+)*)"
    r"(?: ?(?P<measure>[kmg]w[hpn]?\b|€|eur|%)|(?![\w/:-]))"
)
_COUNTED = re.compile(r"n[oº]?|num\w*|semana|week|sesion|sessao|session|periodos?|tel\w*|cp")
_MARKED = re.compile(
    r"(?i)\s*(\(?\*+|(not[ae]s?|obs\w*|aviso|importante?|nb|"
    r"(valores|values|cifras|figures|pre[cç]i?os|prices) (en|em|in))\b)"
)
_NO_AMOUNT = re.compile(
    r"(?i)\b(15.?min|2[345] ?h|(9[26]|100) (per|[cq]uart)|\d{3} \d{3} \d{3})\w*|\bn\.?[º°]"
)
_SIGNED = re.compile(r"\w+(?= (\w+mente |\w+ly )?(por|by|el|em|on)\b)")


def days(text: str, near: date) -> Iterator[tuple[str, bool]]:
    """Each mention of a delivery day, and whether it is `near` itself."""
    plain = re.sub(r"[^\W_]+|_", lambda word: "".join(words(word[0])) or " ", text)
    for form in _DAYS:
        for match in form.finditer(plain):
            month = int(match["m"]) if match["m"].isdecimal() else MONTHS[match["m"]]
            day, year = int(match["d"]), int(match.groupdict().get("y") or 0)
            day, month = (month, day) if month > 12 else (day, month)
            is_word = match["m"] in ("mar", "set", "out") and not year and " de " not in match[0]
            is_word |= match[0] == f"{match['m']}{near:%y}"  # As in dic26, a month and its year.
            is_date = 1 <= day <= 31 and 1 <= month <= 12 and not is_word
            if is_date and not is_stamp(plain[: match.start()]):
                own = (near.day, near.month, near.year % 100)
                yield match[0], (day, month, (year or near.year) % 100) == own
            plain = plain.replace(match[0], " " * len(match[0]))
    if not is_stamp(plain):
        for found in re.findall(r"(?<![0-9:.,-])(?:dia )?[0-9]{2}(?:[-. ]?[0-9]{2}){0,2}\b", plain):
            if found in (short := _short_days(near)):
                yield found, short[found] == near


@lru_cache(maxsize=8)
def _short_days(near: date) -> dict[str, date]:
    around = [near + timedelta(days=n) for n in sorted(range(-_NEAR, _NEAR), key=abs, reverse=True)]
    return {f"{day:{form}}": day for day in around for form in _SHORT_DAYS}


def other_day(text: str, day: date) -> str:
    """The date or weekday that it names in place of this one."""
    text = _PERSON.sub(" ", _PHONE.sub(" ", text))
    found, plain = list(days(text, day)), " ".join(words(text))
    if not found and not is_stamp(text):
        named = enumerate(re.search(rf"\b({names})\b", plain) for names in _WEEKDAYS.split(";"))
        found = [(match[0], index == day.weekday()) for index, match in named if match]
    if not found and not is_stamp(text):
        # The shorter names of months are also names of people and places.
        found = [(w, MONTHS[w] == day.month) for w in plain.split() if len(w) > 5 and w in MONTHS]
    return "" if not found or any(is_it for _, is_it in found) else found[0][0]


def spell_day(name: str, day: date, *, is_tab: bool) -> str:
    """A name with its lone number as a day. One that may only count must be near `day`."""
    found = re.fullmatch(r"(?i)((?:ofertas?|offers?|bids?) ?)?([0-3]?[0-9])(\.[a-z]+)?", name)
    if not found or (len(found[2]) == 1 and not is_tab):
        return name
    is_sure = is_tab and not found[1] and found[2] not in ("1", "2", "3")
    is_near = int(found[2]) in {(day + timedelta(days=n)).day for n in range(-2, 3)}
    return f"dia {found[2]:0>2}" if is_sure or is_near else name


def other_unit(text: str, units: Set[str]) -> str:
    """What has the form of a unit's code, in a text that names none of these."""
    if any(f" {' '.join(words(unit))} " in f" {' '.join(words(text))} " for unit in units):
        return ""
    stems = {unit.rstrip("-0123456789") for unit in units}
    codes = [
        match[0]
        for match in _CODE.finditer(text)
        if match[1].upper() in stems or (match[1].isupper() and len(match[1]) > 2)
        if not _NO_UNIT.fullmatch(match[1].lower())
    ]
    return next((code for code in codes + _LABELLED_CODE.findall(text) if not is_usual(code)), "")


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
    sizes = _SPELT_MEASURE.findall(plain.replace("quilo", "kilo"))
    spelt = [f"{size[0]}W{'h' * bool(hours)}" for size, hours in sizes]
    found = _QUANTITY_MEASURE.findall(text) + spelt + _SCALE.findall(plain)
    return found or ["MWh"] * bool(re.search(r"\benerg(ia|y) (por|per) ", plain))


def zone(text: str) -> str:
    """A place names a clock only beside a word for one, as in `hora de Portugal`."""
    phrases = _CLOCK.finditer(" ".join(words(text)))
    return zone_in(text, {word for found in phrases for word in found[0].split()})


def zone_of_cell(header: str, text: str) -> str:
    """The clock that a cell names, or "?" for one that is not known."""
    if _ZONE_HEADER.fullmatch(key(header)) or re.match("Europe/|Atlantic/|BST$|WEST$", text):
        return zone_in(text, {*words(text)}) or "?"
    return zone(text)


def flow(text: str) -> Side | None:
    """The side that consumption or generation suggests, unless the text has both or names one."""
    found = words(text)
    sides = [side for side, form in _FLOWS.items() if form.search(" ".join(found))]
    return sides[0] if len(sides) == 1 and not side_in({*found}) else None


def side(text: str) -> Side | None:
    """The side of a title such as `Ofertas de venta`."""
    return side_in(set(words(text))) if _SIDED.search(key(text)) else None


def may_instruct(text: str, top_mw: float, *, is_remark: bool, on_step: bool = False) -> bool:
    """Whether its form lets it change an offer: it restricts, has an amount, or is a sentence.

    A title may have a few words that are not understood. A remark may have only proper names,
    and one `on_step` only its author's.
    """
    text = _NO_AMOUNT.sub("num", _SMALL_PRINT.sub(" ", _PHONE.sub("num", text)))
    plain = " ".join(words(text))
    if RESTRICTS.search(plain) or CONDITION.search(plain) or _has_amount(text, top_mw):
        return True
    if on_step and not is_stamp(text):
        text = re.sub(r"^[^:]{1,40}:", "", text)
    if marked := _MARKED.match(text):
        text, is_remark = text[marked.end() :], True
    strange = [
        word
        for word in re.findall(r"[^\W_]+", text)
        if not (is_usual(word) or measures(word, "quantity") or measures(word, "price"))
        if not (sessions(word) or key(word) in MONTHS or len(word) == 1)
    ]
    is_source = plain.startswith(("fuente ", "fonte ", "source "))
    if not is_remark or is_source or ((signed := _SIGNED.match(plain)) and is_stamp(signed[0])):
        return sum(word.islower() and len(word) > 3 for word in strange) > 3
    is_name = (len(strange) > 1 and not on_step) or is_stamp(text)
    return bool(strange) and not (is_name and all(w.istitle() and w.isalpha() for w in strange))


def _has_amount(text: str, top_mw: float) -> bool:
    """A total is none, nor a power that no offer exceeds, such as the plant's."""
    for form in _DAYS:
        text = form.sub(" ", text.lower())
    for before, number, measure in _FIGURE.findall(text):
        if measure in ("mw", "mwp", "mwn") and re.fullmatch(r"\d+([.,]\d+)?", number):
            is_plain = float(number.replace(",", ".")) >= top_mw
        else:
            is_count = number.isdecimal() and len(number) not in (2, 3)
            is_count |= bool(_COUNTED.fullmatch(key(before))) or is_stamp(before)
            is_plain = "total" in text or (is_count and not measure)
        if not is_plain:
            return True
    return False
