"""A portfolio unit's position, split among its bidding units (AltaDesagregacionesMC)."""

import asyncio
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, datetime, timedelta
from decimal import Decimal
from functools import cached_property, partial
from typing import Any, Literal
from uuid import uuid4

from omie_client import workers
from omie_client.errors import HeldBack, Infringement, InvalidInput, OutcomeUnknown, Rejected
from omie_client.governor import Governor, Permit, Purpose, Request, open_requests, server_time
from omie_client.governor.request import Outcome, Result
from omie_client.governor.retries import with_retries
from omie_client.governor.rules import rejections, unchanged
from omie_client.market import calendar
from omie_client.market.amounts import QUANTITY_TICK, Number, on_tick, plain, to_decimal
from omie_client.market.checks import is_unit_code
from omie_client.store import Transaction
from omie_client.ws.offers import replies
from omie_client.ws.offers.receipts import TransactionCode
from omie_client.ws.reader import fingerprint
from omie_client.ws.wire import Reply, Soap, markup
from omie_client.ws.wire.error_classifier import printable
from omie_client.ws.wire.markup import leaves, tag
from omie_client.ws.wire.reply import bad_reply

_BEFORE_CLOSURE_SECONDS = 120.0
_OPERATION = "AltaDesagregacionesMC"
_GATE = timedelta(minutes=60)
_MOST_MW = Decimal("99999.9")
_MOST_COMMENT = 30
_SHOWN = 5
# The element that names the unit, and what a quarter-hour of 1 MW comes to in it.
_MEASURES = {"MWh": ("UniEnergia", Decimal("0.25")), "MW": ("UniPotencia", Decimal(1))}


@dataclass(frozen=True, slots=True, init=False)
class Split:
    """How a portfolio unit's position in one quarter-hour falls to bidding units (desagregación).

    `period` counts the quarter-hours of the delivery `day` from 1. `quantities_mw` has each
    bidding unit's whole share, in steps of 0.1 MW. Sold is positive, as in a programme, which is
    the opposite of `Position.net_mw`. `comment` has up to 30 characters.

    Raises `InvalidInput`, with every problem found.
    """

    portfolio: str
    day: date
    period: int
    quantities_mw: Mapping[str, Decimal]
    comment: str

    def __init__(
        self,
        portfolio: str,
        quantities_mw: Mapping[str, Number],
        *,
        day: date | str,
        period: int,
        comment: str = "",
    ) -> None:
        if not isinstance(quantities_mw, Mapping):
            raise InvalidInput("quantities_mw gives MW by bidding unit, such as {'UNIT1': 2.5}.")
        if isinstance(period, bool) or not hasattr(period, "__index__"):
            raise InvalidInput(f"period must be a whole number, and is {period!r}.")
        shares = {unit: to_decimal(mw, f"The MW of {unit!r}") for unit, mw in quantities_mw.items()}
        object.__setattr__(self, "portfolio", portfolio)
        object.__setattr__(self, "day", calendar.parse_day(day))
        object.__setattr__(self, "period", int(period))
        object.__setattr__(self, "quantities_mw", shares)
        object.__setattr__(self, "comment", comment)
        if problems := list(_problems(self)):
            raise InvalidInput(f"The split of {self} cannot be used:", problems=problems)

    def __str__(self) -> str:
        return f"{self.portfolio} {self.day} period {self.period}"


@dataclass(frozen=True, slots=True)
class SplitResult:
    """Whether OMIE `accepted` a `split`, with its `transaction` and its own `code` and `text`."""

    split: Split
    accepted: bool
    transaction: TransactionCode | None
    code: str
    text: str


class SplitsRejected(Rejected):
    """OMIE rejected some splits, and may have accepted others. `results` has each, in order."""

    results: tuple[SplitResult, ...] = ()


