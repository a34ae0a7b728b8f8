"""The offers that stand, and the sessions that take them."""

import itertools
import threading
from collections import defaultdict, deque
from dataclasses import replace
from datetime import date, datetime
from decimal import Decimal

from omie_client.market import calendar
from omie_client.market.calendar import Session, parse_day
from omie_client.sandbox.auctions.files import Files
from omie_client.sandbox.auctions.offer_reader import StandingOffer
from omie_client.sandbox.auctions.queries import Queries
from omie_client.sandbox.auctions.results import Results
from omie_client.sandbox.context import Context
from omie_client.sandbox.markup import Refusal

_Auction = tuple[Session, date | None]
_LAST_VERSION = 999


class Auctions:
    """Any unit and any delivery day is accepted, until a method here says otherwise.

    With `enforce_gates`, sessions open and close by the market's clock. An offer file takes
    `processing_seconds` of real time at least, so that files sent together do overlap.
    With `codes_for_rejected`, a rejected offer gets a transaction code too. A request of more
    than `max_request_bytes` is refused unread, with HTTP 413.
    """

    def __init__(self, context: Context, seed: int = 0) -> None:
        self.enforce_gates = False
        self.processing_seconds = 0.02
        self.codes_for_rejected = False
        self.max_request_bytes: int | None = None
        self.refusals: deque[tuple[int, int]] = deque()
        self.results = Results(context, self.effective, seed)
        self.files = Files(context, self.results)
        self.queries = Queries(context.clock)
        self._context = context
        self._lock = threading.Lock()
        self._standing: defaultdict[_Auction, dict[tuple[str, int | None], StandingOffer]]
        self._standing = defaultdict(dict)
        self._history: list[StandingOffer] = []
        self._versions: defaultdict[int, list[StandingOffer]] = defaultdict(list)
        self._codes = itertools.count(1_000_001)
        self._forced: dict[_Auction, bool] = {}
        self._rejected_units: dict[str, str] = {}
        self._unit_power: dict[str, Decimal] = {}
        self._messages: list[tuple[datetime, str]] = []

    def standing(
        self, session: Session | str | None = None, day: date | str | None = None
    ) -> list[StandingOffer]:
        """The offers in force: all, or those of a session or a day."""
        wanted_session = None if session is None else Session.parse(session)
        wanted_day = None if day is None else parse_day(day)
        with self._lock:
            return [
                offer
                for (its_session, its_day), offers in self._standing.items()
                if wanted_session in (None, its_session) and wanted_day in (None, its_day)
                for offer in offers.values()
            ]

    def effective(self, session: Session, day: date) -> list[StandingOffer]:
        """What a session clears: its offers, and the default ones of units that sent none."""
        with self._lock:
            return list((self._standing[session, None] | self._standing[session, day]).values())

    @property
    def history(self) -> list[StandingOffer]:
        """Every offer that was accepted, in order."""
        return self._history.copy()

    @property
    def messages(self) -> list[tuple[datetime, str]]:
        return self._messages.copy()

    def post_message(self, text: str) -> None:
        """Add a notice, cut to 1,024 characters, to the market's active messages."""
        self._messages.append((self._context.clock.now(), text[:1024]))

    def retry_after(self, seconds: int, *, status: int = 429) -> None:
        """Refuse the next SOAP request unread, with this HTTP status and a Retry-After."""
        self.refusals.append((status, seconds))

    def close_session(self, session: Session | str, day: date | str) -> None:
        self._force(session, day, is_open=False)

    def open_session(self, session: Session | str, day: date | str) -> None:
        """Keep a session open whatever the time, as OMIE may after an incident."""
        self._force(session, day, is_open=True)

    def reject_unit(self, unit: str, text: str = "La unidad no está habilitada.") -> None:
        self._rejected_units[unit] = text

    def accept_unit(self, unit: str) -> None:
        self._rejected_units.pop(unit, None)

    def set_unit_power(self, unit: str, power_mw: Decimal | float) -> None:
        """Reject this unit's offers that exceed `power_mw` in any period."""
        self._unit_power[unit] = Decimal(str(power_mw))

    def unit_powers(self) -> dict[str, Decimal]:
        return self._unit_power.copy()

    def withdraw(
        self,
        session: Session | str,
        day: date | str,
        unit: str | None = None,
        number: int | None = None,
    ) -> list[StandingOffer]:
        """Remove and return offers, as a colleague could on OMIE's web page."""
        with self._lock:
            offers = self._standing[Session.parse(session), parse_day(day)]
            slots = [s for s in offers if unit in (None, s[0]) and number in (None, s[1])]
            return [offers.pop(slot) for slot in slots]

    def find(self, code: int, version: int | None = None) -> StandingOffer | None:
        """An offer by its transaction code: one version, or the last."""
        versions = self._versions.get(code, [])
        index = len(versions) - 1 if version is None else version
        return versions[index] if 0 <= index < len(versions) else None

    def is_open(
        self,
        session: Session,
        day: date,
        moment: datetime | None = None,
        *,
        by_calendar: bool = False,
    ) -> bool:
        if (forced := self._forced.get((session, day))) is not None:
            return forced
        if not (self.enforce_gates or by_calendar):
            return True
        moment, closes = moment or self._context.clock.now(), calendar.gate_closure(session, day)
        return moment < closes and (session is Session.MD or moment >= closes - calendar.HOUR)

    def require_open(self, session: Session, day: date, moment: datetime | None = None) -> None:
        if not self.is_open(session, day, moment):
            raise Refusal("SESION-CERRADA", f"La sesión {session} del {day} no está abierta.")

    def store(self, offer: StandingOffer, arrival: datetime) -> tuple[StandingOffer, bool]:
        """For the server: enter a valid offer, and say whether the same one already stood."""
        if offer.day is not None:
            self.require_open(offer.session, offer.day, arrival)
        if (text := self._rejected_units.get(offer.unit)) is not None:
            raise Refusal("UNIDAD", text)
        self._check_power(offer)
        with self._lock:
            offers = self._standing[offer.session, offer.day]
            before = offers.get((offer.unit, offer.number))
            if before and before.version < _LAST_VERSION:
                stored = replace(offer, code=before.code, version=before.version + 1)
            else:
                stored = replace(offer, code=next(self._codes))
            offers[offer.unit, offer.number] = stored
            self._versions[stored.code].append(stored)
            self._history.append(stored)
        return stored, before is not None and before.digest == offer.digest

    def register_rejected(self, offer: StandingOffer | None) -> int:
        """For the server: a new code for a rejected offer, to read it back by if it was legible."""
        with self._lock:
            code = next(self._codes)
            if offer:
                self._versions[code].append(replace(offer, code=code))
        return code

    def _check_power(self, offer: StandingOffer) -> None:
        if (most := self._unit_power.get(offer.unit)) is None:
            return
        for period, steps in itertools.groupby(offer.steps, lambda step: step.period):
            if sum(step.quantity_mw for step in steps) > most:
                text = f"Periodo {period}: se supera la potencia de la unidad, {most} MW."
                raise Refusal("POTENCIA-UNIDAD", text)

    def _force(self, session: Session | str, day: date | str, *, is_open: bool) -> None:
        session, day = Session.parse(session), parse_day(day)
        self._forced[session, day] = is_open
        self._context.referee.note(f"session-{'opened' if is_open else 'closed'}", session, day=day)
