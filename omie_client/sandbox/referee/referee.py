"""The referee: judges each request as it arrives, and keeps the record."""

import threading
from collections.abc import Callable, Hashable, Mapping
from datetime import date
from typing import Any

from omie_client.clock import Clock
from omie_client.sandbox.limits import Limits, MinimumTime
from omie_client.sandbox.referee import exclusions
from omie_client.sandbox.referee.action_rate import ActionWindow
from omie_client.sandbox.referee.indicators import (
    Auction,
    ContractId,
    OfferCounts,
    OrderCounts,
    Ratio,
    Violation,
)
from omie_client.sandbox.referee.minimum_times import Arrivals
from omie_client.sandbox.referee.records import Event, Finding, Request


class Referee:
    """Any thread may read it. The servers call `arrive`, a `judge_*` method, then `replied`."""

    def __init__(self, clock: Clock, limits: Limits, agent: str = "") -> None:
        self._agent = agent
        self._clock = clock
        self._limits = limits
        self._lock = threading.RLock()
        self._requests: list[Request] = []
        self._findings: list[Finding] = []
        self._events: list[Event] = []
        self._listeners: list[Callable[[Finding], None]] = []
        self._arrivals = Arrivals()
        self._actions = ActionWindow()
        self._offers = OfferCounts()
        self._orders: dict[str | None, OrderCounts] = {None: OrderCounts()}
        self._file_in_flight: Request | None = None
        limits.on_change(self._limit_changed)

    @property
    def infringements(self) -> list[Finding]:
        """Every breach of a real-time rule so far. The indicators are in `violations`."""
        return self._findings.copy()

    @property
    def requests(self) -> list[Request]:
        """Every request so far, in order of arrival."""
        return self._requests.copy()

    @property
    def events(self) -> list[Event]:
        return self._events.copy()

    def requests_for(self, name: int | str) -> list[Request]:
        """The requests with this query code, SOAP operation or MIC message type."""
        names = {str(name), f"Servicio{name}"}
        return [each for each in self.requests if each.key in names or each.operation in names]

    def poras(self) -> dict[Auction, Ratio]:
        """By session (MD, IDA1, IDA2 or IDA3) and delivery day."""
        with self._lock:
            return self._offers.poras()

    def ruc(self, agent: str | None = None) -> dict[tuple[str, ContractId], Ratio]:
        """By unit and contract, for the login's agent or one that it represents."""
        with self._lock:
            return self._orders_of(agent).ruc()

    def rad(self, agent: str | None = None) -> dict[date, Ratio]:
        """By traded day, for the login's agent or one that it represents."""
        with self._lock:
            return self._orders_of(agent).rad()

    def violations(
        self, *, ruc: float = 100, rad: float = 100, poras: float | None = None
    ) -> list[Violation]:
        """The indicators above these thresholds, were every contract and session to end now."""
        tables: list[tuple[str, Mapping[Any, Ratio], float | None, str | None]] = []
        with self._lock:
            for agent, counts in self._orders.items():
                tables += [("RUC", counts.ruc(), ruc, agent), ("RAD", counts.rad(), rad, agent)]
        tables.append(("PORAS", self.poras(), poras, None))
        return [
            Violation(indicator, key, ratio.value, threshold, agent)
            for indicator, table, threshold, agent in tables
            for key, ratio in table.items()
            if threshold is not None and ratio.value > threshold
        ]

    def on_infringement(self, listener: Callable[[Finding], None]) -> None:
        """Call `listener` on the sandbox's thread for each new infringement."""
        self._listeners.append(listener)

    def note(self, kind: str, key: str = "", **details: Any) -> None:
        """Add an event to the record."""
        self._events.append(Event(kind, key, self._clock.now(), self._clock.monotonic(), details))

    def arrive(
        self,
        api: str,
        operation: str,
        certificate: str,
        *,
        key: str = "",
        digest: str = "",
        fault: str = "",
        **details: Any,
    ) -> Request:
        with self._lock:
            request = Request(
                number=len(self._requests) + 1,
                api=api,
                operation=operation,
                key=key or operation,
                certificate=certificate,
                digest=digest,
                arrival=self._clock.now(),
                arrival_seconds=self._clock.monotonic(),
                fault=fault,
                details=details,
            )
            self._requests.append(request)
        return request

    def replied(self, request: Request, outcome: str = "ok", text: str = "") -> None:
        """The server is done with a request. An infringement keeps that outcome."""
        request.reply_seconds = self._clock.monotonic()
        if request.outcome == "pending":
            request.outcome, request.text = outcome, text
        if self._file_in_flight is request:
            self._file_in_flight = None

    def refused_later(self, request: Request, outcome: str, text: str) -> None:
        """The server acknowledged a request, and has now refused it or a part of it."""
        request.outcome, request.text = outcome, text

    def judge_query(self, request: Request, code: int) -> Finding | None:
        limit = self._limits.minimum_time(code) or MinimumTime(0, 0)
        request.limit_seconds = max(limit.per_certificate_seconds, limit.per_agent_seconds)
        counts = (
            ("certificado", (code, request.certificate), limit.per_certificate_seconds),
            ("agente", code, limit.per_agent_seconds),
        )
        early = [
            _too_soon(f"consultas {code} por {scope}", minimum, gap)
            for scope, key, minimum in counts
            if (gap := self._arrivals.too_soon(key, request.arrival_seconds, minimum)) is not None
        ]
        if window := exclusions.in_force(self._limits.exclusions(code), request.arrival):
            text = f"Consulta {code} en periodo de exclusión, de {window.start} a {window.end}."
            return self._find("exclusion", request, text)
        return self._find("minimum-time", request, early[0]) if early else None

    def judge_offer_file(self, request: Request, offers: int) -> Finding | None:
        if self._file_in_flight is not None:
            text = (
                "No se admite el envío simultáneo de ficheros de ofertas: el anterior aún no "
                "tiene respuesta. No se ha procesado ninguna oferta."
            )
            return self._find("simultaneous-files", request, text)
        self._file_in_flight = request
        request.details["offers_per_file"] = most = self._limits.offers_per_file
        if offers > most:
            text = (
                f"El fichero supera el número máximo de ofertas ({most}). "
                "No se ha procesado ninguna oferta."
            )
            return self._find("file-size", request, text)
        return None

    def judge_message(self, request: Request, actions: int = 0) -> Finding | None:
        """A MIC request, with the number of orders that it inserts, modifies or cancels."""
        now = request.arrival_seconds
        request.limit_seconds = minimum = self._limits.mic_minimum_time(request.key)
        gap = self._arrivals.too_soon((request.key, request.certificate), now, minimum)
        if gap is not None:
            text = _too_soon(f"mensajes {request.key}", minimum, gap)
            return self._find("minimum-time", request, text)
        rate = self._limits.action_rate
        if actions and rate and not self._actions.admits(actions, now, rate):
            text = f"Se supera el máximo ratio de acciones: {rate.actions} en {rate.seconds:g} s."
            return self._find("action-rate", request, text)
        return None

    def bad_signature(self, request: Request, reason: str) -> Finding:
        return self._find("signature", request, f"La firma del mensaje no es válida: {reason}.")

    def offer_sent(self, auction: Auction, slot: Hashable, digest: str) -> bool:
        """Count an offer, valid or not, and say whether it is a repeat."""
        with self._lock:
            return self._offers.add(auction, slot, digest)

    def order_sent(
        self, order_id: int, unit: str, contract: ContractId, day: date, agent: str | None = None
    ) -> None:
        """Count each id given to an order, new, modified or reactivated, for whoever owns it."""
        with self._lock:
            self._orders.setdefault(agent, OrderCounts()).sent(order_id, unit, contract, day)

    def order_matched(self, order_id: int) -> None:
        """Count an order as matched. Further trades of it, and others' orders, add nothing."""
        with self._lock:
            for counts in self._orders.values():
                counts.matched(order_id)

    def _orders_of(self, agent: str | None) -> OrderCounts:
        return self._orders.get(None if agent == self._agent else agent, OrderCounts())

    def _find(self, rule: str, request: Request, text: str) -> Finding:
        request.outcome, request.text = "infringement", text
        finding = Finding(
            rule, request.api, request.key, request.certificate, request.arrival, text,
            request.number,
        )  # fmt: skip
        self._findings.append(finding)
        for listener in self._listeners:
            listener(finding)
        return finding

    def _limit_changed(self, limit: str, key: str, before: object, after: object) -> None:
        self.note("limit-changed", key, limit=limit, before=before, after=after)


def _too_soon(what: str, minimum: float, gap: float) -> str:
    return (
        f"No se ha respetado el tiempo mínimo entre {what}: {minimum * 1000:.0f} ms "
        f"(han pasado {int(gap * 1000)} ms)."
    )
