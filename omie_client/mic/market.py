"""A connection to the continuous market, as the bot uses it."""

import asyncio
import copy
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from datetime import date, datetime
from typing import Any, TypedDict, Unpack

from omie_client.errors import InvalidInput, NeverSent, OmieError, OutcomeUnknown, SettingsError
from omie_client.governor import orders as ledger
from omie_client.market.amounts import Number
from omie_client.market.kpi import Budget
from omie_client.market.orders import (
    Basket,
    Contract,
    ContractState,
    Execution,
    Order,
    OrderEvent,
    Trade,
    Zone,
)
from omie_client.market.side import Side
from omie_client.mic.arguments import to_id, to_member, to_seconds, to_zone
from omie_client.mic.desk import Desk
from omie_client.mic.handles import OrderHandle
from omie_client.mic.inquiries import Inquiries
from omie_client.mic.line import Line
from omie_client.mic.raw import send_raw
from omie_client.mic.records import Book, Health, Notice, Position, Unit
from omie_client.mic.wire.messages import RawMessage


class Terms(TypedDict, total=False):
    """What `buy` and `sell` take besides: the other fields of `Order`, and those of `place`."""

    zone: Zone | str | None
    execution: Execution | str
    peak_mw: Number | None
    peak_step_eur_mwh: Number | None
    valid_until: datetime | None
    parties: Mapping[str, Any] | None
    deadline_seconds: float | None
    override: str | Iterable[str]


