"""The words by which a server may call what the SDK knows. Suggestions rest on them."""

import functools
import re

from omie_client.formats.words import words


def _table(text: str) -> dict[str, str]:
    pairs = (line.split(":") for line in text.strip().splitlines())
    return {name.strip(): given.strip() for names, given in pairs for name in names.split(",")}


def _sets(text: str) -> dict[str, frozenset[str]]:
    return {name: frozenset(given.split()) for name, given in _table(text).items()}


CONCEPTS = _sets("""
    id: id ids identifier num number
    code: code cod codigo cd
    order: order orders ordr orden ordenes
    own: own current
    trade: trade trades deal deals transaction transactions transaccion
    contract: contract contracts product products instrument instruments contrato contratos
    book: book books depth depths libro
    entries: entries rows levels
    first: first ini initial inicial
    previous: previous prev parent orig anterior
    original: original orig total ini initial inicial
    reference: reference ref referencia
    client: client cl
    zone: zone area zona
    unit: unit units unidad unidades portfolio
    side: side direction dir sentido
    state: state stat status phase estado outcome
    action: action event last accion
    price: price prc px precio
    quantity: quantity qty volume mw cantidad
    remaining: remaining open left leaves rest pendiente
    shown: shown visible display displayed
    execution: execution exe restriction ejecucion
    peak: peak clip
    step: step delta ppd
    expiry: expiry expires expiration validity valid validez
    revision: revision version rev
    time: time timestamp at date now ts fecha hora
    text: text txt reason remark detail description comment message texto
    name: name label title nombre
    description: description descripcion caption
    duration: duration dur length minutes mins duracion
    opening: open opens opening apertura
    closing: close closes closing closure cierre
    delivery: delivery dlvry entrega
    trading: trading session gate negociacion
    start: start from begin open inicio ini desde
    end: end to until close fin hasta
    power: power capacity potencia
    agent: agent agents member agente agentes
    user: user username login usuario
    password: password pass pwd secret clave
    request: request type tipo
    interval: interval minimum ms millis seconds tiempo intervalo
    sequence: sequence seq secuencia
    min: min minimum low lower minimo
    max: max maximum high upper maximo
    limit: limit total limite
    used: used spent consumed consumido
    available: available left free remaining disponible
    notice: notice notices message messages msg bulletin news aviso avisos
    heartbeat: heartbeat alive keepalive ping latido
    buy: buy buyer bid bids compra compras comprador
    sell: sell seller ask asks offers venta ventas vendedor
    hidden: hidden invisible oculta
    removed: removed remove deleted delete eliminada
    annulled: annulled annulment cancelled canceled cancellation cncl anulada anulado cancelada
    undone: void voided recalled reversed revoked busted
    error: error errors err
    queue: queue cola
    broadcast: broadcast feed private difusion
    group: group stream topic channel grupo
    snapshot: snapshot snap full image
    public: public pblc publica publico
    query: consult consulta query
    card: cert certificate certificado card tarjeta
    access: access acceso channel canal
""")

# By a field's name, or by its record and name: the concepts that together can name it.
FIELDS = _table("""
    id: id
    order.id, order_id: order id | own id | id
    trade.id: trade id | id
    contract.id: contract id | id
    buy_order_id: buy order id | buy order | buy id
    sell_order_id: sell order id | sell order | sell id
    bids: buy order | buy
    asks: sell order | sell
    hidden: hidden quantity | hidden
    error.code: error code | code
    error.text: error text | text
    queue: broadcast queue | queue
    first_id: first id
    previous_id: previous id
    contract_id: contract id
    reference: client reference | client order id | reference
    status, state: state
    order.quantity: original quantity | original
    remaining: remaining quantity | remaining | quantity
    shown: shown quantity | shown
    peak: peak quantity | peak
    peak_price_step: peak price step | step
    valid_until: expiry time | expiry
    delivery_start: delivery start
    delivery_end: delivery end
    trading_start: trading start | trading opening | opening
    trading_end: trading end | trading closing | closing
    name: name | description
    annulled: annulled | undone | removed
    validity: expiry request | expiry
    unit.code: unit | code | id
    agent.code: agent id | code | id
    max_power: max power | max quantity | power
    minimum_time.type, request_type: request
    minimum_time.time, times: interval | time
    min_price: min price
    max_price: max price
    min_quantity: min quantity
    max_quantity: max quantity
    units: unit
    contracts: contract
    books: book
    orders: order
    trades: trade
    agents: agent
    notices: notice
    order_report: order
    trade_report: trade
    book_update: order book | book
    contract_update: contract
    CdConsult: code query | query | code | id
    TMinCert: card
    TMinAge: agent
    HoraIni: start
    HoraFin: end
    TipoAcceso: access
""")