class Portfolios:
    _governor: Governor
    _soap: Soap

    @cached_property
    def _split_order(self) -> asyncio.Lock:
        """A correction must not overtake the call that it corrects."""
        return asyncio.Lock()

    @cached_property
    def _split_closures(self) -> list[datetime]:
        """The first of each call under way, since all of them wait while one is slowed down."""
        return []

    async def submit_splits(
        self,
        splits: Split | Iterable[Split],
        *,
        force: bool = False,
        send_as: Literal["MWh", "MW"] = "MWh",
    ) -> tuple[SplitResult, ...]:
        """Send portfolio units' splits in one message (AltaDesagregacionesMC).

        Each replaces the earlier one of its portfolio and period. It returns only if all were
        accepted, with a result for each. `force` also sends what was rejected before, or whose
        contract has closed by the schedule. `send_as` is the unit on the wire: the MWh of OMIE's
        2024 schema, or MW as in today's offers. A `Split` is in MW either way.

        Raises `InvalidInput`, `HeldBack` or `NeverSent` with nothing sent, `SplitsRejected` if any
        split was rejected, `Rejected` for a message refused whole, and `OutcomeUnknown`. Nothing
        in doubt goes again by itself: repeat the call.
        """
        if send_as not in _MEASURES:
            raise InvalidInput(f"send_as is 'MWh' or 'MW', and not {send_as!r}.")
        checked, closures = _checked(splits), self._split_closures
        submission = _Submission(self._governor, self._soap, checked, send_as, force, closures)
        closures.append(first := min(map(_closure, checked)))
        try:
            async with self._split_order:
                return await submission.send()
        finally:
            closures.remove(first)


class _Submission:
    def __init__(
        self,
        governor: Governor,
        soap: Soap,
        splits: list[Split],
        send_as: str,
        force: bool,
        closures: list[datetime],
    ) -> None:
        self._closures = closures
        self._governor, self._soap, self._settings = governor, soap, governor.settings
        self._splits, self._send_as, self._force = splits, send_as, force
        self._contents = [_content(split, send_as) for split in splits]
        self._digests = [fingerprint(_OPERATION, each, self._settings) for each in self._contents]
        self._journalled = {str(split): _journalled(split) for split in splits}

    async def send(self) -> tuple[SplitResult, ...]:
        try:
            results = await with_retries(self._attempt, self._governor.clock, read=False)
        except OutcomeUnknown as doubt:
            doubt.references = tuple(self._journalled)
            raise
        if not all(result.accepted for result in results):
            raise _rejection(results)
        return results

    async def _attempt(self) -> tuple[SplitResult, ...]:
        message_id = uuid4().hex
        message = await workers.to_thread(
            lambda: self._soap.build(_OPERATION, self._payload(message_id))
        )
        content = fingerprint(_OPERATION, "".join(sorted(self._digests)), self._settings)
        request = Request(
            "ws",
            _OPERATION,
            Purpose.WRITE,
            {
                "message_id": message_id,
                "references": list(self._journalled),
                "splits": self._journalled,
                "sent_as": self._send_as,
            },
            fingerprint=content,
            question=unchanged.for_write(_OPERATION, content),
            force=self._force,
            paced=True,
            slack=self._slack,
            unlisted_seconds=self._settings.ws_operation_seconds,
            checks=() if self._force else (self._check,),
        )

        async def transmit(permit: Permit[datetime]) -> tuple[SplitResult, ...]:
            results = await self._soap.exchange(message, permit, partial(_judge, self._splits))
            permit.detail["results"] = {str(each.split): _verdict(each) for each in results}
            if not any(result.accepted for result in results):
                raise _rejection(results)
            return results

        return await self._governor.perform(
            request, transmit, admit=lambda tx: tx.now, settle=self._settle
        )

    def _payload(self, message_id: str) -> str:
        now = self._governor.clock.now().astimezone(calendar.MADRID)
        head = leaves(
            IdMensaje=message_id,
            VerMensaje=1,
            FechaMensaje=f"{now:%Y-%m-%dT%H:%M:%S}",
            IdRemitente=self._settings.agent,
        )
        items = (
            tag("DesagregacionMC", leaves(IdDesagregacion=place), content)
            for place, content in enumerate(self._contents, 1)
        )
        return tag("MensajeDesagregacionesMC", head, *items)

    def _slack(self, tx: Transaction) -> float:
        now = server_time.now(tx)
        coming = [(each - now).total_seconds() for each in self._closures.copy() if each > now]
        return min(coming, default=float("inf")) - _BEFORE_CLOSURE_SECONDS

    def _check(self, tx: Transaction) -> None:
        now = server_time.now(tx)
        if closed := [str(split) for split in self._splits if _closure(split) <= now]:
            raise HeldBack(
                f"No split was sent, because trading has closed for {_some(closed, ', ')}. Send "
                "the others alone, or use force if OMIE still takes these.",
                rule="contract-closed",
            )
        for split, digest in zip(self._splits, self._digests, strict=True):
            rejections.check(tx, digest, f"The message with the split of {split}")

    def _settle(self, tx: Transaction, ended: Result[datetime, tuple[SplitResult, ...]]) -> None:
        results = ended.error.results if isinstance(ended.error, SplitsRejected) else ended.value
        for result, digest in zip(results or (), self._digests, strict=False):
            if result.accepted:
                rejections.forget(tx, digest)
            else:
                hold = self._settings.rejection_hold_seconds
                rejections.remember(tx, digest, _reason(result), hold)
        if ended.outcome == Outcome.ANSWERED and results:
            accepted = {str(each.split) for each in results if each.accepted}
            self._supersede(tx, accepted, ended.permit.admitted)

    def _supersede(self, tx: Transaction, accepted: set[str], sent_at: datetime) -> None:
        """A message in doubt stops mattering once it cannot land on top with something else."""
        settings = self._settings
        stray = settings.ws_total_timeout_seconds + settings.ws_late_arrival_seconds
        for entry in open_requests.in_doubt(tx):
            # A raw call has the same name, and does not say what it held.
            lost = entry.detail.get("splits") if entry.name == _OPERATION else None
            if lost and accepted.issuperset(lost):
                same = all(self._journalled[name] == split for name, split in lost.items())
                if same or (sent_at - entry.time).total_seconds() > stray:
                    open_requests.settle(tx, entry.request_id, "superseded", {})


