"""A resting limit order, from the call to its ACK, on RabbitMQ over TLS."""

import asyncio
import base64
import itertools
import os
import tempfile
import time
import uuid
from pathlib import Path

import jwt
from cryptography.hazmat.primitives.serialization import load_pem_private_key

from bench.figures import Cost, Line, at_most, ms, percentile, verify
from bench.processes import in_turns, started
from bench.sides import Peer, Sdk
from support.raw_mic import order

ROUNDS = 5
# The sandbox's usual minimum time between orders. Here it is 0, so that no side waits for it.
PAUSE_SECONDS = 0.02
_WARM_UP = 10


class Placer:
    async def trade(self, contracts, count, pause_seconds):
        """Each order's seconds. A side connects for its turn only, or it would hear the other's."""
        await self.connect()
        await self.timed(contracts, _WARM_UP, 0)
        seconds = await self.timed(contracts, count, pause_seconds)
        await self.leave()
        return seconds

    async def timed(self, contracts, count, pause_seconds):
        seconds = []
        for number, contract in zip(range(count), itertools.cycle(contracts)):
            if pause_seconds:
                await asyncio.sleep(pause_seconds)
            began = time.perf_counter()
            await self.place(contract, 10 + number % 20)
            seconds.append(time.perf_counter() - began)
        return seconds


class Governed(Placer, Sdk):
    async def place(self, contract, price):
        await self.market.buy(contract, unit="UNIT1", quantity_mw="0.1", price_eur_mwh=price)

    async def burst(self, contracts, count):
        await self.connect()
        with Cost() as cost:
            await self.timed(contracts, count, 0)
            await self.omie.in_doubt()  # Waits for the records.
        return cost


class Bare(Placer, Peer):
    def __init__(self, env):
        super().__init__(env)
        self.key = load_pem_private_key(Path(env["OMIE_KEY"]).read_bytes(), None)
        x5c = base64.urlsafe_b64encode(Path(env["OMIE_CERT"]).read_bytes()).rstrip(b"=")
        self.header = {"x5c": [x5c.decode()]}

    async def place(self, contract, price):
        orders = [order(contract, prc=price, qty=0.1, message=uuid.uuid4().hex[:20])]
        claims = {"orders": orders, "complexCondition": "None", "iat": int(time.time())}
        token = jwt.encode(claims, self.key, "RS256", self.header).encode()
        reply = await self.mic.call("NewOrder", "management", token)
        verify(reply["responseCode"] == "OK", reply)


class Careful(Bare):
    """What any safe bot must add: it hears the broadcasts, and syncs one line before it sends."""

    async def connect(self):
        await super().connect()
        await self.mic.subscribe()
        self.journal = self.stack.enter_context(tempfile.TemporaryFile(buffering=0))  # noqa: SIM115

    async def place(self, contract, price):
        self.journal.write(b"%d %d\n" % (contract, price))
        os.fdatasync(self.journal.fileno())
        await super().place(contract, price)


def run(venue, sized):
    for pace, pause_seconds, size in (
        ("20 ms apart", PAUSE_SECONDS, 120),
        ("back to back", 0, 200),
    ):
        with started([Governed, Bare, Careful], venue.open(True)) as sides:
            contracts, count = venue.contracts(), sized(size)
            seconds = {side: [] for side in sides}
            for side in in_turns(sides, ROUNDS):
                seconds[side] += side.trade(contracts, count, pause_seconds)
                verify(venue.cancel_orders() == _WARM_UP + count, "an order is not in the book")
        verify(not venue.infringements(), "an order infringed")
        for percent, limit in ((50, 1.5), (99, 2)):
            ours, bare, careful = (percentile(each, percent) for each in seconds.values())
            work = f"{ROUNDS * count:,} orders {pace}, p{percent}"
            yield at_most(work, f"SDK {ms(ours)}, bare aio-pika {ms(bare)}", ours / bare, limit)
            yield Line("", f"with broadcasts and an fsync {ms(careful)}: {ours / careful:.2f}x")
