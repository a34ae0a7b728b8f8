"""What a header means, in English, Spanish or Portuguese."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache

from omie_client.formats.words import key, words
from omie_client.market.checks import is_unit_code
from omie_client.market.side import Side

AMOUNTS = ("quantity", "price")
TIMES = ("period", "hour", "quarter", "clock", "start", "end")
_CENTS = "cts?|cents?|centimos"
MEASURE = (
    rf"(?:(?:c|k|{_CENTS})?(?:euros?|eur|usd|gbp)|(?:{_CENTS})(?=[km]wh))?(?:[kmg]?wh{{0,2}})?"
)
LISBON = "Europe/Lisbon"


class Rank(IntEnum):
    """How surely a header means its role."""

    EXACT = 0
    LOOSE = 1
    FORECAST = 2
    """A quantity that may be the one to offer, such as `Previsión (MW)`."""
    DOUBTFUL = 3
    """It has the role's word, and others that are not understood."""
    REFERENCE = 4
    """An amount that is not offered, such as `Potencia instalada` or `Precio marginal`."""


@dataclass(frozen=True, slots=True)
class Meaning:
    """A role, or none. An amount may hold for one `step`, `side` or `unit` alone."""

    role: str = ""
    rank: Rank = Rank.DOUBTFUL
    measure: str = ""
    energy: bool = False
    offered: bool = False
    step: int = 1
    side: Side | None = None
    unit: str = ""
    zone: str = ""

    @property
    def slot(self) -> tuple[int, Side | None, str]:
        return self.step, self.side, self.unit


def _set(text: str) -> frozenset[str]:
    return frozenset(text.split())


