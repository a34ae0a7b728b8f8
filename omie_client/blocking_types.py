"""The types of what `BlockingOmie` gives, for annotations only.

Generated from the async classes by `python tests/test_blocking_types.py`. Do not edit.
"""

# fmt: off
# ruff: noqa
# mypy: disable-error-code="empty-body"

from __future__ import annotations

from collections.abc import Callable
from collections.abc import Iterable
from collections.abc import Mapping
from collections.abc import Sequence
from datetime import date
from datetime import datetime
from decimal import Decimal
from omie_client.errors import OmieError
from omie_client.formats.sheets import SheetOptions
from omie_client.formats.sheets.numbers import DecimalMark
from omie_client.governor.guards.intents import OrderLimits
from omie_client.market.amounts import Number
from omie_client.market.calendar import Session
from omie_client.market.kpi import Budget
from omie_client.market.orders import Basket
from omie_client.market.orders import Contract
from omie_client.market.orders import ContractState
from omie_client.market.orders import Order
from omie_client.market.orders import OrderEvent
from omie_client.market.orders import OrderState
from omie_client.market.orders import Trade
from omie_client.market.orders import Zone
from omie_client.market.table import Table
from omie_client.mic.handles import Stage
from omie_client.mic.market import Terms
from omie_client.mic.records import Agent
from omie_client.mic.records import Book
from omie_client.mic.records import ContractInfo
from omie_client.mic.records import Exposure
from omie_client.mic.records import Health
from omie_client.mic.records import MarketInfo
from omie_client.mic.records import Notice
from omie_client.mic.records import OperatingLimit
from omie_client.mic.records import Position
from omie_client.mic.records import Unit
from omie_client.mic.records import UserInfo
from omie_client.mic.targets import TargetStatus
from omie_client.mic.wire.messages import RawMessage
from omie_client.monitor import Status
from omie_client.settings import Settings
from omie_client.store import JournalEntry
from omie_client.ws.files.announcements import FileTypes
from omie_client.ws.files.announcements import NewFile
from omie_client.ws.files.announcements import NewFiles
from omie_client.ws.files.announcements import Source
from omie_client.ws.files.sync import SyncedFile
from omie_client.ws.general import MarketState
from omie_client.ws.general import Notice as Notice_
from omie_client.ws.general import User
from omie_client.ws.offers.auctions import Coded
from omie_client.ws.offers.auctions import Named
from omie_client.ws.offers.auctions import Offers
from omie_client.ws.offers.read_back import KnownOffer
from omie_client.ws.offers.read_back import StoredOffer
from omie_client.ws.offers.receipts import ListedOffer
from omie_client.ws.offers.receipts import Receipt
from omie_client.ws.offers.reporting import OnReceipt
from omie_client.ws.portfolio import Split
from omie_client.ws.portfolio import SplitResult
from omie_client.ws.queries.catalogue import Kind
from omie_client.ws.queries.catalogue import QueryConfiguration
from omie_client.ws.queries.catalogue import QueryEntry
from omie_client.ws.queries.named import Options
from omie_client.ws.queries.result import QueryResult
from omie_client.ws.raw import RawReply
from omie_client.ws.wire.markup import Element
from pathlib import Path
from typing import Any
from typing import Generic
from typing import Literal
from typing import Self
from typing import TypeVar
from typing import Unpack
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import os


T = TypeVar("T")


class BlockingAttachment:
    """`Attachment`, with plain calls."""

    @property
    def name(self) -> str: ...

    def read(self) -> bytes:
        """The whole content. For a large file, prefer `save`."""

    def save(self, path: str | os.PathLike[str]) -> Path:
        """Write it whole or not at all. In an existing folder it gets its own name, made safe."""

    @property
    def size(self) -> int: ...


