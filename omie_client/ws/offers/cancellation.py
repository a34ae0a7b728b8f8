"""Cancels offers. It goes first in the lane, is never held back, and needs no store."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import date
from functools import partial
from typing import Any

from omie_client.errors import InvalidInput, NeverSent, OmieError
from omie_client.formats.offer_xml import write_cancellation
from omie_client.formats.words import words
from omie_client.governor import NothingToSend, Outcome, Permit, Purpose, Request, Result
from omie_client.governor.offers import file_size, ledger, reconciliation
from omie_client.governor.offers.offline_cancellations import Stage
from omie_client.market.calendar import Session
from omie_client.market.checks import is_unit_code
from omie_client.market.offers import Offer
from omie_client.store import Transaction
from omie_client.ws.offers.failures import failed
from omie_client.ws.offers.lane import Lane
from omie_client.ws.offers.receipts import OfferResult, OfferStatus
from omie_client.ws.offers.replies import Cancelled, judge_cancellations

Target = tuple[str, int | None]
EVERYTHING: Target = ("*", None)

_NOTED = (
    "The store was down, so this cancellation may never reach it. This user's processes on this "
    "host will still send the same offers again; elsewhere, submit them with force."
)
_NOT_NOTED = (
    "The store was down, so this cancellation may never reach it, and no note could be left on "
    "this host. To submit the same offers again, use force."
)


def targets_of(offers: Any, session: Session) -> list[Target]:
    """Units and numbers from unit codes, (unit, number) pairs and offers."""
    pair = isinstance(offers, tuple) and len(offers) == 2 and isinstance(offers[1], int)
    one = pair or isinstance(offers, str) or not isinstance(offers, Iterable)
    targets: dict[Target, None] = {}
    problems = []
    for item in [offers] if one else offers:
        match item:
            case Offer(unit=unit, number=number) | (str(unit), int(number)):
                pass
            case str(unit) | (str(unit), None) if session is Session.MD:
                number = 1
            case _:
                wanted = "a unit's code" if session is Session.MD else "a (unit, number) pair"
                problems.append(f"{item!r:.60} is neither {wanted} nor an Offer.")
                continue
        if not is_unit_code(unit.strip()) or number < 0:
            problems.append(f"{unit!r:.60} is no unit's code in capitals, or its number is wrong.")
        targets[unit.strip(), None if session is Session.MD else int(number)] = None
    if problems:
        raise InvalidInput("Nothing was cancelled.", problems=problems)
    return list(targets)


class Cancellation:
    """`targets` is `[EVERYTHING]` for all of the agent's offers in an intraday auction."""

    def __init__(self, lane: Lane, session: Session, day: date, targets: list[Target]) -> None:
        self.cause: OmieError | None = None
        self.warnings: set[str] = set()
        self._lane, self._session, self._day = lane, session, day
        self._settings = lane.governor.settings
        self._whole = targets == [EVERYTHING]
        self._waiting = list(targets)
        self._results = {target: [_unsent(target)] for target in targets}
        self._size = self._settings.max_offers_per_file
        scope = "MIAgente" if self._whole else "MIUnidad"
        self.operation = f"AnulacionOfertas{'MD' if session is Session.MD else scope}"

    @property
    def results(self) -> list[OfferResult]:
        return [result for each in self._results.values() for result in each]

    def key_of(self, target: Target) -> str:
        if target == EVERYTHING:
            return ledger.auction_key(self._session, self._day)
        return ledger.slot_key(self._session, self._day, *target)

    async def run(self, *, sweeping: bool) -> None:
        """When `sweeping`, to find that nothing stood is as good as to cancel it."""
        while targets := self._waiting[: self._size]:
            try:
                answers = await self._lane.persist(partial(self._attempt, targets))
            except NothingToSend as smaller:
                self._size = smaller.args[0]
                continue
            except OmieError as error:
                self.cause = error
                if file_size.is_refusal(error) and len(targets) > 1:
                    self._size = file_size.smaller(len(targets), getattr(error, "text", ""))
                    continue
                stranded = self._waiting if isinstance(error, NeverSent) else targets
                self._fail(targets := stranded.copy(), error)
            else:
                for target, answer in zip(targets, answers, strict=True):
                    self._results[target] = self._judged(target, answer, sweeping)
            del self._waiting[: len(targets)]

    async def _attempt(self, targets: list[Target]) -> list[Cancelled]:
        named = [] if self._whole else [{"unit": unit, "number": n} for unit, n in targets]
        detail = {"session": self._session, "day": self._day, "offers": named}
        request = Request("ws", self.operation, Purpose.CANCEL, detail, lane=True)

        def admit(tx: Transaction) -> None:
            if (size := file_size.in_force(tx, self._size)) < len(targets):
                raise NothingToSend(size)
            self._lane.catch_up(tx)
            self._lane.lineage.advance(tx)
            emptied = dict.fromkeys(self._slots(tx, targets), "")
            ledger.mark(tx, emptied, request.id, self._lane.late_seconds)

        transmit, settle = partial(self._transmit, targets), partial(self._settle, targets)
        return await self._lane.governor.perform(request, transmit, admit=admit, settle=settle)

    async def _transmit(self, targets: list[Target], permit: Permit[None]) -> list[Cancelled]:
        for target in targets:
            sent = replace(
                _unsent(target), status=OfferStatus.UNKNOWN, request_id=permit.request.id
            )
            self._results[target] = [sent]
        write = partial(
            write_cancellation,
            self._session,
            self._day,
            None if self._whole else targets,
            message_id=permit.request.id,
            agent=self._settings.agent,
            now=permit.clock.now(),
        )
        judge = partial(judge_cancellations, len(targets), self._nothing_stood)
        self._leave_note(permit, "begun")
        try:
            answers = await self._lane.send(permit, write, judge)
        except OmieError as error:
            self._fail(targets, error)
            raise
        finally:
            self._leave_note(permit, "lost" if permit.answered_at is None else "ended")
        permit.detail["answers"] = [answer._asdict() for answer in answers]
        return answers

    def _leave_note(self, permit: Permit[None], stage: Stage) -> None:
        if not permit.recorded:
            left = self._lane.notes.leave(self._session, self._day, permit.request.id, stage)
            self.warnings.add(_NOTED if left else _NOT_NOTED)

    def _settle(
        self, targets: list[Target], tx: Transaction, result: Result[None, list[Cancelled]]
    ) -> None:
        request_id, slots = result.permit.request.id, self._slots(tx, targets)
        if not result.permit.recorded:
            self._lane.notes.cover(tx, self._session, self._day, request_id)
        if result.outcome is Outcome.UNKNOWN:
            late = self._lane.late_seconds_of(result.permit)
            ledger.note_unsure(tx, slots, request_id, lost=True, late_seconds=late)
        elif result.value is None:
            # Even a refusal may mean that the offer is not there any more.
            if result.outcome is Outcome.REJECTED:
                ledger.note_unsure(tx, slots, request_id, lost=False)
            else:
                ledger.note_untouched(tx, slots, request_id)
        else:
            answers = result.value * len(slots) if self._whole else result.value
            gone = {
                slot: None
                for slot, answer in zip(slots, answers, strict=True)
                if answer.removed or self._nothing_stood(answer)
            }
            ledger.note_unsure(tx, set(slots).difference(gone), request_id, lost=False)
            if ledger.note_changed(tx, gone, request_id):
                reconciliation.settle_superseded(tx)

    def _slots(self, tx: Transaction, targets: list[Target]) -> list[str]:
        known = ledger.of_auction(tx, self._session, self._day) if self._whole else ()
        return [*map(self.key_of, targets), *known]

    def _judged(self, target: Target, answer: Cancelled, sweeping: bool) -> list[OfferResult]:
        result = replace(self._results[target][0], code=answer.code, text=answer.text)
        if answer.removed:
            return [
                replace(result, unit=unit, status=OfferStatus.CANCELLED, transaction=transaction)
                for unit, transaction in answer.removed
            ]
        if self._nothing_stood(answer):
            return [] if sweeping else [replace(result, status=OfferStatus.REJECTED)]
        if answer.success_code:
            text = f"The reply names no cancelled offer. {answer.text}".strip()
            return [replace(result, status=OfferStatus.UNKNOWN, text=text)]
        return [replace(result, status=OfferStatus.REJECTED)]

    def _nothing_stood(self, answer: Cancelled) -> bool:
        said = f" {' '.join(words(f'{answer.code} {answer.text}'))} "
        phrases = map(words, self._settings.nothing_to_cancel_wording)
        return any(f" {' '.join(phrase)} " in said for phrase in phrases if phrase)

    def _fail(self, targets: list[Target], error: OmieError) -> None:
        for target in targets:
            self._results[target] = [failed(self._results[target][0], error)]


def _unsent(target: Target) -> OfferResult:
    text = "The call ended before its answer."
    return OfferResult(target[0], None, target[1], OfferStatus.NEVER_SENT, text=text)