def _problems(split: Split) -> Iterator[str]:
    for unit in (split.portfolio, *split.quantities_mw):
        if not (isinstance(unit, str) and is_unit_code(unit) and unit == unit.strip()):
            yield (
                f"{unit!r} is no unit's code: 1 to 14 capitals, digits, inner spaces or the "
                "signs - _ /."
            )
    count = calendar.period_count(split.day, calendar.QUARTER_HOUR)
    if not 1 <= split.period <= count:
        yield f"{split.day} has periods 1 to {count}, and no period {split.period}."
    if not split.quantities_mw:
        yield "It names no bidding unit. To take a share back, give that unit 0."
    for unit, mw in split.quantities_mw.items():
        if unit == split.portfolio:
            yield f"{unit} is the portfolio itself, and no bidding unit."
        if not on_tick(mw, QUANTITY_TICK):
            yield f"{unit} has {plain(mw)} MW, which is no multiple of {QUANTITY_TICK} MW."
        if abs(mw) > _MOST_MW:
            yield f"{unit} has {plain(mw)} MW, and the most either way is {_MOST_MW} MW."
    comment = split.comment
    if not (isinstance(comment, str) and comment.isprintable() and len(comment) <= _MOST_COMMENT):
        yield f"A comment is text on one line, of up to {_MOST_COMMENT} characters."


def _checked(given: Split | Iterable[Split]) -> list[Split]:
    """Copies, so that what was checked is what is sent."""
    items = list(given) if isinstance(given, Iterable) else [given]
    if not items or not all(isinstance(each, Split) for each in items):
        raise InvalidInput("Nothing was sent. Give a Split, or several.")
    if twice := [name for name, count in Counter(map(str, items)).items() if count > 1]:
        raise InvalidInput(
            "Nothing was sent. A portfolio has one split in a period, with all its bidding units:",
            problems=[f"{name} is given more than once." for name in twice],
        )
    return [
        Split(s.portfolio, s.quantities_mw, day=s.day, period=s.period, comment=s.comment)
        for s in items
    ]