_EXACT = {
    "unit": "unit unitcode biddingunit offerunit unidad unidadoferta unidadofertante codigounidad "
    "codunidad unidade unidadeoferta codigounidade uof uo",
    "side": "side buysell sellbuy direction sentido lado compraventa ventacompra compravenda "
    "vendacompra cv claseoferta",
    "period": "period periodo mtu",
    "number": "number offernumber offerno numero numerooferta numoferta nooferta noferta nrooferta",
    "day": "deliverydate deliveryday fechaentrega diaentrega dataentrega",
    "session": "session sesion sessao auction subasta leilao",
    "hour": "hour hora",
    "quarter": "quarter quarterhour cuarto cuartohora quarto quartohora qh",
    "minute": "minute minutes minuto minutos",
    "month": "month mes",
    "year": "year ano anyo anio",
    "condition": "mar mic ratio racio",
    "maybe_number": "n no nr nro num offer oferta offerid idoferta bid bidid",
    "step": "step tramo escalon escalao patamar tranche segment segmento",
    "length": "resolution resolucion resolucao duration duracion duracao granularity granularidad",
}
_LOOSE = {
    "unit": "up unidadprogramacion unidadeprogramacao unitid idunidad",
    "side": "type tipo tipooferta offertype clase operacion operacao vc bs direccion direcao",
    "period": "qhindex isp ptu per",
    "hour": "h hr hours horas he hourending",
    "quarter": "q cuartohorario quartohorario",
    "clock": "time timestamp datetime horario tramohorario",
    "day": "date day fecha dia data",
    "session": "market mercado",
}
_NAMES = {
    name: Meaning(role, rank)
    for rank, table in ((Rank.EXACT, _EXACT), (Rank.LOOSE, _LOOSE))
    for role, names in table.items()
    for name in names.split()
}
_POWER = _set("quantity qty power cantidad potencia quantidade qtd")
_ENERGY = _set("energy energia")
_QUANTITY = _POWER | _ENERGY | _set("volume volumen vol cant pot qtde quant potencias cantidades")
_PRICE = _set("price precio preco prices precios precos prec px")
_OFFERED = _set(
    "oferta ofertada ofertadas ofertado ofertados ofertar oferecida oferecidas oferecido "
    "oferecidos oferecer offer offered bid"
)
_STEP = _set("step tramo escalon escalao patamar tranche segment segmento band banda t")
_BLOCK = _set("block blocks bloque bloques bloco blocos blq")
_SIDES = {
    **dict.fromkeys(_set("buy purchase purchases compra compras comprar"), Side.BUY),
    **dict.fromkeys(_set("sell sale sales venta ventas venda vendas vender"), Side.SELL),
}
_FORECAST = _set(
    "forecast prevision previsao prevista previsto prediccion expected estimada estimado "
    "consumo consumption demanda demand load carga produccion producao production generacion "
    "geracao generation output programa programada schedule"
)
_CEILING = _set(
    "nominal nameplate rated instalada installed capacity capacidad capacidade disponible "
    "disponivel available availability disponibilidad disponibilidade pmax max maxima maximum"
)
_PAST = _set("ayer ontem yesterday anterior previous historico")
BENCHMARK = _PAST | _set(
    "marginal referencia reference ref coste costo custo cost clearing spot pool omie mercado "
    "market gas co ppa omip pmd mibel"
)
_ASIDE = _set(
    "importe ingreso ingresos revenue receita montante coste costo custo cost temperatura "
    "temperature temp viento vento wind irradiancia irradiance radiacion radiacao factor fator "
    "performance latitud longitud soc semana week tarifa tariff turno shift trader usuario user"
)
TOTALS = _set(
    "total totals totales totais subtotal subtotales subtotais totalgeneral suma soma sum "
    "promedio media average"
)
# Only what is harmless needs a list. This one gives a better message, and lets `Bloque` be 0.
CONDITION = re.compile(
    r"\b(indivisi|condici|condic[ao]|conditio|vincula|linked|exclu|complej|gradient|ramp|"
    r"(bloques?|blocos?|blocks?|mav|vma|sco|aon|fok|c0[124]|min|minim[oa]s?|minimum|"
    r"ent[ei]+r[oa]s?|inteir[oa]s?|whole|nada|nothing|or none|junt[oa]s?|"
    r"term\w* fi[jx]o|fixed term|kill)\b)"
)
_SWITCH = _set(
    "enviar send submit ofertar incluir include activo activa ativo ativa active enabled valida "
    "valido valid validado divisible divisivel parcial partial"
)
_REMARK = re.compile(r"\b(obs|not[ae]s?\b|comm?ent|remark|estado|status|situac)")
_STAMP = re.compile(
    r"\b(crea[cdt]|cria[cd]|gen?erad|generated|ac?tualiz|update|modifi|envi(o|ado)\b|sent\b|"
    r"submi[ts][ts]|emi[st]|issued|impres|printed|export|elabora|prepar|revis[aie][do]|review|vers[ia]|"
    r"commission|cierre|fecho|closure|deadline|gate\b|negocia|casacion|calculo|pagina|page\b|"
    r"firma|signed|assina|ap+ro[bv]|aut[h]?or|fuente|fonte|source|contact)"
)
_TRADING = _set("trade trading auction subasta leilao alta marcha run")
_DATE = _set("date day fecha dia data")
_CLOCK = _set("time hora hour horario timestamp datetime interval intervalo franja slot")
_PERIOD = _set("period periodo periodos periods mtu")
_START = _set("start starts begin beginning from inicio inicial desde comienzo")
_END = _set("end ends ending to until fin final fim hasta ate")
_PLAIN = _set(
    "a y e and n no num numero number id index codigo cod code delivery entrega suministro "
    "fornecimento oferta offer omie mercado market settlement trading local"
)
_PER_PERIOD = _set(
    "qh cuarto quarto quarter periodo period medio media medios average limit limite"
)
_WESTERN = "wet west lisbon lisboa portugal portuguesa portugues portuguese pt canarias canario"
_CENTRAL = "cet cest madrid espana espanha spain espanola peninsular"
_ZONES = dict.fromkeys(_set(f"{_WESTERN} canaria canary"), LISBON) | {"utc": "UTC", "gmt": "UTC"}
_ZONES |= dict.fromkeys(_set(_CENTRAL), "Europe/Madrid")
_FILLERS = _set("de del da do la of en em in por per")
_BRACKETS = re.compile(r"[(\[]([^()\[\]]*)[)\]]")
_GLUED = re.compile(rf"({'|'.join(sorted(_QUANTITY | _PRICE))})(oferta(?:d[ao])?)?({MEASURE})")
_MAX_STEP = 25
_NUMBERED_UNIT = re.compile(r"\b(UNIT|UNIDADE?|UOF?|UP)[-_]?[0-9]")
_USUAL = _set(
    "documento document confidencial confidential "
    "ofertas offers bids valores values cifras datos dados todos todas all are the el los las os "
    "as para for by diario daily ahead intradiario horas times fin fim end sl sa lda ltd"
).union(_QUANTITY, _PRICE, _OFFERED, _DATE, _CLOCK, _PERIOD, _PLAIN, _FILLERS, _ZONES, TOTALS)


