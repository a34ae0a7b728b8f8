"""A bot that makes random calls through the public API, several at a time."""

import asyncio
import itertools
import random
from datetime import timedelta

from omie_client.errors import OmieError
from soak import plan

_MOST_OPEN_ORDERS = 60
_PAUSE_AFTER_FAILURE_SECONDS = 0.3


class Bot:
    """Each kind of call returns the facts that its logbook entry got."""

    def __init__(self, omie, logbook, day, certificate):
        self.omie, self.log, self.day, self.certificate = omie, logbook, day, certificate
        self.market = None

    async def run(self, seed, stop):
        async def repeat(act, think_seconds):
            chance = random.Random(f"{seed}/{act.__name__}")
            while not stop.is_set():
                failed = (await act(chance))["result"] != "ok"
                pause = _PAUSE_AFTER_FAILURE_SECONDS if failed else 0
                await asyncio.sleep(pause + chance.uniform(0, 2 * think_seconds))

        async def trade():
            await self.connect()
            await asyncio.gather(repeat(self._order, 0.2), repeat(self._inquiry, 0.8))

        await asyncio.gather(repeat(self.auction, 0.2), repeat(self._query, 0.3), trade())

    async def connect(self):
        for attempt in itertools.count():
            try:
                self.market = await self.omie.mic.connect()
            except OmieError:
                if attempt == 60:
                    raise
                await asyncio.sleep(0.5)
            else:
                return

    async def submit(self, session, wanted):
        """`wanted` has a unit, a number and a price for each offer."""
        offers, receipts = [plan.offer(*each) for each in wanted], []
        with self.log.call("offers", "lane", session=session, wanted=wanted) as facts:
            try:
                await self.omie.ws.submit_offers(
                    offers, session=session, day=self.day, on_receipt=receipts.append
                )
            finally:
                facts["statuses"] = [each.status for receipt in receipts for each in receipt]
        return facts

    async def cancel(self, session, slots):
        wanted = [(*slot, None) for slot in slots]
        with self.log.call("offer cancellations", "lane", session=session, wanted=wanted) as facts:
            await self.omie.ws.cancel_offers(slots, session=session, day=self.day)
        return facts

    async def query(self, code, days_ago=0):
        day = self.day - timedelta(days=2 + days_ago)
        given = {5202: {"FechaCasacion": day}, 5603: {"Fecha": day, "Sesion": 1}}.get(code, {})
        with self.log.call("queries", str(code)) as facts:
            facts["rows"] = len(await self.omie.ws.query(code, force=True, **given))
        return facts

    async def place(self, chance):
        side = chance.choice(("buy", "sell"))
        with self._mic_call("orders", "NewOrder") as facts:
            handle = await getattr(self.market, side)(
                chance.choice(self.market.contracts()[-80:]),
                unit=chance.choice(("UNIT1", "UNIT2")),
                quantity_mw=chance.randint(1, 5),
                price_eur_mwh=_price(chance, side),
            )
            facts["reference"] = handle.reference
        return facts

    async def auction(self, chance):
        session = chance.choice(("MD", "IDA1"))
        slots = [slot[1:] for slot in plan.SLOTS if slot[0] == session]
        if chance.random() < 0.15:
            return await self.cancel(session, chance.sample(slots, chance.randint(1, 2)))
        chosen = chance.sample(slots, chance.choice((1, 1, 2, 3, 6)))
        prices = chance.choices(plan.PRICES, (6, 2, 1), k=len(chosen))
        return await self.submit(session, [(*s, p) for s, p in zip(chosen, prices, strict=True)])

    async def _query(self, chance):
        return await self.query(chance.choice(list(plan.QUERY_SECONDS)), chance.randrange(5))

    async def _order(self, chance):
        # Any process's orders, so that two sometimes change or cancel the same one.
        active = [each for each in self.market.orders() if each.stage == "active"]
        draw = chance.random()
        if len(active) < 5 or (draw < 0.45 and len(active) < _MOST_OPEN_ORDERS):
            return await self.place(chance)
        handle = chance.choice(active)
        if draw < 0.7:
            with self._mic_call("order changes", "ModifyOrder") as facts:
                await handle.modify(price_eur_mwh=_price(chance, handle.order.side))
        else:
            with self._mic_call("order cancellations", "CancelOrder") as facts:
                await handle.cancel()
        return facts

    async def _inquiry(self, chance):
        ask, contract = self.market.inquiries, chance.choice(self.market.contracts()[-80:])
        name, question = chance.choice(
            [
                ("ServerDateTime", ask.server_time),
                ("UserInfo", ask.user_info),
                ("OpLimitDetails", ask.operating_limit),
                ("ContractInfo", lambda force: ask.contract_info(contract, "ES", force=force)),
            ]
        )
        with self._mic_call("inquiries", name) as facts:
            await question(force=True)
        return facts

    def _mic_call(self, kind, message_type):
        return self.log.call(kind, f"{self.certificate}/{message_type}")


def _price(chance, side):
    return (chance.randint(1000, 4000) + (5000 if side == "sell" else 0)) / 100
