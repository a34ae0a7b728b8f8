"""Records that do not stand alone: unreadable ones, and trades that name only order ids."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace
from datetime import datetime
from decimal import Decimal
from typing import NamedTuple

from omie_client.market.orders import OrderEventKind, OrderState, OrderStatus, Trade
from omie_client.orders.record import Record


class Match(NamedTuple):
    """A trade whose side, unit and zone are those of whichever of its orders are ours."""

    id: int
    order_ids: tuple[int, ...]
    contract_id: int
    quantity_mw: Decimal
    price_eur_mwh: Decimal
    time: datetime
    annulled: bool

    def side_of(self, order: OrderState, order_id: int) -> Trade:
        terms = self._asdict()
        del terms["order_ids"]
        return Trade(order_id=order_id, zone=order.zone, unit=order.unit, side=order.side, **terms)


class Unreadable(NamedTuple):
    """Whatever could be read of an order, of a trade, or of a whole message of them."""

    problem: str
    is_trade: bool = False
    order_ids: tuple[int, ...] = ()
    contract_id: int | None = None
    unit: str | None = None
    reference: str = ""
    agent: str = ""
    status: OrderStatus | None = None
    action: OrderEventKind | None = None
    revision: int | None = None
    time: datetime | None = None

    def covers(self, unit: str | None, contract_id: int | None) -> bool:
        """None is any, on either side."""
        pairs = (self.unit, unit), (self.contract_id, contract_id)
        return all(None in pair or pair[0] == pair[1] for pair in pairs)

    def __str__(self) -> str:
        ids = " or ".join(map(str, self.order_ids))
        what = (
            ("a trade" + " of order" * bool(ids))
            if self.is_trade
            else "order"
            if ids
            else "a report"
        )
        where = f"{self.unit or 'every unit'} on contract {self.contract_id or 'unknown'}"
        return f"{where}: {f'{what} {ids}'.strip()} is unreadable. {' '.join(self.problem.split())}"

    @property
    def may_be_open(self) -> bool:
        return not self.is_trade and self.status is not OrderStatus.INACTIVE

    def stand_in(self, record: Record) -> OrderState | None:
        """The order as last known or as asked: ended, or of unknown status and cancellable."""
        known, request, (order_id,) = record.report, record.request, self.order_ids
        if record.key != order_id:
            if not (request and request.order.zone and request.origin.submitted_at):
                return None
            order, asked = request.order, request.origin
            same = ("unit", "side", "contract_id", "zone", "price_eur_mwh", "execution", "peak_mw")
            known = OrderState(
                **{name: getattr(order, name) for name in same},
                id=order_id, first_id=known.first_id if known else order_id,
                previous_id=asked.previous_id, reference=asked.reference,
                status=OrderStatus.UNKNOWN, action=None, revision=0,
                initial_mw=order.quantity_mw, remaining_mw=order.quantity_mw,
                shown_mw=order.peak_mw or order.quantity_mw, time=request.origin.submitted_at,
            )  # fmt: skip
        return known and replace(
            known,
            status=OrderStatus.UNKNOWN if self.may_be_open else OrderStatus.INACTIVE,
            action=None if self.may_be_open else self.action,
            revision=known.revision if self.revision is None else self.revision,
            time=self.time or known.time,
            agent=self.agent or known.agent,
            text="Its report could not be read.",
        )


class Incomplete:
    """Keeps them until they are explained. `described` gives a report of an id, or of its order."""

    def __init__(self, described: Callable[[int], OrderState | None]) -> None:
        self._described = described
        self.unreadable: dict[Unreadable, int] = {}
        """With how often each has been heard."""
        self.unclaimed: dict[int, tuple[Match, float]] = {}
        """The trades of which no order is known to be ours, with when each was first heard."""
        self.waiting: dict[int, set[Match]] = {}
        """By each id that is not known to be ours. Most are counterparties'."""

    def note(self, item: Unreadable) -> bool:
        """Returns whether it is new."""
        for order in filter(None, map(self._described, item.order_ids)):
            # Both orders of a trade may be ours, in two units.
            unit = order.unit if len(item.order_ids) == 1 else None
            item = item._replace(unit=unit, contract_id=order.contract_id)
        self.unreadable[item] = self.unreadable.get(item, 0) + 1
        return self.unreadable[item] == 1

    def relisted(self, before: Mapping[Unreadable, int]) -> None:
        """Both lists have been noted since `unreadable` was so, and repeat what still holds."""
        self.unreadable = {k: n for k, n in self.unreadable.items() if before.get(k) != n}

    def claim(
        self, reports: Iterable[OrderState], matches: Iterable[Match], at: float
    ) -> Iterator[Trade]:
        """Our sides of these trades, and of earlier ones that waited for these reports."""
        reported = {each.id: each for each in reports}
        waited = [match for id in reported for match in self.waiting.pop(id, ())]
        for match in (*waited, *matches):
            self.unclaimed.setdefault(match.id, (match, at))
            for order_id in match.order_ids:
                if order := reported.get(order_id) or self._described(order_id):
                    self.unclaimed.pop(match.id, None)
                    yield match.side_of(order, order_id)
                else:
                    self.waiting.setdefault(order_id, set()).add(match)

    def blind_spots(self, unclaimed_before: float = float("inf")) -> tuple[Unreadable, ...]:
        """A trade may just be ahead of its order's report, so the newest can be left out."""
        unclaimed = (
            Unreadable(
                f"Neither order of trade {id} is known as ours.", True, (), match.contract_id
            )
            for id, (match, at) in self.unclaimed.items()
            if at <= unclaimed_before
        )
        return (*self.unreadable, *unclaimed)

    def forget_before(self, horizon: datetime) -> None:
        self.unclaimed = {k: v for k, v in self.unclaimed.items() if v[0].time > horizon}
        self.waiting = {k: v for k, v in self.waiting.items() if any(m.time > horizon for m in v)}