@lru_cache(maxsize=4096)
def meaning_of(title: str) -> Meaning:
    if len(title) > 80:
        return Meaning()
    title = re.sub(r"\bD ?- ?1\b", "anterior", title)
    outside, inside = _BRACKETS.sub(" ", title), " ".join(_BRACKETS.findall(title))
    if not key(outside):
        outside, inside = inside, ""
    own, extra = _tokens(outside), _tokens(inside)
    every = {*own, *extra}
    zone = zone_in(title, every)
    name = re.sub("(?<=...)[0-9]{1,2}$", "", "".join(w for w in own if w not in _ZONES))
    if len(own) == 2 and own[0] in _STEP - {"t"} and own[1].isdecimal():
        own = [*own, "volume"]
    elif _NUMBERED_UNIT.search(title) or (name in _OFFERED and is_measure(inside)):
        return _amount(title, own, extra) or Meaning()
    elif known := _NAMES.get(name) or _NAMES.get(key(outside)):
        return replace(known, role=_refined(known.role, extra), zone=zone)
    amount = _amount(title, own, extra)
    is_step = amount and (amount.role == "price" or amount.rank <= Rank.LOOSE)
    if CONDITION.search(" ".join(own + extra)) and not is_step:
        return Meaning("condition", Rank.EXACT)
    return amount or replace(_other(every - _ZONES.keys()), zone=zone)


def is_measure(text: str) -> bool:
    return len(text) < 30 and bool(key(text)) and bool(re.fullmatch(MEASURE, key(text)))


def is_price_measure(measure: str) -> bool:
    return bool(re.search("eur|usd|gbp|^c", measure))


def is_stamp(text: str) -> bool:
    """Whether it speaks of when the sheet was made or sent, and not of delivery."""
    found = words(text)
    is_of_delivery = {"entrega", "delivery", "para", "for"}.intersection(found)
    return bool(_STAMP.search(" ".join(found))) and not is_of_delivery


def is_usual(word: str) -> bool:
    """Whether any sheet of offers might say it."""
    return all(w in _USUAL or is_measure(w) or is_stamp(w) or w.isdecimal() for w in words(word))


def zone_in(text: str, tokens: set[str]) -> str:
    """The zone of an offset such as `UTC+1`, whose name has the opposite sign, or of a place."""
    if match := re.search(r"(?i)(?:utc|gmt) ?([+-]) ?0?([0-9])(?![0-9])", text):
        return f"Etc/GMT{-int(match[1] + match[2]):+}"
    zones = {_ZONES[token] for token in tokens if token in _ZONES}
    return zones.pop() if len(zones) == 1 else ""


def side_in(tokens: set[str]) -> Side | None:
    sides = {_SIDES[token] for token in tokens if token in _SIDES}
    return sides.pop() if len(sides) == 1 else None


def _tokens(text: str) -> list[str]:
    text = re.sub(r"(?i)15 ?(min[a-z]*|')", " qh ", text)
    found: list[str] = []
    for word in words(re.sub(r"(?<=[a-z]{3})(?=[A-Z])", " ", text)):
        for part in re.findall(r"[0-9]+|[^0-9]+", word):
            glued = None if part in _QUANTITY | _PRICE else _GLUED.fullmatch(part)
            found += filter(None, glued.groups()) if glued else [part]
    return [token for token in found if token not in _FILLERS] or found


def _refined(role: str, extra: list[str]) -> str:
    """What brackets add, as in `Periodo (1-24)` and `Hora (fin)`."""
    if role == "period" and ({*extra} <= {"hora", "hour", "horario", "h", "1", "24"}) and extra:
        return "hour" if extra != ["1"] else role
    if role in ("hour", "clock") and len(extra) == 1:
        return "end" if extra[0] in _END else "start" if extra[0] in _START else role
    return role


