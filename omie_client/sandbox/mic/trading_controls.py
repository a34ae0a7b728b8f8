"""What a test can see of the market, and do in it as a counterparty or as the operator."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from decimal import Decimal, InvalidOperation

from omie_client.errors import InvalidInput
from omie_client.market.side import Side
from omie_client.sandbox.mic import views
from omie_client.sandbox.mic.control import Controls, control
from omie_client.sandbox.mic.crowd import Traders
from omie_client.sandbox.mic.entry import Rejection
from omie_client.sandbox.mic.exposure import PER_EURO, Unit
from omie_client.sandbox.mic.model import SPAIN, ZONES, Order, Refusal, cents, tenths
from omie_client.sandbox.mic.views import VenueBook, VenueContract, VenueOrder, VenueTrade

Number = Decimal | int | float | str
_STATES = ("UPC", "TRADE", "INT", "FIN")
_CODES = ("INVALID_ORDER", "UNIT_POWER", "OPERATING_LIMIT", "CONTRACT_NOT_OPEN", "INTERNAL")
_MAX_STIR = 100_000


class TradingControls(Controls):
    _auctioned: tuple[int, ...] = ()

    @control
    def contracts(self, state: str | None = None) -> list[VenueContract]:
        """Today's and tomorrow's, by delivery."""
        listed = self._venue.engine.schedule.listed()
        if state is not None:
            one_of(state, _STATES, "contract state")
        return [views.contract(each) for each in listed if state in (None, each.state)]

    @control
    def open_contract(self, index: int = 0) -> VenueContract:
        """A contract in TRADE with over an hour to its gate. `index` counts from the nearest."""
        soon = self._venue.engine.now + timedelta(hours=1)
        found = [each for each in self.contracts("TRADE") if each.trading_end > soon]
        if not -len(found) <= index < len(found):
            raise InvalidInput(f"{len(found)} contracts stay open for an hour, so none is {index}.")
        return found[index]

    @control
    def orders(self, *, open_only: bool = False) -> list[VenueOrder]:
        """The agent's orders, one for each id. Hibernated ones are open."""
        source = self._venue.engine.live if open_only else self._venue.engine.orders
        return [views.order(order) for order in source.values() if order.agent]

    @control
    def trades(self) -> list[VenueTrade]:
        """The agent's trades, oldest first."""
        engine = self._venue.engine
        return [views.trade(t, engine.schedule.find(t.contract_id)) for t in engine.trades]

    @control
    def book(self, contract_id: int, zone: str = SPAIN) -> VenueBook:
        engine = self._venue.engine
        return views.book(engine.book(engine.schedule.find(contract_id).id, _zone(zone)))

    @control
    def books(self) -> list[VenueBook]:
        """Every book that has ever held an order."""
        return [views.book(book) for book in self._venue.engine.books.values() if book.revision]

    @control
    def place(
        self,
        contract_id: int,
        side: Side | str,
        *,
        quantity_mw: Number,
        price_eur_mwh: Number,
        zone: str = SPAIN,
        execution: str = "NON",
        peak_mw: Number | None = None,
        peak_step_eur_mwh: Number | None = None,
    ) -> VenueOrder:
        """Enter a counterparty's order, and return it as it stands after matching."""
        one_of(execution, ("NON", "IOC", "FOK", "ICE"), "execution")
        order = Order(
            contract_id=contract_id,
            zone=_zone(zone),
            side=Side.parse(side).code,
            price=cents(_decimal(price_eur_mwh)),
            quantity=tenths(_decimal(quantity_mw)),
            execution="ICE" if peak_mw is not None and execution == "NON" else execution,
            peak=None if peak_mw is None else tenths(_decimal(peak_mw)),
            price_step=None if peak_step_eur_mwh is None else cents(_decimal(peak_step_eur_mwh)),
        )
        self._venue.entry.place_for_counterparty(order)
        return views.order(order)

    @control
    def place_from_web(
        self,
        contract_id: int,
        side: Side | str,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
    ) -> VenueOrder:
        """Enter an order of the agent with no reference, as a trader on OMIE's web page would."""
        order = self._venue.entry.place_from_web(
            contract_id,
            Side.parse(side).code,
            unit=unit,
            quantity=tenths(_decimal(quantity_mw)),
            price=cents(_decimal(price_eur_mwh)),
        )
        return views.order(order)

    @control
    def hit(self, order_id: int, quantity_mw: Number | None = None) -> Decimal:
        """Trade against a resting order, by default all that it shows, and return the MW.

        Orders ahead of it trade first, as they must. An order that no longer rests gives 0.
        """
        wanted = None if quantity_mw is None else _tradable(quantity_mw)
        return Decimal(self._venue.engine.hit(order_id, wanted)).scaleb(-1)

    @control
    def fill_between_lists(self, order_id: int, quantity_mw: Number) -> None:
        """Hit an order of the agent right after the next OrderList is answered."""
        self._venue.engine.fill_between_lists(order_id, _tradable(quantity_mw))

    @control
    def annul_trade(self, trade_id: int) -> None:
        """Take a trade out of the position. Its order does not get the quantity back."""
        self._venue.engine.annul_trade(trade_id)

    @control
    def lose_order_state(self, order_id: int) -> bool:
        """Report an order as UNKW until it ends or is restored. It stays in the book.

        Returns False if it has ended, or its state is lost already.
        """
        return self._venue.engine.set_state_lost(order_id, True)

    @control
    def restore_order_state(self, order_id: int) -> bool:
        """Report an order's true state again. Returns False if it was not lost."""
        return self._venue.engine.set_state_lost(order_id, False)

    @control
    def cancel(self, order_id: int) -> bool:
        """Remove an order, if it is still open. The agent sees the operator's ADEL."""
        order = self._venue.engine.live.get(order_id)
        if order is not None:
            self._venue.engine.end(order, "ADEL")
        return order is not None

    @control
    def hibernate(self, order_ids: Iterable[int] | None = None) -> int:
        """Freeze these orders of the agent, or all, as an incident does. Returns how many."""
        engine = self._venue.engine
        chosen = engine.live.keys() if order_ids is None else set(order_ids)
        orders = [o for o in engine.live.values() if o.id in chosen and o.agent]
        orders = [order for order in orders if order.status == "ACTI"]
        for order in orders:
            engine.hibernate(order)
        return len(orders)

    @control
    def set_contract_state(
        self, contract_id: int, state: str | None, *, announce: bool = True
    ) -> None:
        """Hold a contract in a state until its gate. None gives it back to the timetable.

        Without `announce`, no ContractUpdate tells of the change.
        """
        schedule = self._venue.engine.schedule
        contract = schedule.find(contract_id)
        if state is None:
            schedule.forced.pop(contract_id, None)
        elif state != "FIN" and contract.trading_end <= self._venue.engine.now:
            raise InvalidInput(f"Contract {contract_id} is past its gate. Call move_gate first.")
        else:
            schedule.forced[contract_id] = one_of(state, _STATES, "contract state")
        schedule.changed()
        if not announce:
            self._venue.engine.advance()
            news = self._venue.engine.news
            news.contracts = [each for each in news.contracts if each is not contract]

    @control
    def interrupt_zone(self, contract_id: int, zone: str, interrupted: bool = True) -> None:
        """Suspend a contract in one zone, or resume it. Only the M7 dialects broadcast that."""
        engine = self._venue.engine
        contract = engine.schedule.find(contract_id)
        engine.interrupt_zone(contract, _zone(zone), interrupted)
        if self._venue.dialect.contracts_by_zone:
            engine.news.contracts.append(contract)

    @control
    def move_gate(self, contract_id: int, trading_end: datetime) -> None:
        if trading_end.utcoffset() is None:
            raise InvalidInput(f"{trading_end} has no time zone. Give the gate an aware time.")
        engine = self._venue.engine
        contract = engine.schedule.find(contract_id)
        contract.trading_end = trading_end.astimezone(UTC)
        engine.schedule.changed()
        engine.advance()
        if contract not in engine.news.contracts:
            engine.news.contracts.append(contract)

    @control
    def start_auction(self, contract_ids: Iterable[int] | None = None) -> None:
        """Suspend these contracts, or all that are trading, and hibernate their orders."""
        schedule = self._venue.engine.schedule
        chosen = schedule.listed() if contract_ids is None else map(schedule.find, contract_ids)
        paused = tuple(contract.id for contract in chosen if contract.state == "TRADE")
        self._auctioned += paused
        schedule.forced.update(dict.fromkeys(paused, "INT"))
        schedule.changed()
        self._venue.context.referee.note("auction-started", contracts=len(paused))

    @control
    def end_auction(self) -> None:
        """Reopen them. The agent's orders stay hibernated until it activates them."""
        schedule = self._venue.engine.schedule
        for contract_id in self._auctioned:
            schedule.forced.pop(contract_id, None)
        self._auctioned = ()
        schedule.changed()
        self._venue.context.referee.note("auction-ended")

    @control
    def set_timetable(
        self, *, auction_pauses: bool | None = None, open_early: bool | None = None
    ) -> None:
        """Pause at 22:00 and 10:00 (off at first); open tomorrow before 15:20 (on at first)."""
        schedule = self._venue.engine.schedule
        if auction_pauses is not None:
            schedule.auction_pauses = auction_pauses
        if open_early is not None:
            schedule.open_early = open_early
        schedule.changed()

    @control
    def set_unit(self, unit: str, *, max_power_mw: Number, zone: str | None = None) -> None:
        """Give the agent a unit, in Spain unless told, or change one."""
        units = self._venue.engine.exposure.units
        before = units.get(unit, Unit(SPAIN, 0))
        units[unit] = Unit(_zone(zone or before.zone), tenths(_decimal(max_power_mw)), before.agent)

    @control
    def represent(
        self, agent: str, *, unit: str, max_power_mw: Number = 1000, zone: str = SPAIN
    ) -> None:
        """Let the login act for another agent, and give that agent a new unit."""
        units = self._venue.engine.exposure.units
        if not (agent and unit) or agent == self._venue.context.agent:
            raise InvalidInput(
                f"Agent {agent!r} with unit {unit!r} cannot be represented. "
                f"Name a unit, and an agent other than {self._venue.context.agent}."
            )
        if unit in units:
            raise InvalidInput(f"There is a unit {unit} already. Give {agent} one of its own.")
        units[unit] = Unit(_zone(zone), tenths(_decimal(max_power_mw)), agent)

    @control
    def set_operating_limit(self, limit_eur: Number) -> None:
        self._venue.engine.exposure.limit = int(_decimal(limit_eur) * PER_EURO)

    @control
    def reject_next_order(
        self,
        text: str = "Refused by the central platform.",
        *,
        after_ack: bool = True,
        code: str = "INVALID_ORDER",
        action: str = "SREJ",
    ) -> None:
        """Refuse one more order: by a report after an OK, or else with an ERROR of this code.

        The report's `action` is SREJ, or SERR for XBID's refusal. A modification always gets the
        ERROR, and the order that it names stays.
        """
        refusal = Refusal(one_of(code, _CODES, "code for an order"), text)
        one_of(action, ("SREJ", "SERR"), "action for a refusal")
        self._venue.entry.planned_rejections.append(Rejection(refusal, after_ack, action))

    @control
    def set_habits(self, /, **switches: bool | float | str) -> None:
        """Switch the named `Habits` on or off, and leave the rest.

        Raises InvalidInput, and changes nothing, for an unknown name or an unusable value.
        """
        self._venue.habits = self._venue.habits.switched(switches)

    @control
    def notice(self, text: str) -> int:
        """Publish an operator's notice, and return its id."""
        return self._venue.feed.notice(text)

    @control
    def list_finished_orders(self, enabled: bool) -> None:
        """Whether OrderList has finished orders too, as it does at first."""
        self._venue.inquiries.lists_finished_orders = enabled

    @control
    def set_crowd_rate(self, actions_per_second: float) -> None:
        """Speed the crowd up or slow it down. At 0 its quotes stand still."""
        traders = self._traders()
        traders.crowd = replace(traders.crowd, actions_per_second=actions_per_second)

    @control
    def stir_crowd(self, actions: int) -> None:
        """Have the crowd take so many actions now. At a rate of 0, a run repeats exactly."""
        if not isinstance(actions, int) or not 0 <= actions <= _MAX_STIR:
            raise InvalidInput(f"The crowd cannot take {actions!r} actions. Give 0 to {_MAX_STIR}.")
        self._traders().act(actions)

    def _traders(self) -> Traders:
        if self._venue.traders is None:
            raise InvalidInput("This sandbox has no crowd. Make it with Sandbox(crowd=True).")
        return self._venue.traders


def one_of(value: str, choices: Iterable[str], what: str) -> str:
    if value not in choices:
        raise InvalidInput(f"{value!r} is no {what}. Use one of {', '.join(choices)}.")
    return value


def _zone(zone: str) -> str:
    return one_of(dict(zip(("ES", "PT"), ZONES, strict=True)).get(zone, zone), ZONES, "zone")


def _tradable(quantity_mw: Number) -> int:
    if (quantity := tenths(_decimal(quantity_mw))) <= 0:
        raise InvalidInput(f"{quantity_mw} MW cannot trade. Give 0.1 or more.")
    return quantity


def _decimal(value: Number) -> Decimal:
    try:
        if (number := Decimal(str(value))).is_finite():
            return number
    except InvalidOperation:
        pass
    raise InvalidInput(f"{value!r} is not a number.")
