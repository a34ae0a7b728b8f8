"""A second dialect, which differs wherever the first one assumes.

A shape maps each default field to a dotted path. A field may also name the enumeration of its
value, or the shape of the record or records that it holds.
"""

from typing import Any

from omie_client.sandbox.amqp.frames import Message
from omie_client.sandbox.mic.dialect import Broadcast, Dialect, encode
from omie_client.sandbox.mic.documents import Document
from omie_client.sandbox.mic.model import Refusal


def _table(text: str) -> dict[str, str]:
    return dict(pair.split("=") for pair in text.split())


ENUMERATIONS = {
    "side": _table("C=BID V=ASK"),
    "status": _table("ACTI=OPEN IACT=DONE HIBE=FROZEN"),
    "action": _table(
        "UADD=ADDED UMOD=REPLACED UDEL=CANCELLED UACT=THAWED PEXE=PART_FILLED FEXE=FILLED "
        "IADD=RELOADED SHIB=FROZE SDEL=KILLED SEXP=EXPIRED SREJ=REFUSED ADEL=REMOVED"
    ),
    "execution": _table("NON=Plain IOC=ImmediateOrCancel FOK=FillOrKill ICE=Iceberg"),
    "validity": _table("GFS=GoodForSession GTD=GoodTillDate"),
    "basket": _table("None=None Valid=AllValid Linked=AllOrNone"),
    "phase": _table("UPC=PENDING TRADE=OPEN INT=HALTED FIN=CLOSED"),
    "outcome": _table("OK=ACCEPTED ERROR=FAILED"),
    "code": _table(
        "OK=E000 MINIMUM_TIME=E429 ACTION_RATE=E430 BAD_SIGNATURE=E401 BAD_REQUEST=E400 "
        "UNKNOWN_TYPE=E405 ORDER_NOT_FOUND=E404 CONTRACT_NOT_FOUND=E410 CONTRACT_NOT_OPEN=E411 "
        "INVALID_ORDER=E422 UNIT_POWER=E423 OPERATING_LIMIT=E424 INTERNAL=E500"
    ),
}
BROADCAST_TYPES = _table(
    "OrderReport=OwnOrders TradeReport=OwnDeals Heartbeat=Alive BookUpdate=DepthDelta "
    "ContractUpdate=Products Notice=Bulletin BookSnapshot=DepthImage"
)

_OPTIONS = (
    "execution=restriction.kind:execution peakQty=restriction.peak peakPrcDelta=restriction.step "
    "validity=expiry.kind:validity validityDate=expiry.at"
)
_ORDERS = "sequence=meta.seq orders=data.items:Order"
_TRADES = "sequence=meta.seq trades=data.items:Trade"
_BOOK = (
    "contractID=data.product.id zone=data.product.area revision=data.version "
    "entries=data.depth.rows:Entry"
)
_SHAPES = {
    "Order": "orderID=ids.current orderIDIni=ids.first orderIDOrig=ids.previous message=clientRef "
    "agentID=owner.agent unit=owner.unit zone=product.area contractID=product.id "
    "type=direction:side status=life.state:status action=life.last:action revision=life.version "
    "timestamp=life.at text=life.remark prc=terms.price qtyIni=terms.original qty=terms.open "
    f"qtyShown=terms.visible {_OPTIONS}",
    "Trade": "tradeID=dealId contractID=product.id zone=product.area unit=owner.unit "
    "type=direction:side orderID=ids.own buyOrderID=ids.bid sellOrderID=ids.ask prc=terms.price "
    "qty=terms.quantity timestamp=at state=state",
    "Contract": "contractID=id name=label deliveryStart=delivery.from deliveryEnd=delivery.to "
    "tradingStart=session.from tradingEnd=session.to state=session.phase:phase",
    "Book": "contractID=product.id zone=product.area revision=version entries=depth.rows:Entry",
    "Entry": "orderID=id type=direction:side prc=terms.price qty=terms.quantity",
    "Unit": "unit=code zone=area maxPower=capacity.mw agentID=owner",
    "Agent": "agentID=code name=label",
    "MinimumTime": "messageType=request minimumTime=interval.ms",
    "Message": "messageID=id timestamp=at text=content.text",
    "Status": "responseStatus=result.outcome:outcome responseCode=result.reason.code:code "
    "responseText=result.reason.detail clientMessageType=result.request",
    "UserInfo": "agentID=data.agent user=data.login units=data.portfolio:Unit",
    "MarketInfo": "zone=data.area contracts=data.products:Contract books=data.depths:Book",
    "ContractInfo": "contract=data.product:Contract book=data.depth:Book",
    "OrderInfo": "order=data.item:Order",
    "OrderList": _ORDERS,
    "TradeList": _TRADES,
    "AgentOrderLimits": "minPrc=data.price.low maxPrc=data.price.high minQty=data.quantity.low "
    "maxQty=data.quantity.high",
    "ServerDateTime": "dateTime=data.now",
    "ReprList": "agents=data.items:Agent",
    "OpLimitDetails": "agentID=data.agent limit=data.credit.total used=data.credit.spent "
    "available=data.credit.left",
    "ContractRefPrice": "contractID=data.product.id zone=data.product.area prc=data.price",
    "MinimumTimeList": "minimumTimes=data.items:MinimumTime",
    "ActiveMsgList": "messages=data.items:Message",
    "OrderReport": _ORDERS,
    "TradeReport": _TRADES,
    "Heartbeat": "sequence=meta.seq timestamp=meta.at",
    "BookUpdate": _BOOK,
    "BookSnapshot": _BOOK,
    "ContractUpdate": "contracts=data.items:Contract",
    "Notice": "messageID=data.id timestamp=data.at text=data.content.text",
    "NewOrder": "orders=orders:NewItem complexCondition=complexCondition:basket",
    "NewItem": "agentID=agentID message=message zone=zone unit=unit contractID=contractID "
    f"type=type prc=prc qty=qty {_OPTIONS}",
    "ModifyOrder": "orderID=target.id agentID=agent message=clientRef prc=terms.price "
    f"qty=terms.quantity {_OPTIONS}",
    "CancelOrder": "orders=batch.targets:Target",
    "ActivateOrder": "orders=batch.targets:Target",
    "Target": "orderID=id",
}
SHAPES = {
    name: [
        (field, target.partition(":")[0].split("."), target.partition(":")[2])
        for field, target in _table(text).items()
    ]
    for name, text in _SHAPES.items()
}