def _amount(title: str, own: list[str], extra: list[str]) -> Meaning | None:
    tokens = own + extra
    measure, rest = _split_measure(tokens)
    found = set(rest)
    if len(own) == 2 and own[0] in ("p", "q") and own[1].isdecimal():
        found = found - {own[0]} | {"price" if own[0] == "p" else "quantity"}
    per_energy = is_price_measure(measure) and measure.endswith("wh")
    says_quantity = bool(found & _QUANTITY or measure)
    if found & _PRICE or per_energy:
        role, named = "price", bool(found & _PRICE)
    elif (is_price_measure(measure) and not found & _QUANTITY) or (
        found & _ASIDE and not found & _QUANTITY and measure in ("", "w", "wh")
    ):
        return None
    elif says_quantity or found & _FORECAST or (found & {*_SIDES} and len(found) < 3):
        role, named = "quantity", bool(found & _POWER)
    elif found and found <= _OFFERED - {"oferta", "offer", "bid"}:
        role, named = "quantity", False
    else:
        return None
    unit = _unit_in(title)
    found -= set(_tokens(unit))
    steps = {token for token in found if token.isdecimal() and 1 <= int(token) <= _MAX_STEP}
    understood = _OFFERED | _SIDES.keys() | _PER_PERIOD | {"a", "to"}
    understood |= _PRICE if role == "price" else _QUANTITY
    if len(steps) == 1:
        understood |= steps | _STEP | _BLOCK
    strange = found - understood
    rank = Rank.EXACT if named else Rank.LOOSE
    harmless = BENCHMARK | _FORECAST if role == "price" else _CEILING | _PAST
    if strange & harmless:
        rank = Rank.DOUBTFUL if found & _OFFERED else Rank.REFERENCE
    elif strange and strange <= _FORECAST:
        rank = Rank.FORECAST
    elif strange and (strange & {*own} or (role == "price" and not named)):
        rank = Rank.DOUBTFUL
    elif strange:
        # Brackets hold the unit of measure, so what is not understood there makes it unusable.
        measure = " ".join(filter(None, (measure, *sorted(strange))))
    return Meaning(
        role,
        rank,
        measure,
        energy=bool(found & _ENERGY),
        offered=bool(found & _OFFERED) or title == "quantity_mw",
        step=int(min(steps)) if len(steps) == 1 else 1,
        side=side_in(found),
        unit=unit,
    )


def _split_measure(tokens: list[str]) -> tuple[str, list[str]]:
    """The longest run of words that is a unit of measure, and the other words."""
    for length in (4, 3, 2, 1):
        for start in range(len(tokens) - length + 1):
            run = tokens[start : start + length]
            if re.fullmatch(MEASURE, "".join(run)):
                rest = tokens[:start] + tokens[start + length :]
                return "".join(run), [token for token in rest if [token] != run]
    return "", tokens


def _unit_in(title: str) -> str:
    """A unit's code among the words, as in `SOLAR1 (MW)`."""
    known = _QUANTITY | _PRICE | _STEP | _BLOCK | _OFFERED | _FORECAST | {*_SIDES}
    known |= _CEILING | BENCHMARK | TOTALS
    codes = [
        word
        for word in re.findall(r"\w{3,}", title)
        if is_unit_code(word)
        and word[0].isalpha()
        and not CONDITION.search(word.lower())
        and (title != title.upper() or word[-1].isdecimal())
        and not any(token in known or is_measure(token) for token in _tokens(word))
    ]
    return codes[0] if len(codes) == 1 else ""


def _other(found: set[str]) -> Meaning:
    timely, text = found & (_DATE | _CLOCK | _PERIOD), " ".join(sorted(found))
    for role, is_meant in (
        ("aside", found & _ASIDE and found - {"factor", "fator"}),
        ("total", found & TOTALS),
        ("switch", found & _SWITCH),
        ("remark", _REMARK.search(text)),
        ("stamp", _STAMP.search(text) or (found & _TRADING and found & _DATE)),
    ):
        if is_meant:
            return Meaning(role)
    for role, own in (
        ("start", _START),
        ("end", _END),
        ("hour", {"horario", "horaria", "hourly"} if found & _PERIOD else set()),
        ("period", _PERIOD),
        ("quarter", {"qh", "cuarto", "quarto", "quarter"}),
        ("clock", _CLOCK),
        ("day", _DATE),
        ("session", {"session", "sesion", "sessao", "auction", "subasta", "leilao"}),
        ("side", {"side", "sentido"}),
        ("unit", {"unit", "unidad", "unidade", "uof"}),
    ):
        if found & own:
            rest = found - own - timely - _PLAIN - {"qh", "cuarto", "quarto", "quarter"}
            if role == "day" and found & _OFFERED:
                return Meaning(role)
            if found & _START and found & _END:
                return Meaning("clock", Rank.LOOSE)
            return Meaning(role, Rank.DOUBTFUL if rest else Rank.LOOSE)
    return Meaning("aside" if found & {"codigo", "cod", "code", "id", "cif", "nif"} else "")