class BlockingClient:
    """`Omie`, with plain calls."""

    def close(self) -> None:
        """Disconnect and write out the journal. Offers and orders stay in the market."""

    def halt(self, reason: str = ..., *, cancel: bool = ...) -> tuple[BlockingOrderHandle, ...]:
        """Stop new offers and orders in every process of the agent, until `resume`."""

    def in_doubt(self) -> list[JournalEntry]:
        """The offers, orders and cancellations that may have reached OMIE, as journalled."""

    def journal(
        self,
        *,
        since: datetime | None = ...,
        until: datetime | None = ...,
        kind: str | None = ...,
        api: str | None = ...,
        name: str | None = ...,
        outcome: str | None = ...,
        request_id: str | None = ...,
    ) -> BlockingStream[JournalEntry]:
        """The journal of all the agent's processes, oldest first. `until` is excluded."""

    @property
    def mic(self) -> BlockingContinuousMarket:
        """The continuous market, over AMQP."""

    def position(self, unit: str, day: date | str) -> Table:
        """A unit's whole position on today or a later day, with a row for each period."""

    def resume(self) -> bool:
        """Lift the halt, and say whether there was one."""

    @property
    def settings(self) -> Settings: ...

    def status(self, *, hours: int = ...) -> Status:
        """Limits, indicators and the conduct of the last `hours`, as far as the SDK saw them."""

    @property
    def ws(self) -> BlockingWebServices:
        """Auctions, queries and files, over SOAP."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


class BlockingContinuousMarket:
    """`ContinuousMarket`, with plain calls."""

    def connect(self, *, cancel_on_exit: bool = ...) -> BlockingMarket:
        """Use it with `async with`, or await it and close the market yourself."""


class BlockingInquiries:
    """`Inquiries`, with plain calls."""

    def contract_info(
        self,
        contract: Contract | int,
        zone: Zone | str,
        *,
        force: bool = ...,
    ) -> ContractInfo:
        """ContractInfo."""

    def last_reply(self, type: str) -> RawMessage | None:
        """The latest reply to an inquiry such as \"OrderList\", with the fields that no type has."""

    def market_info(self, zone: Zone | str, *, force: bool = ...) -> MarketInfo:
        """MarketInfo: every contract and book of a zone."""

    def minimum_times(self, *, force: bool = ...) -> dict[str, float]:
        """MinimumTimeList: seconds by message type."""

    def notices(self, *, force: bool = ...) -> tuple[Notice, ...]:
        """ActiveMsgList."""

    def operating_limit(self, agent: str | None = ..., *, force: bool = ...) -> OperatingLimit:
        """OpLimitDetails, of a represented agent or of the login's own."""

    def order_info(self, order_id: int, *, force: bool = ...) -> OrderState:
        """OrderInfo."""

    def order_limits(self, *, force: bool = ...) -> OrderLimits:
        """AgentOrderLimits."""

    def order_list(self, *, force: bool = ...) -> tuple[OrderState, ...]:
        """OrderList."""

    def reference_price(
        self,
        contract: Contract | int,
        zone: Zone | str,
        *,
        force: bool = ...,
    ) -> Decimal | None:
        """ContractRefPrice, in EUR/MWh."""

    def represented_agents(self, *, force: bool = ...) -> tuple[Agent, ...]:
        """ReprList."""

    def server_time(self, *, force: bool = ...) -> datetime:
        """ServerDateTime."""

    def trade_list(self, *, force: bool = ...) -> tuple[Trade, ...]:
        """TradeList. Raises `BadReply` if it cannot be told which side of a trade is ours."""

    def user_info(self, *, force: bool = ...) -> UserInfo:
        """UserInfo."""