def _closure(split: Split) -> datetime:
    return calendar.period_start(split.day, split.period, calendar.QUARTER_HOUR) - _GATE


def _content(split: Split, send_as: str) -> str:
    """The unit is always stated: a server that expects the other must not misread by four."""
    element, factor = _MEASURES[send_as]
    shares = (
        tag("Detalle", leaves(IdUnidad=unit, Ctn=plain(mw * factor)))
        for unit, mw in sorted(split.quantities_mw.items())
    )
    return "".join(
        (
            tag("Periodo", fecha=split.day, num=split.period),
            leaves(IdUnidad=split.portfolio),
            tag(element, v=send_as),
            leaves(Comentario=split.comment or None),
            *shares,
        )
    )


def _journalled(split: Split) -> dict[str, str]:
    return {unit: plain(mw) for unit, mw in split.quantities_mw.items()}


def _verdict(result: SplitResult) -> dict[str, Any]:
    return {name: getattr(result, name) for name in ("accepted", "transaction", "code", "text")}


def _judge(splits: Sequence[Split], reply: Reply) -> tuple[SplitResult, ...]:
    """The reply has the layout of an offer file's, and is read by the same rules."""
    payload = reply.payload("RespuestaDesagregacionesMC")
    code, text = replies.answer_of(payload)
    places = [str(place) for place in range(1, len(splits) + 1)]
    series = replies.series_by_id(reply, payload, "IdDesagregacion", places)
    refusal = reply.wording.refusal(reply.what, code, replies.with_series(text, series))
    bare = not series and markup.find(payload, "ResumenDesagregaciones") is None
    if bare and isinstance(refusal, Infringement):
        raise refusal
    summary = markup.child(payload, "ResumenDesagregaciones")
    processed = markup.value(summary, "NumDesagregacionesProcesadas", int)
    correct = markup.value(summary, "NumDesagregacionesCorrectas", int)
    verdicts = []
    for place, split in zip(places, splits, strict=True):
        if (own := series.get(place)) is None:
            verdicts.append(replies.Verdict(None, None, code, text))
        elif (unit := markup.value(own, "IdUnidad", str).strip()) != split.portfolio:
            raise bad_reply(reply.what, f"it gives {split} to the unit {unit!r}", transient=False)
        else:
            verdicts.append(
                replies.Verdict(None, replies.transaction_in(own), *replies.answer_of(own))
            )
    stored = any(each.transaction for each in verdicts)
    if not correct and not stored and (not processed or reply.wording.meaning(code, text)):
        raise refusal
    fates = replies.which_accepted(verdicts, correct, reply.wording.is_success)
    if processed != len(splits) or None in fates:
        why = f"of {len(splits)} splits it counts {processed} processed and {correct} correct"
        raise bad_reply(reply.what, f"{why}, and does not tell which", transient=False)
    return tuple(
        SplitResult(split, bool(fate), each.transaction, each.code, each.text)
        for split, fate, each in zip(splits, fates, verdicts, strict=True)
    )


def _rejection(results: tuple[SplitResult, ...]) -> SplitsRejected:
    failed = [result for result in results if not result.accepted]
    head = f"OMIE rejected {len(failed)} of {len(results)} splits"
    reasons = _some([f"{each.split}: {_reason(each)}" for each in failed], "\n  ")
    rest = ", and accepted the others" if len(failed) < len(results) else ""
    error = SplitsRejected(f"{head}{rest}.\n  {reasons}", code=failed[0].code, text=failed[0].text)
    error.results = results
    return error


def _reason(result: SplitResult) -> str:
    return printable(" ".join(filter(None, (result.code, result.text))))


def _some(items: list[str], separator: str) -> str:
    more = [f"and {len(items) - _SHOWN} more"] if len(items) > _SHOWN else []
    return separator.join((*items[:_SHOWN], *more))
