"""The service that takes portfolio units' splits."""

import itertools
from datetime import date, timedelta
from decimal import Decimal
from typing import Any

from omie_client.market import calendar
from omie_client.sandbox import markup
from omie_client.sandbox.auctions import offer_reader
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import Element, Refusal, answer, children, leaves, tag, value, whole
from omie_client.sandbox.soap.envelope import Call, Reply

_GATE = timedelta(minutes=60)
_TICK = Decimal("0.1")
_MW_PER = {
    "UniEnergia": {"MWh": Decimal(4), "kWh": Decimal("0.004")},
    "UniPotencia": {"MW": Decimal(1), "kW": Decimal("0.001")},
}


class PortfolioServices:
    """Any unit may be a portfolio. The request's `details["splits"]` has what was read."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._ids = itertools.count(1)
        self._codes = itertools.count(5_000_001)
        self._standing: dict[tuple[str, date, int], tuple[int, int]] = {}

    def submit(self, call: Call) -> Reply:
        sender = value(call.payload, "IdRemitente", offer_reader.sender)
        head = leaves(
            IdMensaje=f"SANDBOX-MC-{next(self._ids)}",
            FechaMensaje=self._context.clock.now(),
            IdRemitente="OMIE",
            IdMensajeOrigen=value(call.payload, "IdMensaje", str),
            IdRemitenteOrigen=sender,
        )
        if sender != self._context.agent:
            text = f"El certificado no es del agente {sender}."
            return _reply(head + answer("REMITENTE", text) + _counts(0, 0), "rejected", text)
        # Everything is read first, so that a malformed message stores nothing.
        markup.child(call.payload, "DesagregacionMC")
        items = children(call.payload, "DesagregacionMC")
        labels = [value(item, "IdDesagregacion", str) for item in items]
        call.request.details["splits"] = splits = [_read(item) for item in items]
        series, errors = [], []
        for label, split in zip(labels, splits, strict=True):
            try:
                self._check(split, call)
                result = self._store(split) + answer("OK", "Desagregación aceptada.")
                split["accepted"] = True
            except Refusal as refusal:
                errors.append(refusal.text)
                result = answer(refusal.code, refusal.text)
            names = leaves(IdDesagregacion=label, IdUnidad=split["portfolio"])
            series.append(tag("RespuestaSerie", names, result))
        correct = len(splits) - len(errors)
        summary = answer("ERRORES" if errors else "OK", f"Desagregaciones correctas: {correct}.")
        content = "".join((head, summary, _counts(len(splits), correct), *series))
        outcome = "ok" if not errors else "partial" if correct else "rejected"
        return _reply(content, outcome, errors[0] if errors else "")

    def _check(self, split: dict[str, Any], call: Call) -> None:
        day, period = split["day"], split["period"]
        if not 1 <= period <= calendar.period_count(day, calendar.QUARTER_HOUR):
            raise Refusal("PERIODO", f"No existe el periodo {period} del día {day}.")
        start = calendar.period_start(day, period, calendar.QUARTER_HOUR)
        if call.request.arrival >= start - _GATE:
            raise Refusal("CERRADO", f"El contrato del periodo {period} está cerrado.")
        if split["portfolio"] in split["quantities_mw"]:
            raise Refusal("UNIDAD", "Una unidad porfolio no se desagrega en sí misma.")
        if any(mw % _TICK for mw in split["quantities_mw"].values()):
            raise Refusal("CANTIDAD", "La potencia debe ser múltiplo de 0,1 MW.")

    def _store(self, split: dict[str, Any]) -> str:
        key = split["portfolio"], split["day"], split["period"]
        code, version = self._standing.get(key) or (next(self._codes), 0)
        self._standing[key] = code, version = code, min(version + 1, 999)
        return tag("CodTransaccion", codigo=code, version=version)


def _read(item: Element) -> dict[str, Any]:
    period = markup.child(item, "Periodo")
    markup.child(item, "Detalle")
    factor, details = _mw_per_unit(item), children(item, "Detalle")
    shares = {
        offer_reader.unit_of(each): value(each, "Ctn", markup.decimal) * factor for each in details
    }
    if len(shares) < len(details):
        raise Refusal("FORMATO", "Una unidad de oferta está repetida en una desagregación.")
    return {
        "portfolio": offer_reader.unit_of(item),
        "day": markup.attribute(period, "fecha", markup.day),
        "period": markup.attribute(period, "num", whole),
        "quantities_mw": shares,
        "comment": markup.optional(item, "Comentario", str) or "",
        "accepted": False,
    }


def _mw_per_unit(item: Element) -> Decimal:
    for name, factors in _MW_PER.items():
        if (unit := markup.optional(item, name, str)) is not None:
            if unit not in factors:
                raise Refusal("FORMATO", f"El valor '{unit[:40]}' no es válido en {name}.")
            return factors[unit]
    return _MW_PER["UniEnergia"]["MWh"]


def _counts(processed: int, correct: int) -> str:
    counts = leaves(NumDesagregacionesProcesadas=processed, NumDesagregacionesCorrectas=correct)
    return tag("ResumenDesagregaciones", counts)


def _reply(content: str, outcome: str, text: str) -> Reply:
    return Reply(tag("RespuestaDesagregacionesMC", content), outcome=outcome, text=text)