class BlockingMarket:
    """`Market`, with plain calls."""

    def book(
        self,
        contract: Contract | int,
        zone: Zone | str | None = ...,
        *,
        own: bool = ...,
    ) -> Book:
        """A contract's book. The zone defaults to that of the agent's first unit."""

    def books(
        self,
        *contracts: Contract | int,
        zone: Zone | str | None = ...,
    ) -> BlockingStream[Book]:
        """These books, or all: now and whenever they change. A slow reader skips to the latest."""

    def budget(self, contract: Contract | int, *, unit: str) -> Budget:
        """RUC and RAD so far, over all the agent's processes, and how many more orders fit."""

    def buy(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> BlockingOrderHandle:
        """`place` a buy order."""

    def cancel_all(
        self,
        *,
        contract: Contract | int | None = ...,
        unit: str | None = ...,
        tag: str | None = ...,
    ) -> tuple[BlockingOrderHandle, ...]:
        """Cancel the agent's open orders, whoever placed them, and return them."""

    def close(self) -> None:
        """Disconnect. Targets stop, and orders that have not left are dropped."""

    def contract(
        self,
        which: Contract | int | datetime,
        zone: Zone | str | None = ...,
    ) -> Contract:
        """A contract as it is now in a zone: by id, or the shortest that delivers at a time."""

    def contracts(
        self,
        state: ContractState | str | None = ...,
        *,
        day: date | str | None = ...,
        zone: Zone | str | None = ...,
    ) -> tuple[Contract, ...]:
        """By delivery time. Those that take orders, unless another state, or None, is given."""

    def events(self) -> BlockingStream[OrderEvent]:
        """Every change to the agent's orders since connecting, once, from where reading stopped."""

    def exposure(self, contract: Contract | int, *, unit: str) -> Exposure:
        """What a unit has traded and may yet trade, and whether that can be relied on."""

    def health(self) -> Health: ...

    @property
    def inquiries(self) -> BlockingInquiries: ...

    def messages(self) -> BlockingStream[Notice | RawMessage]:
        """Notices, messages of unknown types, and those skipped, which have a `problem`."""

    def now(self) -> datetime:
        """OMIE's time."""

    def order(self, which: int | str) -> BlockingOrderHandle:
        """By any id that the order has had, or by its reference."""

    def orders(
        self,
        *,
        contract: Contract | int | None = ...,
        unit: str | None = ...,
        tag: str | None = ...,
        include_done: bool = ...,
    ) -> tuple[BlockingOrderHandle, ...]:
        """The agent's orders that are or may be open, those of its other applications included."""

    def place(
        self,
        order: Order,
        *,
        deadline_seconds: float | None = ...,
        override: str | Iterable[str] = ...,
    ) -> BlockingOrderHandle:
        """Send an order, and return at OMIE's ACK. The market may still reject it."""

    def place_basket(
        self,
        orders: Iterable[Order],
        basket: Basket | str = ...,
        *,
        deadline_seconds: float | None = ...,
        override: str | Iterable[str] = ...,
    ) -> tuple[BlockingOrderHandle, ...]:
        """Send orders together. Raises if none was acknowledged; otherwise see each `error`."""

    def position(self, contract: Contract | int, *, unit: str) -> Position:
        """What a unit has traded. A fill moves here from `orders()` in one step."""

    def positions(self) -> tuple[Position, ...]: ...

    def ready(self, timeout_seconds: float | None = ...) -> None:
        """Wait until orders can be placed again after an outage. Raises `TimeoutError`."""

    def request(
        self,
        type: str,
        body: Mapping[str, Any] | None = ...,
        *,
        signed: bool = ...,
        force: bool = ...,
    ) -> RawMessage:
        """Send a message type that the SDK does not know, under its minimum time."""

    def sell(
        self,
        contract: Contract | int,
        *,
        unit: str,
        quantity_mw: Number,
        price_eur_mwh: Number,
        **terms: Unpack[Terms],
    ) -> BlockingOrderHandle:
        """`place` a sell order."""

    def submit(
        self,
        orders: Iterable[Order],
        basket: Basket | str = ...,
        *,
        deadline_seconds: float | None = ...,
        override: str | Iterable[str] = ...,
    ) -> tuple[BlockingOrderHandle, ...]:
        """Queue orders without waiting. Their handles and `events` tell what becomes of them."""

    def target(
        self,
        contract: Contract | int,
        *,
        unit: str,
        net_mw: Number,
        price_eur_mwh: Number,
        tag: str = ...,
    ) -> BlockingTarget:
        """Work a unit's continuous position in a contract towards `net_mw`, and never past it."""

    def targets(self) -> tuple[BlockingTarget, ...]:
        """Those that this connection is working."""

    def trades(
        self,
        *,
        contract: Contract | int | None = ...,
        unit: str | None = ...,
    ) -> tuple[Trade, ...]:
        """The agent's trades, each once, without those that were annulled."""

    def units(self) -> tuple[Unit, ...]: ...

    def updates(
        self,
        *contracts: Contract | int,
        zone: Zone | str | None = ...,
    ) -> BlockingStream[OrderEvent | Book]:
        """`books()` and `events()` as one stream. Events come first, and leave `events()`."""

    def __enter__(self) -> Self: ...

    def __exit__(self, *_: object) -> None: ...


class BlockingOrderHandle:
    """`OrderHandle`, with plain calls."""

    def activate(
        self,
        *,
        deadline_seconds: float | None = ...,
        override: str | Iterable[str] = ...,
    ) -> Self:
        """Return a hibernated order to the book. OMIE counts it as a new order."""

    def cancel(self) -> Stage:
        """Cancel it, and return how it ended: it may have been filled first."""

    def confirmed(self, timeout_seconds: float | None = ...) -> Self:
        """Wait until the market has taken the order, or raise the error that says why not."""

    @property
    def error(self) -> OmieError | None:
        """Why it is rejected, not placed or unknown."""

    @property
    def filled_mw(self) -> Decimal:
        """By its trades, or by a report of a fill whose trade is still to come."""

    @property
    def id(self) -> int | None:
        """The server's current id, once there is one."""

    @property
    def is_done(self) -> bool:
        """Whether its stage is final."""

    def modify(
        self,
        *,
        price_eur_mwh: Number | None = ...,
        quantity_mw: Number | None = ...,
        peak_mw: Number | None = ...,
        peak_step_eur_mwh: Number | None = ...,
        valid_until: datetime | None = ...,
        deadline_seconds: float | None = ...,
        override: str | Iterable[str] = ...,
    ) -> Self:
        """Change what is given, and return once the market reports it."""

    @property
    def order(self) -> Order:
        """The terms as they stand: what is still open, or what was asked before any report."""

    @property
    def reference(self) -> str:
        """The client reference that it was placed with."""

    @property
    def stage(self) -> Stage:
        """Where it stands."""

    @property
    def state(self) -> OrderState | None:
        """The server's last report of the current id, less any trade that has overtaken it."""

    @property
    def tag(self) -> str:
        """The strategy's tag that it was placed with, by any process, also before a restart."""

    @property
    def trades(self) -> tuple[Trade, ...]:
        """Those of all its ids, without any that was annulled."""

    def wait(self, *stages: Stage | str, timeout_seconds: float | None = ...) -> Stage:
        """Wait for one of these stages or a final one, with its trades, and return it."""


class BlockingQueryResult(QueryResult):
    """`QueryResult`, with plain calls."""

    attachment: BlockingAttachment | None  # type: ignore[assignment]


class BlockingRawReply(RawReply):
    """`RawReply`, with plain calls."""

    attachments: tuple[BlockingAttachment, ...]  # type: ignore[assignment]


class BlockingStream(Generic[T]):
    """An async iterator as a plain one."""

    def __iter__(self) -> Self: ...

    def __next__(self) -> T: ...

    def poll(self, timeout_seconds: float) -> T | None:
        """The next item, or None if none comes in time or the stream has ended."""


class BlockingTarget:
    """`Target`, with plain calls."""

    @property
    def contract_id(self) -> int:
        """The contract."""

    @property
    def net_mw(self) -> Decimal:
        """The position that is wanted, bought less sold."""

    @property
    def order(self) -> BlockingOrderHandle | None:
        """Its open order, if it has one."""

    @property
    def price_eur_mwh(self) -> Decimal:
        """The most that it pays, and the least that it sells for."""

    @property
    def status(self) -> TargetStatus:
        """How far it has come, and why it is stuck if it is."""

    def stop(self) -> TargetStatus:
        """Stop working, and cancel its order. What it has traded stays."""

    @property
    def unit(self) -> str:
        """The bidding unit."""

    def updates(self) -> BlockingStream[TargetStatus]:
        """Its status now and at each change, until it is final. A slow reader gets the latest."""

    def wait(self, timeout_seconds: float | None = ...) -> TargetStatus:
        """Wait until it is reached, stopped or closed. None waits without a limit."""


class BlockingWebServices:
    """`WebServices`, with plain calls."""

    def call(
        self,
        operation: str,
        payload: bytes | str | Element | None = ...,
        *,
        wait: bool = ...,
        force: bool = ...,
        notified: bool = ...,
    ) -> BlockingRawReply:
        """Send one XML document to an operation that has no method here, such as ConsultaUmm."""

    def cancel_all_offers(
        self,
        *,
        session: Session | str,
        day: date | str,
        on_receipt: OnReceipt = ...,
    ) -> Receipt:
        """Cancel all the agent's offers in an auction; in day-ahead, all that the store knows."""

    def cancel_offers(
        self,
        offers: Named | Iterable[Named],
        *,
        session: Session | str,
        day: date | str,
        on_receipt: OnReceipt = ...,
    ) -> Receipt:
        """Cancel offers named by unit (day-ahead), by (unit, number), or as Offer objects."""

    def download(
        self,
        file: NewFile,
        *,
        wait: bool = ...,
        force: bool = ...,
        notified: bool = ...,
    ) -> BlockingAttachment:
        """Fetch a file that `new_files` announced. A second time takes `force`."""

    def file_types(self) -> FileTypes:
        """The families of market files, and how often to ask for new ones."""

    def invoice(
        self,
        name: str,
        scope: str | None = ...,
        *,
        wait: bool = ...,
        force: bool = ...,
    ) -> BlockingAttachment:
        """An invoice by its name without extension (ConsultaFactura). `scope` is its Ambito."""

    def known_offers(self, *, session: Session | str, day: date | str) -> list[KnownOffer]:
        """What the agent's processes know of their offers in an auction. OMIE is not asked."""

    def languages(self, *, force: bool = ...) -> Mapping[str, str]:
        """The names of the languages on offer, by code (ConsultaIdiomas)."""

    def list_offers(self, *, session: Session | str, day: date | str) -> list[ListedOffer]:
        """`known_offers`, with the periods, energy, power and prices of those that stand."""

    def market_state(self, *, force: bool = ...) -> MarketState:
        """The open sessions, with the closing times that OMIE really applies (ConsultaMercados)."""

    def new_files(
        self,
        source: Source = ...,
        *,
        after: int = ...,
        patterns: str | Iterable[str] = ...,
        wait: bool = ...,
    ) -> NewFiles:
        """The `market`, `settlement` or `invoice` files announced after a sequence number."""

    def notices(self, *, force: bool = ...) -> tuple[Notice_, ...]:
        """The active messages (ConsultaMensajesActivos)."""

    def prices(
        self,
        day: date | str,
        session: Session | str = ...,
        **options: Unpack[Options],
    ) -> Table:
        """An auction's prices in EUR/MWh (5202, 5603): `period, start, price_es, price_pt`."""

    def programme(
        self,
        unit: str,
        day: date | str,
        kind: Literal['PDBC', 'PDBF', 'PDVD', 'PHF', 'PHFC'] = ...,
        *,
        session: Session | str | int | None = ...,
        energy: bool = ...,
        **options: Unpack[Options],
    ) -> Table:
        """A unit's programme: `period, start, quantity_mw`, or `energy_mwh` with `energy`."""

    def query(
        self,
        code: int | str,
        parameters: Mapping[str, Any] | None = ...,
        /,
        *,
        wait: bool = ...,
        patience_seconds: float = ...,
        force: bool = ...,
        notified: bool = ...,
        kind: Kind | None = ...,
        **named: Any,
    ) -> BlockingQueryResult:
        """Run a query once its minimum time has passed, and return its typed rows."""

    def query_configuration(self, code: int | str) -> QueryConfiguration:
        """A query's parameters and columns, from the store if any process has asked lately."""

    def query_directory(self, *, force: bool = ...) -> tuple[QueryEntry, ...]:
        """The queries that OMIE lists for this agent. A code that it leaves out may be valid."""

    def read_back_offers(
        self,
        transactions: Coded | Iterable[Coded],
        *,
        session: Session | str,
        force: bool = ...,
    ) -> list[StoredOffer]:
        """Offers as OMIE has them on record (ConsultaOfertasMD, ConsultaOfertasMI)."""

    def remit_message(
        self,
        sequence: int | str,
        *,
        reply: bool = ...,
        wait: bool = ...,
        force: bool = ...,
    ) -> BlockingAttachment:
        """A REMIT message that OMIE sent for the agent, or the `reply` to it (DescargaREMIT)."""

    def select_language(self, code: str, *, force: bool = ...) -> str:
        """Choose the language of OMIE's texts (SeleccionIdioma), and return its confirmation."""

    def server_time(self, *, force: bool = ...) -> datetime:
        """OMIE's clock (ConsultaFechaHora)."""

    def settle_offers(self) -> list[JournalEntry]:
        """Settle the offer files and cancellations in doubt that can be, and return the others."""

    def submit_offers(
        self,
        offers: Offers,
        *,
        session: Session | str,
        day: date | str,
        force: bool = ...,
        dry_run: bool = ...,
        override: Iterable[str] = ...,
        send_valid: bool = ...,
        collateral_eur: Number | None = ...,
        decimal: DecimalMark | None = ...,
        sheet: str | Sequence[str] | None = ...,
        on_receipt: OnReceipt = ...,
        **sheet_options: Unpack[SheetOptions],
    ) -> Receipt:
        """Send the offers that do not already stand (AltaOfertasMD, AltaOfertasMI)."""

    def submit_splits(
        self,
        splits: Split | Iterable[Split],
        *,
        force: bool = ...,
        send_as: Literal['MWh', 'MW'] = ...,
    ) -> tuple[SplitResult, ...]:
        """Send portfolio units' splits in one message (AltaDesagregacionesMC)."""

    def sync_files(
        self,
        folder: str | os.PathLike[str],
        *,
        patterns: str | Iterable[str] = ...,
        settlements: bool = ...,
        invoices: bool = ...,
        since: date | str | None = ...,
        follow: bool = ...,
        wait: bool = ...,
        notified: bool = ...,
        force: bool = ...,
        on_start: Callable[[NewFile], None] | None = ...,
    ) -> BlockingStream[SyncedFile]:
        """Download what is new into `folder`, and yield each file once it is whole there."""

    def trades(self, day: date | str, **options: Unpack[Options]) -> Table:
        """The agent's continuous trades for a delivery day (4121)."""

    def user(self, *, force: bool = ...) -> User:
        """Whom OMIE takes the certificate for, and what it may do (ConsultaDatosUsuario)."""
