"""All of an agent's records: hands each fact to the record that it is about."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from omie_client.errors import Infringement, OutcomeUnknown, Rejected
from omie_client.market.orders import OrderEventKind as Kind
from omie_client.market.orders import OrderState, Trade
from omie_client.orders import correlation, facts, machine, resolution
from omie_client.orders.correlation import Habits
from omie_client.orders.record import Cancellation, Event, Key, Record, Request, queued, undescribed
from omie_client.orders.refusals import Itemised, naming
from omie_client.orders.states import State


class Blotter(ABC):
    """A subclass says where the records are kept, and derives its views in `_put`."""

    habits: Habits
    unsettled: dict[Key, Record]
    """Every record that `is_settled` denies."""

    @abstractmethod
    def get(self, key: Key) -> Record | None: ...

    @abstractmethod
    def _open_on(self, contract_id: int) -> Iterable[Record]: ...

    @abstractmethod
    def _put(self, old: Record | None, new: Record | None, events: Sequence[Event]) -> None:
        """Keep a record, or drop one whose order now has an id."""

    def _link(self, known: Key, record: Record) -> None:  # noqa: B027
        """Learn that a record goes on with the order that another key names."""

    def apply(self, record: Record, fact: facts.Fact) -> Record:
        new, events = machine.apply(record, fact)
        if events or new is not record:
            self._keep(self.get(record.key), new, events)
        return new

    def send(self, request: Request) -> None:
        asked = request.origin
        if asked.previous_id is None:
            record = self.get(asked.reference) or queued(request.order, asked.reference)
            record = replace(record, origin=asked)
        else:
            record = self.get(asked.previous_id) or undescribed(asked.previous_id, request.order)
            request = replace(request, origin=correlation.inherit(request, record.origin))
        self.apply(record, facts.Sent(request))

    def cancel(self, message_id: str, order_ids: Iterable[int], contested: bool = False) -> None:
        for record in filter(None, map(self.get, order_ids)):
            self.apply(record, facts.CancelChanged(Cancellation(message_id, contested=contested)))

    def answer(self, message_id: str, error: BaseException | None, at: float | None) -> None:
        """Take in a message's reply, however late, or its loss. `at` is None while it may come."""
        if isinstance(error, OutcomeUnknown) or at is None:
            self.unanswered(message_id, at)
            return
        itemised = isinstance(error, Itemised)
        outcome = None if error and not itemised else Cancellation(message_id, not error, at)
        self._end_cancellations(message_id, outcome)
        for record in list(self.unsettled.values()):
            sent = record.cancellation
            if sent and sent.message_id == message_id and naming(error, record.key):
                self.apply(record, facts.CancelChanged(None))
        for record in self.awaiting(message_id):
            assert record.request
            fact: facts.Fact = facts.Failed(Kind.NOT_PLACED, str(error))
            if error is None:
                fact = facts.Acknowledged(at)
            elif isinstance(error, Rejected):
                cause = (own := naming(error, *record.names)) or error
                text = " ".join(filter(None, (cause.code, cause.text))) or str(cause)
                doubtful = record.request.shared and not (own or isinstance(error, Infringement))
                if doubtful and itemised:
                    record = self.apply(record, facts.Noted({"excused": True}))
                fact = facts.Doubted(at, text) if doubtful else facts.Failed(Kind.REJECTED, text)
            self.apply(record, fact)
        self._blame(message_id)

    def unanswered(self, message_id: str, ended_at: float | None) -> None:
        self._end_cancellations(message_id, Cancellation(message_id, ended_at=ended_at))
        for record in self.awaiting(message_id):
            self.apply(record, facts.Doubted(ended_at))

    def awaiting(self, message_id: str) -> list[Record]:
        records = self.unsettled.values()
        return [r for r in records if r.request and r.request.origin.message_id == message_id]

    def take(
        self, reports: Iterable[OrderState], trades: Iterable[Trade], heard: facts.Heard
    ) -> None:
        """Take in reports and trades: in any order, and any number of times."""
        reports = sorted(reports, key=lambda each: (each.time, each.id, each.revision))
        for changed in (self.get(each.previous_id) for each in reports if each.previous_id):
            if changed and changed.in_book and changed.cancellation:
                contested = replace(changed.cancellation, contested=True)
                self.apply(changed, facts.CancelChanged(contested))
        for report in reports:
            if report.action is Kind.MODIFIED and not report.is_open:
                self.habits = replace(self.habits, reports_modifications=True)
            if report.first_id != report.id and not self.habits.links_ids:
                self.habits = replace(self.habits, links_ids=True)
            final = self.habits.reports_modifications
            fact = facts.Reported(report, heard.asked_at, heard.source, final)
            record = self.get(report.id) or undescribed(report.id, report)
            if record.report is None:
                request = self._first_report(record, fact)
            else:
                request = None if self.apply(record, fact).request else record.request
            if request and request.shared:
                self._blame(request.origin.message_id, excused=report.action is Kind.REJECTED)
        for trade in sorted(trades, key=lambda each: (each.time, each.id)):
            record = self.get(trade.order_id) or undescribed(trade.order_id, trade)
            self.apply(record, facts.Traded(trade, heard.at))

    def resolve(self, listing: resolution.Listing, unlisted: Iterable[Key]) -> None:
        """Draw the conclusions. `unlisted` are the open orders that the listing lacks."""
        for key in dict.fromkeys((*unlisted, *self.unsettled)):
            record = self.get(key)
            for rule in resolution.RULES:
                if record and (fact := rule(record, listing)):
                    adopted = isinstance(fact, facts.Failed) and self._adopt_lookalike(record)
                    record = None if adopted else self.apply(record, fact)

    def _first_report(self, record: Record, fact: facts.Reported) -> Request | None:
        """Returns the request that it answers."""
        report, holder = fact.report, self._requester(fact.report)
        request = holder.request if holder else None
        asked = request.origin if request else holder.origin if holder else None
        previous_id = report.previous_id or (asked.previous_id if asked else None)
        earlier = None if previous_id is None else self.get(previous_id)
        origin = correlation.origin_of(report, asked, earlier)
        refused = report.action is Kind.REJECTED
        for key in (holder.key if holder else None, previous_id, origin.first_id):
            if key is not None and key != report.id:
                self._link(key, record)
        if any(each and each.cancel_wanted for each in (holder, earlier)):
            record = replace(record, cancel_wanted=True)
        if holder and isinstance(holder.key, str):
            self._keep(holder, None, ())
        record = self.apply(record, replace(fact, origin=origin, request=request))
        if origin.first_id != report.id and not refused:
            self._supersede(record, earlier, fact)
        if holder and isinstance(holder.key, int) and (holder := self.get(holder.key)):
            self.apply(holder, facts.Answered())
        return request

    def _requester(self, report: OrderState) -> Record | None:
        reference, habits = report.reference, self.habits
        named = self.get(reference) if reference and report.first_id == report.id else None
        if named and named.state is not State.QUEUED:
            holder: Record | None = named
        else:
            holder = correlation.requester(report, self.unsettled.values(), habits)
        if holder is None or (holder.request and holder.request.origin.action != "new"):
            return holder
        if correlation.may_be_a_twin(holder, report, habits):
            self.apply(holder, facts.Noted({"lookalike": report.id}))
            return None
        if habits.echoes_references is not True:
            self.habits = replace(habits, echoes_references=holder is named)
        return holder

    def _supersede(self, record: Record, earlier: Record | None, fact: facts.Reported) -> None:
        """End the id that this one replaces, and any other of its order that seems to be open."""
        assert record.report and isinstance(record.key, int)
        previous_id, chain = record.origin.previous_id, [record]
        if not (earlier and earlier.is_open):
            first_id = record.origin.first_id
            others = self._open_on(record.contract_id)
            chain += [
                each
                for each in others
                if each.origin.first_id == first_id and each.key != record.key
            ]
            chain.sort(key=lambda each: (each.report.time, each.key) if each.report else ())
        if previous_id is not None:
            ended = earlier or undescribed(previous_id, record.report)
            self.apply(ended, facts.Superseded(record.key, fact.at, fact.source))
        for each in chain[:-1]:
            self.apply(each, facts.Superseded(int(chain[-1].key), fact.at, "broadcast"))

    def _adopt_lookalike(self, record: Record) -> bool:
        """No order has come with this one's reference, and this server may not return them."""
        request = record.request
        if not (request and request.lookalike) or self.habits.echoes_references:
            return False
        twin = self.get(request.lookalike)
        if twin is None or twin.origin.message_id:
            return False
        self._link(record.key, twin)
        self._keep(record, None, ())
        origin = replace(
            record.origin, first_id=twin.origin.first_id, received=twin.origin.received
        )
        wanted = record.cancel_wanted or twin.cancel_wanted
        self._keep(twin, replace(twin, origin=origin, cancel_wanted=wanted), ())
        return True

    def _end_cancellations(self, message_id: str, ended: Cancellation | None) -> None:
        for record in list(self.unsettled.values()):
            if (sent := record.cancellation) and sent.message_id == message_id:
                self.apply(
                    record, facts.CancelChanged(ended and replace(ended, contested=sent.contested))
                )

    def _blame(self, message_id: str, *, excused: bool = False) -> None:
        """If a message drew an error and all its orders but one have gone in, that one has not."""
        for other in self.awaiting(message_id) if excused else ():
            self.apply(other, facts.Noted({"excused": True}))
        match self.awaiting(message_id):
            case [Record(request=Request(error=error, excused=False)) as last] if error:
                self.apply(last, facts.Failed(Kind.REJECTED, error))

    def _keep(self, old: Record | None, new: Record | None, events: Sequence[Event]) -> None:
        if new and not new.is_settled:
            self.unsettled[new.key] = new
        elif old:
            self.unsettled.pop(old.key, None)
        self._put(old, new, events)
