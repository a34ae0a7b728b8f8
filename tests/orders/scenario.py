"""A blotter in memory, and short ways to say what a server told it.

Unless a test says otherwise, an order buys 10 MW at 50, has the reference "a" and the id 1, and
goes in the message "m".
"""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal

from omie_client.errors import OutcomeUnknown
from omie_client.market.orders import (
    Contract,
    ContractState,
    Order,
    OrderEventKind,
    OrderState,
    OrderStatus,
    Trade,
    Zone,
)
from omie_client.market.side import Side
from omie_client.orders import facts, resolution
from omie_client.orders.blotter import Blotter
from omie_client.orders.correlation import Habits
from omie_client.orders.record import Origin, Request

NOON = datetime(2026, 3, 2, 12, tzinfo=UTC)
LATER = NOON + timedelta(minutes=1)
START = 100.0
GRACE = 8.0
CONTRACT = Contract(
    id=7,
    name="Q7",
    delivery_start=NOON + timedelta(hours=2),
    delivery_end=NOON + timedelta(hours=3),
    trading_start=NOON - timedelta(hours=9),
    trading_end=NOON + timedelta(hours=1),
    state=ContractState.TRADING,
)
_WHERE = {"unit": "UNIT1", "side": Side.BUY, "contract_id": CONTRACT.id, "zone": Zone.ES}
_ENDS = ("filled", "cancelled", "cancelled_by_market", "expired", "rejected", None)


def order(mw=10, price=50, **terms):
    return Order(quantity_mw=mw, price_eur_mwh=price, **{**_WHERE, **terms})


def report(id=1, action="accepted", *, mw=10, **changes):
    """The first report of an id."""
    first = OrderState(
        id=id,
        first_id=id,
        reference="a",
        status=OrderStatus.ACTIVE,
        action=OrderEventKind.ACCEPTED,
        price_eur_mwh=Decimal(50),
        initial_mw=Decimal(mw),
        remaining_mw=Decimal(mw),
        shown_mw=Decimal(mw),
        revision=0,
        time=NOON,
        **_WHERE,
    )
    return then(first, action, **changes)


def then(last, action, *, left=None, price=None, status=None, **changes):
    """The next report of an id. An `action` of None is one that the profile lacks."""
    usual = "inactive" if action in _ENDS else "hibernated" if action == "hibernated" else "active"
    if action == "filled":
        left = left or 0
    remaining = last.remaining_mw if left is None else Decimal(left)
    usual_changes = {
        "action": action and OrderEventKind(action),
        "status": OrderStatus(status or usual),
        "revision": last.revision + 1,
        "remaining_mw": remaining,
        "shown_mw": min(changes.get("peak_mw", last.peak_mw) or remaining, remaining),
        "price_eur_mwh": last.price_eur_mwh if price is None else Decimal(price),
    }
    return replace(last, **{**usual_changes, **changes})


def successor(id=2, action="modified", **changes):
    """The first report of the id that a modification of id 1 to a price of 51 gives."""
    links = {"previous_id": 1, "first_id": 1, "reference": "b", "price": 51}
    return report(id, action, **{**links, **changes})


def trade(mw, id=90, order_id=1, price=50, **changes):
    amounts = {"quantity_mw": Decimal(mw), "price_eur_mwh": Decimal(price)}
    return Trade(id=id, order_id=order_id, **{**_WHERE, **amounts, "time": NOON, **changes})


NEW = report()


class Book(Blotter):
    def __init__(self):
        self.habits = Habits()
        self.unsettled = {}
        self.records = {}
        self.links = set()
        self.events = []
        self.now = START
        self._read = 0

    def get(self, key):
        return self.records.get(key)

    def _open_on(self, contract_id):
        return [r for r in self.records.values() if r.is_open and r.contract_id == contract_id]

    def _put(self, old, new, events):
        assert old is self.records.get((new or old).key)
        if new:
            self.records[new.key] = new
        else:
            del self.records[old.key]
        self.events += events

    def _link(self, known, record):
        self.links.add((known, record.key))

    def __getitem__(self, key):
        return self.records[key]

    def told(self):
        """The events since the last call: the kind, and what was then left at which limit."""
        events, self._read = self.events[self._read :], len(self.events)
        return [
            f"{each.kind or 'given up'}"
            + (f" {each.order.remaining_mw}@{each.order.price_eur_mwh}" if each.order else "")
            for each in events
        ]

    def submit(self, reference="a", *, message="m", shared=False, origin=(), **terms):
        asked = Origin(reference=reference, message_id=message, **dict(origin))
        self.send(Request(order=order(**terms), origin=asked, shared=shared))
        assert self.told()[-1] == "submitted"

    def modify(self, id=1, *, reference="b", message="m2", price=51, action="modify", **terms):
        origin = {"action": action, "previous_id": id, **terms.pop("origin", {})}
        self.submit(reference, message=message, origin=origin, price=price, **terms)

    def activate(self):
        self.modify(action="activate", price=50)

    def rest(self, first=NEW, **terms):
        """Place an order, and hear it accepted."""
        self.submit(first.reference or "a", **terms)
        self.hear(first)
        self.told()

    def reply(self, message="m", error=None):
        self.answer(message, error, self.now)

    def lose(self, message="m"):
        """The link closes without a reply."""
        self.answer(message, OutcomeUnknown("The link closed."), self.now)

    def hear(self, *news, source="sequence", asked_at=None):
        reports = [each for each in news if isinstance(each, OrderState)]
        trades = [each for each in news if isinstance(each, Trade)]
        self.take(reports, trades, facts.Heard(source, asked_at or self.now, self.now))

    def look(self, *listed, after=0.0, asked_at=None, **more):
        """Wait, take in the server's lists, and draw the conclusions."""
        self.now += after
        self.hear(*listed, source="list", asked_at=asked_at)
        ids = frozenset(each.id for each in listed if isinstance(each, OrderState))
        usual = {"time": LATER, "contracts": {CONTRACT.id: CONTRACT}, "has_finished": True}
        listing = resolution.Listing(
            asked_at=asked_at or self.now, grace_seconds=GRACE, order_ids=ids, **{**usual, **more}
        )
        self.resolve(listing, [r.key for r in self._open_on(CONTRACT.id) if r.key not in ids])

    def exposure(self):
        """What has traded, what may yet trade, and whether those may fall short of the truth."""
        records = self.records.values()
        filled, open_mw = sum(r.filled_mw for r in records), sum(r.open_mw for r in records)
        return filled, open_mw, "stale" if any(r.is_stale for r in records) else "sure"
