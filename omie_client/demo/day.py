"""The day itself: what an eager bot asks of its client, and what the referee makes of it."""

import asyncio
from collections import Counter
from collections.abc import Callable, Sequence
from contextlib import AbstractAsyncContextManager
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import Protocol

from omie_client.market.calendar import MADRID, Session, delivery_day, horizon
from omie_client.market.offers import Offer, Step
from omie_client.sandbox import Sandbox
from omie_client.settings import Settings

QUERIES = 5
UNITS = 60
ORDERS = 5
OFFERS = UNITS + 1
UNIT = "UNIT1"

_JITTER_SECONDS = 0.04
_WHILE_IDA1_IS_OPEN = time(14, 30)


class Client(Protocol):
    async def prices(self, day: date) -> int:
        """How many rows came."""

    async def submit(self, offers: Sequence[Offer], session: Session, day: date) -> None: ...

    async def buy(self, contract_id: int, price_eur_mwh: int) -> None: ...

    async def filled_mw(self) -> float: ...

    async def cancel_open_orders(self) -> None: ...


@dataclass(frozen=True)
class Score:
    """Every figure but `queries_answered` is the sandbox's own."""

    infringements: dict[str, int]
    queries_answered: int
    offers_standing: int
    offers_repeated: int
    orders_placed: int
    trades: int
    orders_left_open: int


async def trade(connect: Callable[[Settings], AbstractAsyncContextManager[Client]]) -> Score:
    with Sandbox() as sandbox:
        sandbox.faults.jitter(_JITTER_SECONDS)
        # Not `from_env`: nothing of the user's own settings may reach the demo.
        values = {name[5:].lower(): value for name, value in sandbox.env().items()}
        today = delivery_day(sandbox.clock.now())
        sandbox.clock.set(datetime.combine(today, _WHILE_IDA1_IS_OPEN, MADRID))
        async with connect(Settings(**values)) as client:  # type: ignore[arg-type]
            rows = await asyncio.gather(
                *(client.prices(today - timedelta(days=back)) for back in range(QUERIES))
            )
            await _auctions(client, today)
            await _continuous(client, sandbox)
        return Score(
            infringements=dict(Counter(each.rule for each in sandbox.referee.infringements)),
            queries_answered=sum(map(bool, rows)),
            offers_standing=len(sandbox.auctions.standing()),
            offers_repeated=sum(each.numerator for each in sandbox.referee.poras().values()),
            orders_placed=len(sandbox.mic.orders()),
            trades=len(sandbox.mic.trades()),
            orders_left_open=len(sandbox.mic.orders(open_only=True)),
        )


async def _auctions(client: Client, today: date) -> None:
    days = {Session.MD: today + timedelta(days=2), Session.IDA1: today + timedelta(days=1)}

    async def submit(session: Session, prices: Sequence[int]) -> None:
        periods = horizon(session, days[session])
        offers = [
            Offer(f"PLANT{n}", "sell", [Step(p, quantity_mw=10, price_eur_mwh=at) for p in periods])
            for n, at in enumerate(prices)
        ]
        await client.submit(offers, session, days[session])

    portfolio = range(40, 40 + UNITS)
    await submit(Session.MD, portfolio)
    # A desk reprices one unit, twice, and each time sends its whole group of ten.
    await submit(Session.MD, [35, *portfolio[1:10]])
    await submit(Session.MD, [30, *portfolio[1:10]])
    # Then two desks offer at the same moment.
    await asyncio.gather(submit(Session.MD, [25]), submit(Session.IDA1, [25]))


async def _continuous(client: Client, sandbox: Sandbox) -> None:
    contract_id = sandbox.mic.open_contract().contract_id
    await asyncio.gather(*(client.buy(contract_id, 50 - rung) for rung in range(ORDERS)))
    sandbox.mic.place(contract_id, "sell", quantity_mw=1, price_eur_mwh=40, execution="IOC")
    for _ in range(5):
        await client.filled_mw()
        await asyncio.sleep(0.1)
    await client.cancel_open_orders()
