"""One call's offers on their way: a file at a time, deduplicated inside the lane."""

import contextlib
from dataclasses import replace
from functools import partial

from omie_client.errors import (
    HeldBack,
    Infringement,
    NeverSent,
    OmieError,
    OutcomeUnknown,
    Rejected,
    StoreError,
)
from omie_client.formats.offer_xml import WireOffer, write_offers
from omie_client.formats.offer_xml.content import market_code
from omie_client.governor import NothingToSend, Outcome, Permit, Purpose, Request, Result, overrides
from omie_client.governor.offers import admission, file_size, ledger, poras
from omie_client.governor.offers.admission import Choice, key_of
from omie_client.store import Transaction
from omie_client.ws.gil import with_breaks
from omie_client.ws.offers.failures import failed
from omie_client.ws.offers.inputs import Batch, Options
from omie_client.ws.offers.lane import Lane
from omie_client.ws.offers.ordering import Call
from omie_client.ws.offers.receipts import OfferResult, OfferStatus, TransactionCode
from omie_client.ws.offers.replies import PartlyJudged, Verdict, judge_offers

_FAILED_FILES_IN_A_ROW = 3


class Submission:
    """`results` is true at every moment, so that a call cut short can still say what went."""

    def __init__(self, lane: Lane, call: Call, batch: Batch, options: Options) -> None:
        self.operation = f"AltaOfertas{market_code(options.session)}"
        self.results = {offer: unsent(offer) for offer in with_breaks(batch.offers)}
        self.cause: OmieError | None = None
        self._lane, self._call, self._batch, self._options = lane, call, batch, options
        self._settings = lane.governor.settings
        self._slack = partial(admission.slack_seconds, options.session, options.day)
        self._waiting = batch.valid
        self._file: list[WireOffer] = []
        for offer, held in batch.invalid.items():
            self._fail([offer], held)

    def prevalidate(self) -> None:
        """Blocks. Loads the wire before any turn is held, and has OMIE's own schemas see it all."""
        validating = self._settings.ws_schemas and self._waiting
        payload = self._payload(self._waiting, "rehearsal") if validating else None
        self._lane.soap.build(self.operation, payload, sign=False)

    async def run(self) -> None:
        failures = 0
        while self._waiting:
            try:
                await self._lane.persist(self._attempt)
                failures = 0
            except (HeldBack, NeverSent) as error:
                return await self._stop(error)
            except (Rejected, OutcomeUnknown) as error:
                if file_size.is_refusal(error) and len(self._file) > 1:
                    continue
                self.cause = error
                self._done_with(self._file)
                failures += 1
                if failures == _FAILED_FILES_IN_A_ROW or _is_busy(error):
                    text = f"It was not sent, because the files before it failed: {error}"
                    return self._fail(self._waiting, NeverSent(text))
        return None

    def _payload(self, offers: list[WireOffer], message_id: str) -> bytes:
        now, agent = self._lane.governor.clock.now(), self._settings.agent
        return write_offers(offers, self._batch.frame, message_id=message_id, agent=agent, now=now)

    async def _attempt(self) -> None:
        auction = {"session": self._options.session, "day": self._options.day}
        request = Request(
            "ws",
            self.operation,
            Purpose.WRITE,
            auction,
            lane=True,
            force=self._options.force,
            paced=True,
            slack=self._slack,
        )
        admit = partial(self._admit, request)
        try:
            verdicts = await self._lane.governor.perform(
                request, self._transmit, admit=admit, settle=self._settle
            )
        except NothingToSend as nothing:
            return self._apply(nothing.args[0])
        except PartlyJudged as partly:
            self.cause, verdicts = partly, partly.verdicts
        for offer, verdict in zip(self._file, verdicts, strict=True):
            self.results[offer] = _judged(self.results[offer], verdict)
        return self._done_with(self._file)

    def _admit(self, request: Request, tx: Transaction) -> Choice:
        session, day = self._options.session, self._options.day
        size = file_size.in_force(tx, self._settings.max_offers_per_file)
        choice = self._choose(tx, size, self._slack(tx))
        if choice.later and not choice.send:
            raise min(choice.later.values(), key=lambda each: each.seconds)
        for offer in (*choice.send, *choice.unchanged):
            if not offer.is_default and self._call.is_cancelled(key_of(offer)):
                text = "It was not sent, because a later call cancels it."
                choice.held[offer] = HeldBack(text, rule="cancelled")
        choice.send = [offer for offer in choice.send if offer not in choice.held]
        for offer, held in choice.held.items():
            detail = {**request.detail, **admission.describe(offer), "reason": str(held)}
            tx.journal.append("held_back", detail, api="ws", name=request.name, outcome=held.rule)
        if not choice.send:
            raise NothingToSend(choice)
        late = self._lane.late_seconds
        request.detail["offers"] = admission.begin(tx, choice.send, session, day, request.id, late)
        overrides.journal(tx, request, self._options.override, session=session, day=day)
        self._lane.lineage.advance(tx)
        if any(parts := (self._batch.frame.before, self._batch.frame.after)):
            request.detail["frame"] = parts
        return choice

    async def _transmit(self, permit: Permit[Choice]) -> list[Verdict]:
        offers = self._file = permit.admitted.send
        self._apply(permit.admitted)
        for offer in offers:
            self.results[offer] = replace(
                unsent(offer),
                status=OfferStatus.UNKNOWN,
                text="Its file was on its way when the call ended. The journal has the outcome.",
                request_id=permit.request.id,
            )
        if any(slot.strays for slot in permit.admitted.before.values()):
            self._lane.settle_in(self._lane.late_seconds)  # The stray's own process may be dead.
        write = partial(self._payload, offers, permit.request.id)
        try:
            verdicts = await self._lane.send(permit, write, partial(judge_offers, offers))
        except OmieError as error:
            self._fail(offers, error)
            raise
        permit.detail["offers"] = [
            {**admission.describe(offer), **verdict._asdict()}
            for offer, verdict in zip(offers, verdicts, strict=True)
        ]
        if any(verdict.accepted is None for verdict in verdicts):
            raise PartlyJudged(self.operation, verdicts)
        return verdicts

    def _settle(self, tx: Transaction, result: Result[Choice, list[Verdict]]) -> None:
        offers, request_id, error = (
            result.permit.admitted.send,
            result.permit.request.id,
            result.error,
        )
        hold = self._settings.rejection_hold_seconds
        verdicts = error.verdicts if isinstance(error, PartlyJudged) else result.value
        if verdicts is not None:
            judged = dict(zip(offers, verdicts, strict=True))
            unsure = [key_of(offer) for offer, v in judged.items() if v.accepted is None]
            ledger.note_unsure(tx, unsure, request_id, lost=True)
            accepted = {
                offer: ledger.Accepted(offer.digest, offer.side, *(v.transaction or (None, None)))
                for offer, v in judged.items()
                if v.accepted
            }
            rejected = {o: f"{v.code} {v.text}" for o, v in judged.items() if v.accepted is False}
            admission.end_processed(tx, accepted, rejected, request_id, hold, self._slack(tx))
        elif result.outcome is Outcome.UNKNOWN:
            late = self._lane.late_seconds_of(result.permit)
            sent = {key_of(offer): offer.digest for offer in offers}
            ledger.note_unsure(tx, sent, request_id, lost=True, late_seconds=late, offered=sent)
        else:
            session, day = self._options.session, self._options.day
            admission.end_unprocessed(tx, offers, session, day, request_id)
        if isinstance(error, Rejected) and file_size.is_refusal(error):
            file_size.learn(tx, len(offers), error)
        elif isinstance(error, Rejected) and not error.transient:
            admission.hold_file(tx, offers, f"{error.code} {error.text}", hold, self._slack(tx))

    def _apply(self, choice: Choice) -> None:
        """The file's own offers stay first in line until they are done with."""
        self.results |= decided(choice)
        self._waiting[: choice.examined] = choice.send
        self._waiting += choice.later

    def _done_with(self, offers: list[WireOffer]) -> None:
        del self._waiting[: len(offers)]

    async def _stop(self, error: OmieError) -> None:
        self.cause = error
        self._fail(self._waiting, error)
        if isinstance(error, HeldBack) and not self._options.force:
            # A halt stops new offers. Those that stand as they are did not need to go.
            with contextlib.suppress(StoreError):
                self.results |= decided(await self._lane.governor.store.write(self.plan))

    def plan(self, tx: Transaction) -> Choice:
        """What would be done with all that still waits."""
        return self._choose(tx, len(self._waiting))

    def _choose(self, tx: Transaction, size: int, slack: float = 0.0) -> Choice:
        self._lane.catch_up(tx)
        force, override = self._options.force, self._options.override
        limit, allowance = self._settings.poras_limit_percent, None
        holds = self._settings.poras_action == "hold" and not force and "poras" not in override
        if holds and limit is not None:
            allowance = poras.Allowance(tx, self._options.session, self._options.day, limit)
        return admission.choose(
            tx,
            self._waiting,
            size,
            force=force,
            override=override,
            allowance=allowance,
            slack=slack,
        )

    def _fail(self, offers: list[WireOffer], error: OmieError) -> None:
        for offer in offers:
            self.results[offer] = failed(self.results[offer], error)