def _write(shape: str, value: Any) -> Any:
    if shape in ENUMERATIONS:
        return ENUMERATIONS[shape].get(value, value)
    if isinstance(value, list):
        return [_write(shape, item) for item in value]
    written: Document = {}
    for field, path, inner in SHAPES[shape]:
        if field not in value:
            continue
        parent = written
        for name in path[:-1]:
            parent = parent.setdefault(name, {})
        parent[path[-1]] = _write(inner, value[field]) if inner else value[field]
    return written


def _read(shape: str, value: Any) -> Any:
    if shape in ENUMERATIONS:
        for default, spelling in ENUMERATIONS[shape].items():
            if value == spelling:
                return default
        raise Refusal("BAD_REQUEST", f"{value!r} is not a value of {shape}.")
    if not isinstance(value, dict):
        raise Refusal("BAD_REQUEST", f"{shape} is not an object.")
    # Ignoring a field would turn an IOC in the wrong dialect into an order that rests.
    if unknown := value.keys() - {path[0] for _, path, _ in SHAPES[shape]} - {"iat"}:
        raise Refusal("BAD_REQUEST", f"{shape} has no field {', '.join(sorted(unknown))}.")
    document = {}
    for field, path, inner in SHAPES[shape]:
        found: Any = value
        for name in path:
            found = found.get(name) if isinstance(found, dict) else None
        if inner and isinstance(found, list):
            document[field] = [_read(inner, item) for item in found]
        elif found is not None:
            document[field] = _read(inner, found) if inner else found
    return document


class AlternativeDialect(Dialect):
    broadcast_exchange = "market.feed"
    public_key = "all.market"
    private_key = "member.{agent}.private"
    x5c_forms = ("der",)

    def request(self, kind: str, claims: object) -> object:
        return _read(kind, claims)

    def reply(self, kind: str, shape: str, document: Document) -> tuple[str, Document]:
        return "Result" if shape == "Status" else f"{kind}Resp", _write(shape, document)

    def broadcast(self, key: str, batch: list[Broadcast]) -> Message:
        [(kind, document, _)] = batch
        return encode(self.broadcast_exchange, key, BROADCAST_TYPES[kind], _write(kind, document))


class AlternativeQueueDialect(AlternativeDialect):
    """The same, with a queue that the venue keeps for each user as the only source."""

    named_queue = "feed.{user}"
