"""One request's transactions: checked, queued, journalled, and recorded when it ends."""

from collections.abc import Callable
from datetime import timedelta
from typing import Any, Generic, TypeVar

from omie_client.clock import Clock
from omie_client.errors import HeldBack, Infringement, NotAvailableYet, Rejected
from omie_client.governor import open_requests, overrides, split_state, streaks
from omie_client.governor.pacing import Pacing
from omie_client.governor.rate_limiter import (
    LEASE_SECONDS,
    RENEW_SECONDS,
    MinimumTime,
    RateLimitSlot,
    Ticket,
    wait_for_other_agents,
)
from omie_client.governor.request import NothingToSend, Outcome, Permit, Purpose, Request, Result
from omie_client.governor.rules import (
    back_off,
    exclusions,
    halt,
    minimum_times,
    refusals,
    rejections,
    retry_after,
)
from omie_client.governor.streaks import SlowDown, Slowed
from omie_client.settings import Settings
from omie_client.store import Transaction

A = TypeVar("A")
R = TypeVar("R")

_REPEAT_WINDOW = timedelta(hours=1)
_ABOUT = ("session", "day", "file")


class GovernedRequest(Generic[A, R]):
    """Its methods that take a transaction run on the store's thread."""

    def __init__(
        self,
        request: Request,
        settings: Settings,
        certificate: str,
        clock: Clock,
        pacing: Pacing,
        admit: Callable[[Transaction], A] | None,
        settle: Callable[[Transaction, Result[A, R]], None] | None,
    ) -> None:
        self.request = request
        self.ticket = Ticket(
            minimum_times.key_of(request, certificate),
            request.id,
            certificate,
            clock.monotonic(),
            urgent=request.purpose == Purpose.CANCEL,
        )
        self.permit: Permit[A] | None = None
        self.listed: dict[str, MinimumTime] | None = None
        self.ahead = 0
        self.awaits_refresh = False
        self.waited = False
        self.slowed: SlowDown | None = None
        self.attempted = False
        self.given_up = False
        """Set on the loop, so that an attempt still waiting for the store takes no turn."""
        self._settings = settings
        self._clock = clock
        self._pacing = pacing
        self._admit = admit
        self._settle = settle

    def attempt(
        self, tx: Transaction, *, evict: bool
    ) -> "float | Permit[A] | NothingToSend | Slowed":
        """Take the turn, or say how many seconds to wait at least."""
        if self.given_up:
            return 0.0
        self.attempted = True
        key = RateLimitSlot(tx, self.ticket.key)
        try:
            return self._take(tx, key, evict)
        except (NothingToSend, Slowed) as reason:
            if key.leave(self.ticket):
                key.save()
            return reason

    def _take(self, tx: Transaction, key: RateLimitSlot, evict: bool) -> "float | Permit[A]":
        request, waited = self.request, self._clock.monotonic() - self.ticket.arrived_monotonic
        self._check(tx)
        on_trial = self._pacing.check(tx, request, self.ticket.certificate, waited)
        if pause := retry_after.wait_for(tx, request):
            self.waited = True
            return pause
        self.listed = minimum_times.list_for(tx, request)
        minimum = minimum_times.by_list(self.listed, request)
        self.awaits_refresh = back_off.awaits_refresh(tx, key, request)
        minimum = back_off.slowed(tx, minimum, key, request, unrefreshed=self.awaits_refresh)
        if (wait := key.wait_for(self.ticket, minimum, evict=evict)) is not None:
            self.waited, self.ahead = True, key.ahead
            return wait
        if request.api == "ws" and (wait := self._wait_for_other_agents(tx, minimum)):
            self.waited = True
            return wait
        # The lease counts from the transaction's start, and admitting takes time.
        held_until = self._clock.monotonic() + LEASE_SECONDS - RENEW_SECONDS
        admitted: Any = self._admit(tx) if self._admit else None
        for name, streak in on_trial.items():
            streaks.claim(tx, name, streak)
        key.take(self.ticket)
        key.save()
        self.journal_request(tx)
        self.permit = Permit(request, admitted, self._clock, held_until)
        return self.permit

    def journal_request(self, tx: Transaction, **more: Any) -> None:
        request = self.request
        waited = self._clock.monotonic() - self.ticket.arrived_monotonic if self.waited else 0.0
        detail = {**request.detail, **more}
        if waited:
            detail["waited_seconds"] = round(waited, 6)
        if self.slowed:
            detail["slowed"] = self.slowed.reason
        if request.force:
            about = {name: detail[name] for name in _ABOUT if name in detail}
            overrides.journal(tx, request, ["force"], **about)
        sequence = self._journal(tx, "request", "waited" if waited else "", detail, waited)
        if request.purpose != Purpose.READ:
            open_requests.open_request(tx, request.id, sequence, self.ticket.key)

    def withdraw(self, tx: Transaction, error: BaseException) -> None:
        """Leave the queue without having sent anything."""
        key = RateLimitSlot(tx, self.ticket.key)
        if self.permit and key.state.holder == self.request.id:
            # The turn was taken just as its caller gave up.
            self.record(tx, Result(self.permit, Outcome.NEVER_SENT, None, error))
            return
        key.leave(self.ticket)
        key.save()
        if isinstance(error, HeldBack):
            detail = {**self.request.detail, "reason": str(error), "retry_at": error.retry_at}
            self._journal(tx, "held_back", error.rule, detail)

    def record(self, tx: Transaction, result: Result[A, R]) -> None:
        request, outcome, error = self.request, result.outcome, result.error
        self._release(tx, result)
        detail = dict(result.permit.detail)
        if seconds := result.permit.retry_after_seconds:
            detail["retry_after_seconds"] = retry_after.note(tx, request.api, seconds)
        if error is not None:
            detail["error"] = str(error) or type(error).__name__
        if isinstance(error, Rejected):
            detail.update(code=error.code, text=error.text)
        if isinstance(error, Infringement):
            detail["rule"] = error.rule
        self._journal(tx, "outcome", outcome, detail)
        if request.purpose != Purpose.READ:
            close = (
                open_requests.mark_lost
                if outcome == Outcome.UNKNOWN
                else open_requests.close_request
            )
            close(tx, request.id)
        if request.fingerprint and outcome != Outcome.NEVER_SENT:
            self._remember_content(tx, error)
        self._pacing.record(tx, self.ticket.certificate, result)
        if self._settle:
            self._settle(tx, result)

    def _check(self, tx: Transaction) -> None:
        request = self.request
        if request.purpose == Purpose.CANCEL:
            return
        if request.purpose == Purpose.WRITE:
            halt.check(tx)
        if request.fingerprint and not request.force:
            what = f"Query {request.name}" if request.name.isdigit() else request.name
            rejections.check(tx, request.fingerprint, what)
        if request.api == "ws":
            exclusions.check(tx, request.name, self._settings)
        for check in request.checks:
            check(tx)

    def _wait_for_other_agents(self, tx: Transaction, minimum: MinimumTime) -> float:
        waits = wait_for_other_agents(tx, self.ticket, minimum)
        for agent in waits:
            text = f"This certificate is also used with OMIE_AGENT={agent}."
            split_state.warn(tx, "agent", text)
        return max(waits.values(), default=0.0)

    def _release(self, tx: Transaction, result: Result[A, R]) -> None:
        request, permit, key = self.request, result.permit, RateLimitSlot(tx, self.ticket.key)
        if result.outcome == Outcome.NEVER_SENT:
            key.release(request.id)
        elif permit.answered_at is not None:
            key.release(request.id)
            key.note_reply(self.ticket.certificate, tx.ticks_at(permit.answered_at))
        elif not permit.recorded:
            key.note_reply(self.ticket.certificate, tx.ticks)
        elif permit.hold_seconds is not None:
            key.extend(request.id, permit.hold_seconds)
        rule = result.error.rule if isinstance(result.error, Infringement) else None
        if rule == "minimum-time":
            back_off.record_infringement(tx, key)
            minimum_times.FEEDS[request.api].note(tx, doubted=tx.ticks)
        elif rule == "exclusion":
            exclusions.FEED.note(tx, doubted=tx.ticks)
        elif rule == "simultaneous-files" and not open_requests.in_doubt(tx):
            text = "OMIE was processing an offer file that this store did not send."
            split_state.warn(tx, rule, text)
        elif result.outcome in (Outcome.ANSWERED, Outcome.REJECTED):
            back_off.clear(tx, key, request)
        key.save()

    def _remember_content(self, tx: Transaction, error: BaseException | None) -> None:
        request = self.request
        if isinstance(error, Rejected) and not error.transient:
            hold = self._settings.rejection_hold_seconds
            rejections.remember(tx, request.fingerprint, refusals.words_of(error), hold)
        elif request.force and (error is None or isinstance(error, NotAvailableYet)):
            rejections.forget(tx, request.fingerprint)
        if tx.get("seen", request.fingerprint, bool):
            tx.journal.count("repeat", api=request.api, name=request.name)
        tx.put("seen", request.fingerprint, True, keep=_REPEAT_WINDOW)

    def _journal(
        self, tx: Transaction, kind: str, outcome: str, detail: object, seconds: float = 0.0
    ) -> int:
        return tx.journal.append(
            kind,
            detail,
            api=self.request.api,
            name=self.request.name,
            outcome=str(outcome),
            request_id=self.request.id,
            certificate=self.ticket.certificate,
            seconds=seconds,
        )