class Market:
    """Look-ups answer at once from what the broadcasts have told, and cost no request."""

    def __init__(self, line: Line) -> None:
        self._line = line
        self._desk = Desk(line)
        self._picture = self._desk.picture
        self._keeper = self._desk.keeper
        self._closing: asyncio.Task[None] | None = None
        self.inquiries = Inquiries(line)

    # Trading

    async def buy(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> OrderHandle:
        """`place` a buy order."""
        return await self._trade(Side.BUY, contract, unit, quantity_mw, price_eur_mwh, **terms)

    async def sell(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> OrderHandle:
        """`place` a sell order."""
        return await self._trade(Side.SELL, contract, unit, quantity_mw, price_eur_mwh, **terms)

    async def place(
        self,
        order: Order,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> OrderHandle:
        """Send an order, and return at OMIE's ACK. The market may still reject it.

        It is dropped if it cannot leave within `deadline_seconds`. `override` names guards to skip.
        """
        handles = self._desk.submit([order], Basket.NONE, deadline_seconds, override)
        if error := (await self._desk.acknowledged(handles))[0]:
            raise error
        return handles[0]

    async def place_basket(
        self,
        orders: Iterable[Order],
        basket: Basket | str = Basket.NONE,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> tuple[OrderHandle, ...]:
        """Send orders together. Raises if none was acknowledged; otherwise see each `error`."""
        handles = self.submit(orders, basket, deadline_seconds=deadline_seconds, override=override)
        errors = await self._desk.acknowledged(handles)
        if errors and all(errors):
            _raise_for(handles, errors)
        return handles

    def submit(
        self,
        orders: Iterable[Order],
        basket: Basket | str = Basket.NONE,
        *,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
    ) -> tuple[OrderHandle, ...]:
        """Queue orders without waiting. Their handles and `events` tell what becomes of them."""
        listed = [orders] if isinstance(orders, Order) else list(orders)
        kind = to_member(Basket, basket, "basket")
        return self._desk.submit(listed, kind, deadline_seconds, override)

    async def cancel_all(
        self, *, contract: Contract | int | None = None, unit: str | None = None
    ) -> tuple[OrderHandle, ...]:
        """Cancel the agent's open orders, whoever placed them, and return them.

        If some cannot be cancelled, the others still are, and then the error is raised.
        """
        self._line.connection.link("The cancellation")
        handles = self.orders(contract=contract, unit=unit)
        results = await self._cancel(handles)
        if not (self._keeper.live and self._keeper.is_current):
            # Other processes may have placed orders that this one has not heard of.
            try:
                async with asyncio.timeout(self._line.settings.mic_timeout_seconds):
                    await self._keeper.fresh_lists()
            except TimeoutError:
                raise NeverSent(
                    "OMIE did not list the agent's orders, so only those already known were "
                    "cancelled. Try again."
                ) from None
            more = [h for h in self.orders(contract=contract, unit=unit) if h not in handles]
            handles, results = (*handles, *more), results + await self._cancel(more)
        if any(results):
            _raise_for(handles, results)
        return handles

    async def request(
        self, type: str, body: Mapping[str, Any] | None = None, *, signed: bool = False
    ) -> RawMessage:
        """Send a message type that the SDK does not know, under its minimum time.

        A `signed` one goes as management and obeys the halt. The four order messages are refused.
        """
        return await send_raw(self._line, type, body, signed=signed)

    # Look-ups

    def now(self) -> datetime:
        """OMIE's time."""
        return self._picture.now()

    def units(self) -> tuple[Unit, ...]:
        return tuple(self._picture.units.values())

    def contracts(
        self, state: ContractState | str | None = ContractState.TRADING, *, day: date | None = None
    ) -> tuple[Contract, ...]:
        """By delivery time. Those that take orders, unless another state, or None, is given."""
        wanted = None if state is None else to_member(ContractState, state, "contract state")
        found = (
            each
            for each in self._picture.contracts.values()
            if wanted in (None, each.state) and (day is None or each.day == day)
        )
        return tuple(sorted(found, key=lambda each: (each.delivery_start, each.delivery_end)))

    def contract(self, which: Contract | int | datetime) -> Contract:
        """A contract as it is now: by id, or the shortest that delivers at a given time."""
        contracts = self._picture.contracts
        if isinstance(which, datetime):
            if which.utcoffset() is None:
                raise InvalidInput(f"{which} has no time zone. Give an aware datetime.")
            found = min(
                (c for c in contracts.values() if c.delivery_start <= which < c.delivery_end),
                key=lambda each: each.delivery_end - each.delivery_start,
                default=None,
            )
        else:
            found = contracts.get(to_id(which))
        if found is None:
            raise InvalidInput(
                f"The market has no contract for {which}. See market.contracts(None)."
            )
        return found

    def book(self, contract: Contract | int, zone: Zone | str | None = None) -> Book:
        """The zone defaults to that of the agent's first unit."""
        key = self.contract(to_id(contract)).id, self._zone(zone)
        self._keeper.want_book(key)
        return self._picture.books.get(key)

    def orders(
        self,
        *,
        contract: Contract | int | None = None,
        unit: str | None = None,
        include_done: bool = False,
    ) -> tuple[OrderHandle, ...]:
        """The agent's orders that are or may be open, those of its other applications included."""
        own, matches = self._picture.own, _filter(contract, unit)
        handles = own.handles if include_done else own.open
        return tuple(each for each in handles if matches(each._state or each._order))

    def order(self, which: int | str) -> OrderHandle:
        """By any id that the order has had, or by its reference."""
        own = self._picture.own
        handle = own.by_reference.get(which) if isinstance(which, str) else own.by_id.get(which)
        if handle is None:
            raise InvalidInput(f"No order is known as {which!r}. See market.orders().")
        return handle

    def trades(
        self, *, contract: Contract | int | None = None, unit: str | None = None
    ) -> tuple[Trade, ...]:
        return tuple(filter(_filter(contract, unit), self._picture.own.trades.values()))

    def positions(self) -> tuple[Position, ...]:
        return tuple(self._picture.own.positions.values())

    def position(self, contract: Contract | int, *, unit: str) -> Position:
        key = _code(unit), to_id(contract)
        return self._picture.own.positions.get(key) or Position(*key)

    async def budget(self, contract: Contract | int, *, unit: str) -> Budget:
        """RUC and RAD so far, over all the agent's processes, and how many more orders fit."""
        found, code, settings = self.contract(contract), _code(unit), self._line.settings
        return await self._line.governor.store.read(
            lambda tx: ledger.budget(tx, settings, code, found)
        )

    def health(self) -> Health:
        keeper, connection = self._keeper, self._line.connection
        return Health(
            ready=keeper.ready.is_set() and connection.is_up,
            live=keeper.live and connection.is_up,
            lag_seconds=keeper.feed.lag_seconds,
            unread_events=self._picture.events._unread,
            skipped_messages=keeper.feed.skipped,
            dropped_messages=self._picture.messages._dropped,
            reconnections=connection.reconnections,
        )

    # Streams

    def events(self) -> AsyncIterator[OrderEvent]:
        """Every change to the agent's orders since connecting, once, from where reading stopped."""
        self._picture.events._opened = True
        return self._picture.events

    def books(
        self, *contracts: Contract | int, zone: Zone | str | None = None
    ) -> AsyncIterator[Book]:
        """These books, or all: now and whenever they change. A slow reader skips to the latest."""
        if not contracts and zone is None:
            return self._picture.books.stream(None, None)
        where = self._zone(zone)
        self._picture.books.zones.setdefault(where, False)
        keys = frozenset((self.contract(to_id(each)).id, where) for each in contracts)
        return self._picture.books.stream(keys or None, where)

    def messages(self) -> AsyncIterator[Notice | RawMessage]:
        """Notices, messages of unknown types, and those skipped, which have a `problem`."""
        return self._picture.messages

    # Life

    async def ready(self, timeout_seconds: float | None = 60.0) -> None:
        """Wait until orders can be placed again after an outage. Raises `TimeoutError`."""
        async with asyncio.timeout(to_seconds(timeout_seconds, "timeout_seconds")):
            while not self.health().ready:
                if self._closing:
                    raise NeverSent("This connection to the MIC is closed.")
                await asyncio.sleep(0.01)

    async def close(self) -> None:
        """Disconnect. Orders stay in the market, and those that have not left are dropped."""
        self._closing = self._closing or asyncio.create_task(self._desk.close())
        await asyncio.shield(self._closing)

    async def _open(self) -> None:
        connection = self._line.connection
        connection.on_message = self._keeper.feed.receive
        connection.on_up, connection.on_down = self._keeper.on_up, self._on_down
        await connection.open()
        try:
            await self._keeper.start()
        except (NeverSent, OutcomeUnknown):
            if connection.refusal:
                raise SettingsError(
                    f"The MIC's broker lets no request through: {connection.refusal}. "
                    "Check OMIE_MIC_EXCHANGE."
                ) from None
            raise

    def _on_down(self) -> None:
        self._keeper.on_down()
        self._desk.drop_waiting()

    async def _trade(
        self,
        side: Side,
        contract: Contract | int,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        deadline_seconds: float | None = None,
        override: str | Iterable[str] = (),
        **terms: Any,
    ) -> OrderHandle:
        if terms.get("zone") is None and (known := self._picture.units.get(_code(unit))):
            terms["zone"] = known.zone
        order = Order(
            unit=unit,
            side=side,
            contract=contract,
            quantity_mw=quantity_mw,
            price_eur_mwh=price_eur_mwh,
            **terms,
        )
        return await self.place(order, deadline_seconds=deadline_seconds, override=override)

    async def _cancel(self, handles: Iterable[OrderHandle]) -> list[OmieError | None]:
        async def cancel(handle: OrderHandle) -> OmieError | None:
            try:
                await handle.cancel()
            except OmieError as error:
                return error
            return None

        return list(await asyncio.gather(*map(cancel, handles)))

    def _zone(self, zone: Zone | str | None) -> Zone:
        return self._picture.home_zone if zone is None else to_zone(zone)


def _code(unit: str) -> str:
    return str(unit).strip().upper()


def _filter(contract: Contract | int | None, unit: str | None) -> Callable[[Any], bool]:
    contract_id = None if contract is None else to_id(contract)
    code = None if unit is None else _code(unit)
    return lambda each: contract_id in (None, each.contract_id) and code in (None, each.unit)


def _raise_for(handles: Iterable[OrderHandle], errors: list[OmieError | None]) -> None:
    """Doubt outranks any other failure: it is the one that the bot must not take for a no."""
    failed = [(handle, error) for handle, error in zip(handles, errors, strict=True) if error]
    unknown = [(handle, error) for handle, error in failed if isinstance(error, OutcomeUnknown)]
    error = copy.copy((unknown or failed)[0][1])
    if isinstance(error, OutcomeUnknown):
        error.references = tuple(handle.reference for handle, _ in unknown)
    if len(errors) > 1:
        error.add_note(f"{len(failed)} of {len(errors)} orders failed.")
    raise error
