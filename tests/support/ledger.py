"""A process that sends orders through the real governor and store, to a scripted server."""

import itertools
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal

from omie_client.errors import OmieError
from omie_client.governor import Governor, NothingToSend, Purpose, Request
from omie_client.governor.guards.intents import Intent, MarketView
from omie_client.governor.orders import admission, indicators, updates
from omie_client.governor.orders.ledger import Ledger
from omie_client.governor.rules import minimum_times
from omie_client.market.calendar import MADRID
from omie_client.market.orders import (
    Basket,
    Contract,
    ContractState,
    Order,
    OrderEventKind,
    OrderState,
    OrderStatus,
    Trade,
)
from omie_client.orders import facts, resolution
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import Store

NOON = datetime(2026, 3, 2, 12, tzinfo=MADRID)
ADDRESS = {"agent": "SBOX", "ws_url": "https://127.0.0.1:1/"}
_numbers = itertools.count(1)
_ENDINGS = ("filled", "cancelled", "cancelled_by_market", "expired", "rejected")


def contract(number, start=NOON + timedelta(hours=4)):
    start += timedelta(minutes=15 * number)
    return Contract(
        id=number,
        name=f"Q{number}",
        delivery_start=start,
        delivery_end=start + timedelta(minutes=15),
        trading_start=NOON - timedelta(days=1),
        trading_end=start - timedelta(hours=1),
        state=ContractState.TRADING,
    )


def intent(side="buy", mw=1, price=50, *, replaces=None, action=None, override=(), **more):
    terms = {"unit": "UNIT1", "contract": 1, "zone": "ES", **more}
    order = Order(side=side, quantity_mw=mw, price_eur_mwh=price, **terms)
    action = action or ("modify" if replaces else "new")
    return Intent(order, f"ref-{next(_numbers)}", action, replaces, frozenset(override))


def opened(asked, previous=None):
    """The server's first report of what was asked for."""
    order, number = asked.order, next(_numbers)
    actions = {"new": "accepted", "modify": "modified", "activate": "activated"}
    return OrderState(
        id=number,
        first_id=previous.first_id if previous else number,
        previous_id=asked.replaces,
        reference=asked.reference,
        unit=order.unit,
        side=order.side,
        contract_id=order.contract_id,
        zone=order.zone,
        status=OrderStatus.ACTIVE,
        action=OrderEventKind(actions[asked.action]),
        price_eur_mwh=order.price_eur_mwh,
        initial_mw=order.quantity_mw,
        remaining_mw=order.quantity_mw,
        shown_mw=order.peak_mw or order.quantity_mw,
        execution=order.execution,
        peak_mw=order.peak_mw,
        revision=1,
        time=NOON,
    )


def then(state, action, **changes):
    ended = action in (*_ENDINGS, "modified", "activated")
    status = "inactive" if ended else "hibernated" if action == "hibernated" else "active"
    changes = {"revision": state.revision + 1, **changes}
    return replace(state, action=OrderEventKind(action), status=OrderStatus(status), **changes)


def fill(state, mw, price=None):
    """The next report of an order, and its trade."""
    left = state.remaining_mw - Decimal(mw)
    trade = Trade(
        id=next(_numbers),
        order_id=state.id,
        contract_id=state.contract_id,
        zone=state.zone,
        unit=state.unit,
        side=state.side,
        quantity_mw=Decimal(mw),
        price_eur_mwh=Decimal(price or state.price_eur_mwh),
        time=NOON,
    )
    action = "partly_filled" if left else "filled"
    return then(state, action, remaining_mw=left, shown_mw=left), trade


def unreported(tx):
    """The origin of each request that the ledger still waits for."""
    records = Ledger(tx, Settings()).unsettled.values()
    return [record.request.origin for record in records if record.request]


class Desk:
    def __init__(self, location, clock=None, **settings):
        self.settings = Settings(**{**ADDRESS, **settings}, store=location)
        self.store = Store(location, scope(self.settings), clock)
        self.clock = self.store.clock
        self.governor = Governor(self.settings, self.store, f"certificate-{next(_numbers)}")
        self.contracts = {number: contract(number) for number in range(1, 6)}
        self.view = {}
        feed = minimum_times.FEEDS["mic"]
        self.store.record(lambda tx: feed.save(tx, {}, tx.ticks))

    async def close(self):
        await self.governor.close()
        await self.store.close()

    async def send(self, *intents, basket=Basket.NONE, error=None, meanwhile=None):
        """The rule that held each order back, or None. `error` is how the request ends."""
        request = Request("mic", "NewOrder", Purpose.WRITE, unlisted_seconds=0)
        view = MarketView(**{"now": NOON, "contracts": self.contracts, **self.view})

        def admit(tx):
            self.verdicts = admission.admit(tx, self.settings, request, intents, view, basket)
            if all(self.verdicts):
                raise NothingToSend

        await self._perform(request, admit, error, meanwhile)
        return [verdict and verdict.rule for verdict in self.verdicts]

    async def cancel(self, *order_ids, error=None):
        detail = {"order_ids": list(order_ids)}
        request = Request("mic", "CancelOrder", Purpose.CANCEL, detail, unlisted_seconds=0)
        await self._perform(
            request, lambda tx: admission.admit_cancellation(tx, self.settings, request), error
        )

    async def _perform(self, request, admit, error, meanwhile=None):
        async def transmit(permit):
            permit.hold_seconds = 0
            if meanwhile:
                await meanwhile()
            if error:
                raise error

        def settle(tx, result):
            updates.settle(tx, self.settings, result)

        try:
            await self.governor.perform(request, transmit, admit=admit, settle=settle)
        except (NothingToSend, OmieError) as raised:
            if isinstance(raised, OmieError) and raised is not error:
                raise
        await self.store.flush()

    async def place(self, *intents):
        """Send orders that must pass, and hear them accepted."""
        assert not any(await self.send(*intents)), self.verdicts
        states = [opened(each) for each in intents]
        await self.hear(*states)
        return states

    async def hear(self, *news, source="sequence"):
        orders = [each for each in news if isinstance(each, OrderState)]
        trades = [each for each in news if isinstance(each, Trade)]
        heard = facts.Heard(source, *[self.clock.monotonic()] * 2)
        await self.store.write(
            lambda tx: updates.take(tx, self.settings, self.contracts, orders, trades, heard)
        )

    async def reconcile(self, orders=(), trades=(), *, lists_finished=True, given_up=True):
        """The references that these lists prove were never placed. The grace is two seconds."""
        before = len(await self.entries())
        listed = frozenset(order.id for order in orders)
        bare = [trade for trade in trades if trade.order_id not in listed]
        listing = resolution.Listing(
            asked_at=self.clock.monotonic(),
            time=self.clock.now(),
            grace_seconds=2,
            order_ids=listed,
            contracts=self.contracts,
            has_finished=lists_finished,
            undescribed=frozenset((each.contract_id, each.unit, each.side) for each in bare),
        )
        if not given_up:
            listing = replace(listing, asked_at=listing.asked_at - 0.01)
        await self.hear(*orders, *trades, source="list")
        await self.store.write(lambda tx: updates.resolve(tx, self.settings, listing))
        entries = (await self.entries())[before:]
        return [entry.detail["reference"] for entry in entries if entry.outcome == "not_placed"]

    async def budget(self, unit="UNIT1", number=1):
        return await self.store.read(
            lambda tx: indicators.budget(tx, self.settings, unit, self.contracts[number])
        )

    async def entries(self, kind="order"):
        return [entry async for entry in self.store.entries(kind=kind)]

    async def events(self):
        return [entry.outcome for entry in await self.entries()]