# By enumeration and meaning, in lower case and without punctuation.
SPELLINGS = _sets("""
    side.buy: buy bid compra b
    side.sell: sell ask venta s
    zone.ES: es spain espana ree
    zone.PT: pt portugal ren
    execution.NON: non none plain normal regular
    execution.IOC: ioc immediateorcancel
    execution.FOK: fok fillorkill
    execution.iceberg: ice iceberg
    contract_state.upcoming: upcoming pending scheduled
    contract_state.trading: trading open abierto
    contract_state.interrupted: interrupted halted suspended suspendido
    contract_state.finished: finished closed ended cerrado
    order_status.active: active open live activa
    order_status.inactive: inactive done closed finished inactiva
    order_status.hibernated: hibernated frozen suspended hibernada
    action.added: added new created
    action.modified: modified replaced amended
    action.cancelled: cancelled canceled deleted
    action.activated: activated reactivated thawed
    action.partly_filled: partfilled partlyfilled partiallyfilled partial
    action.filled: filled fullyfilled executed
    action.replenished: replenished reloaded refilled
    action.hibernated: hibernated froze frozen suspended
    action.cancelled_by_market: killed removed
    action.expired: expired
    action.rejected: rejected refused
    trade_state.annulled: annulled cancelled canceled cncl void voided recalled reversed anulada
    book_entry.removed: removed remove deleted delete del baja
    flag.yes: y yes s si t true 1
    flag.no: n no f false 0
""")

WRAPPERS = frozenset(
    ("data", "meta", "body", "payload", "result", "response", "item", "items", "list", "info")
)
_NO_PROSE = CONCEPTS["id"] | CONCEPTS["code"] | CONCEPTS["request"]
_WORDS = frozenset().union(WRAPPERS, *CONCEPTS.values())
_SHORTEST_ABBREVIATION = 4


@functools.lru_cache(maxsize=4096)
def _in_full(word: str) -> str:
    """`descr` gives a word that starts so, if all such words mean the same."""
    if word in _WORDS or len(word) < _SHORTEST_ABBREVIATION:
        return word
    longer = {each for each in _WORDS if each.startswith(word)}
    return min(longer) if longer and any(longer <= each for each in CONCEPTS.values()) else word


@functools.lru_cache(maxsize=4096)
def tokens(name: str) -> tuple[str, ...]:
    """`orderIDIni` gives order, id, ini."""
    return tuple(words(re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])", " ", name)))


def meaning(enumeration: str, value: object) -> str | None:
    word = "".join(words(str(value)))
    for key, spellings in SPELLINGS.items():
        group, _, name = key.partition(".")
        if group == enumeration and word in spellings:
            return name
    return None


def likeness(field: str, path: str, record: str = "") -> float:
    """How well a dotted path names a field. Zero is not at all."""
    last = tokens(path.rpartition(".")[2])
    if field in ("text", "name") and last and last[-1] in _NO_PROSE:
        return 0.0
    all_words, last_words = set(map(_in_full, tokens(path))), set(map(_in_full, last))
    best = 0.0
    for option in (FIELDS.get(f"{record}.{field}") or FIELDS.get(field, field)).split("|"):
        wanted = [CONCEPTS.get(concept, frozenset()) for concept in option.split()]
        if all(concept & all_words for concept in wanted):
            known = frozenset().union(*wanted)
            strays = len(all_words - known - WRAPPERS)
            score = 2 * len(wanted) + bool(known & last_words) - strays / 2 - path.count(".") / 10
            best = max(best, score, 0.1)
    return best