def unsent(offer: WireOffer) -> OfferResult:
    text = "The call ended before its turn."
    return OfferResult(offer.unit, offer.side, offer.number, OfferStatus.NEVER_SENT, text=text)


def decided(choice: Choice) -> dict[WireOffer, OfferResult]:
    """The results of the offers that need no file."""
    return {
        offer: OfferResult(
            offer.unit, offer.side, offer.number, OfferStatus.UNCHANGED, transaction_of(known)
        )
        for offer, known in choice.unchanged.items()
    } | {offer: failed(unsent(offer), held) for offer, held in choice.held.items()}


def forecast(choice: Choice) -> dict[WireOffer, OfferResult]:
    """A dry run's results."""
    results = decided(choice)
    for offer in choice.send:
        slot = choice.before[offer]
        if slot.known_empty:
            status, text = OfferStatus.NEW, ""
        else:
            same = slot.last is not None and slot.last.digest == offer.digest
            status = OfferStatus.REPEATED if same else OfferStatus.CHANGED
            text = "" if slot.standing else "What stands at OMIE is not known."
        results[offer] = replace(unsent(offer), status=status, text=text)
    return results


def transaction_of(known: ledger.Accepted) -> TransactionCode | None:
    return None if known.code is None else TransactionCode(known.code, known.version)


def _judged(result: OfferResult, verdict: Verdict) -> OfferResult:
    status = OfferStatus.ACCEPTED if verdict.accepted else OfferStatus.REJECTED
    if verdict.accepted is None:
        status = OfferStatus.UNKNOWN
        verdict = verdict._replace(text=f"{verdict.text} ({PartlyJudged.WHY}.)".strip())
    return replace(
        result, status=status, transaction=verdict.transaction, code=verdict.code, text=verdict.text
    )


def _is_busy(error: OmieError) -> bool:
    return isinstance(error, Infringement) and not file_size.is_refusal(error)
