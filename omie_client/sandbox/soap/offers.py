"""The services that take, show and cancel auction offers."""

import hashlib
import itertools
from collections import Counter
from typing import Any

from omie_client.sandbox import markup
from omie_client.sandbox.auctions import Auctions, StandingOffer, offer_reader, offer_rules
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import Element, Refusal, answer, children, leaves, tag, value, whole
from omie_client.sandbox.soap.envelope import Call, Reply

_RULE_CODES = {"simultaneous-files": "ENVIO-SIMULTANEO", "file-size": "MAXIMO-OFERTAS"}


class OfferServices:
    def __init__(self, context: Context, auctions: Auctions) -> None:
        self._context = context
        self._auctions = auctions
        self._ids = itertools.count(1)

    def admit(self, call: Call) -> Reply | None:
        """The reply to a file that the referee refuses whole."""
        call.request.details["offer_count"] = count = len(children(call.payload, "Oferta"))
        if finding := self._context.referee.judge_offer_file(call.request, count):
            return self._refuse_file(call, Refusal(_RULE_CODES[finding.rule], finding.text))
        return None

    def submit(self, call: Call) -> Reply:
        head = self._head(call)
        elements = children(call.payload, "Oferta")
        labels = [(value(e, "IdOferta", str), offer_reader.unit_of(e)) for e in elements]
        try:
            self._check_sender(call)
            if not elements:
                raise Refusal("FORMATO", "El fichero no contiene ofertas.")
            (label, uses), *_ = Counter(label for label, _ in labels).most_common(1)
            if uses > 1:
                raise Refusal("FORMATO", f"El IdOferta '{label[:40]}' está repetido.")
        except Refusal as refusal:
            return self._refuse_file(call, refusal)
        series, seen = [], []
        for element, (label, unit) in zip(elements, labels, strict=True):
            seen.append(entry := {"unit": unit, "digest": "", "repeated": False})
            result = self._enter(call, element, entry)
            series.append(tag("RespuestaSerie", leaves(IdOferta=label, IdUnidad=unit), result))
        call.request.details["offers"] = seen
        digests = "".join(sorted(str(entry["digest"]) for entry in seen))
        call.request.digest = hashlib.sha256(digests.encode()).hexdigest()[:32]
        errors = [str(entry["text"]) for entry in seen if not entry["accepted"]]
        correct = len(seen) - len(errors)
        text = f"Ofertas procesadas: {len(seen)}. Correctas: {correct}."
        summary = answer("ERRORES" if errors else "OK", text) + _counts(len(seen), correct)
        outcome = "ok" if not errors else "partial" if correct else "rejected"
        payload = tag("RespuestaOfertas", head, summary, *series)
        return Reply(payload, outcome=outcome, text=errors[0] if errors else "")

    def cancel(self, call: Call) -> Reply:
        head = self._head(call)
        self._check_sender(call)
        markup.child(call.payload, "ParametrosAnulacion")
        operation = call.request.operation
        # Everything is read first, so that a malformed message cancels nothing.
        items = [
            (
                value(item, "IdAnulacion", str),
                offer_reader.session_of(item, intraday=not operation.endswith("MD")),
                None if operation.endswith("Agente") else offer_reader.unit_of(item),
                value(item, "NuOferta", whole) if operation.endswith("Unidad") else None,
            )
            for item in children(call.payload, "ParametrosAnulacion")
        ]
        series, errors = [], []
        cancelled: list[dict[str, Any]] = call.request.details.setdefault("cancelled", [])
        for label, (session, day), unit, number in items:
            try:
                self._auctions.require_open(session, day)
                if not (offers := self._auctions.withdraw(session, day, unit, number)):
                    raise Refusal("SIN-OFERTA", "No existe ninguna oferta vigente que anular.")
                cancelled += map(_identity, offers)
                details = (tag("Detalle", leaves(IdUnidad=o.unit), _code(o)) for o in offers)
                result = "".join(details) + answer("OK", "Anulación realizada.")
            except Refusal as refusal:
                errors.append(refusal.text)
                result = answer(refusal.code, refusal.text)
            series.append(tag("RespuestaSerie", leaves(IdAnulacionRetirada=label), result))
        summary = answer("ERRORES" if errors else "OK", f"Anulaciones procesadas: {len(items)}.")
        outcome = "ok" if not errors else "partial" if cancelled else "rejected"
        payload = tag("RespuestaAnulacionRetiradaOfertas", head, summary, *series)
        return Reply(payload, outcome=outcome, text=errors[0] if errors else "")

    def read_back(self, call: Call) -> Reply:
        market = call.request.operation[-2:]
        markup.child(call.payload, "CodTransaccion")
        offers = []
        for wanted in children(call.payload, "CodTransaccion"):
            code = markup.attribute(wanted, "codigo", whole)
            version = markup.attribute(wanted, "version", whole) if wanted.get("version") else None
            offer = self._auctions.find(code, version)
            if offer is None or (offer.session == "MD") != (market == "MD"):
                raise Refusal("TRANSACCION", f"No existe la transacción {code} en el {market}.")
            offers.append(offer.xml.decode())
        head = self._stamp() + leaves(IdRemitente=self._context.agent)
        return Reply(tag(f"MensajeOfertas{market}", head, *offers))

    def _enter(self, call: Call, element: Element, entry: dict[str, Any]) -> str:
        offer = None
        try:
            offer = offer_reader.read(element, intraday=call.request.operation.endswith("MI"))
            entry |= _identity(offer) | {"digest": offer.digest}
            if offer.day is not None:
                slot = (offer.unit, offer.side, offer.number)
                auction = (offer.session, offer.day)
                entry["repeated"] = self._context.referee.offer_sent(auction, slot, offer.digest)
            offer_rules.check(offer, element)
            stored, entry["unchanged"] = self._auctions.store(offer, call.request.arrival)
        except Refusal as refusal:
            entry |= {"accepted": False, "code": refusal.code, "text": refusal.text}
            entry["digest"] = entry["digest"] or offer_reader.raw_digest(element)
            code = ""
            if self._auctions.codes_for_rejected:
                code = tag(
                    "CodTransaccion", codigo=self._auctions.register_rejected(offer), version=0
                )
            return code + answer(refusal.code, refusal.text)
        entry["accepted"] = True
        return _code(stored) + answer("OK", "Oferta aceptada.")

    def _check_sender(self, call: Call) -> None:
        if (sender := value(call.payload, "IdRemitente", str)) != self._context.agent:
            raise Refusal("REMITENTE", f"El certificado no es del agente {sender}.")

    def _refuse_file(self, call: Call, refusal: Refusal) -> Reply:
        content = self._head(call) + answer(refusal.code, refusal.text) + _counts(0, 0)
        return Reply(tag("RespuestaOfertas", content), outcome="rejected", text=refusal.text)

    def _stamp(self) -> str:
        return leaves(
            IdMensaje=f"SANDBOX-{next(self._ids)}", FechaMensaje=self._context.clock.now()
        )

    def _head(self, call: Call) -> str:
        version = markup.optional(call.payload, "VerMensaje", whole)
        return (
            self._stamp()
            + leaves(IdRemitente="OMIE", IdMensajeOrigen=value(call.payload, "IdMensaje", str))
            + ("" if version is None else leaves(VerMensajeOrigen=version))
            + leaves(IdRemitenteOrigen=value(call.payload, "IdRemitente", offer_reader.sender))
        )


def _identity(offer: StandingOffer) -> dict[str, Any]:
    return {name: getattr(offer, name) for name in ("session", "day", "unit", "side", "number")}


def _code(offer: StandingOffer) -> str:
    return tag("CodTransaccion", codigo=offer.code, version=offer.version)


def _counts(processed: int, correct: int) -> str:
    counts = leaves(NumOfertasProcesadas=processed, NumOfertasCorrectas=correct)
    return tag("ResumenOfertas", counts)
