"""Book updates, on RabbitMQ over TLS: draining a backlog, and keeping up for a long time."""

import asyncio
import json
import time
from statistics import median

from bench.figures import Line, at_least, at_most, resident_mb, verify
from bench.processes import Process, in_turns, started
from bench.sides import Peer, Sdk
from bench.venue import entries

TURNS = 5
_PREFETCH = 1000
_ACK_EVERY = 200
_PATIENCE_SECONDS = 120


class Consumer:
    """Between calls its loop stands still, so the broker keeps its backlog."""

    count = 0

    async def drain(self, until):
        """Messages a second, and seconds of CPU, up to this many messages in all."""
        before, began, cpu = self.count, time.perf_counter(), time.process_time()
        async with asyncio.timeout(_PATIENCE_SECONDS):
            while self.count < until:
                await asyncio.sleep(0.005)
        return (self.count - before) / (time.perf_counter() - began), time.process_time() - cpu


class Governed(Consumer, Sdk):
    async def subscribe(self, contract):
        await self.connect()
        self.reader = asyncio.create_task(self._read(contract))

    async def _read(self, contract):
        async for book in self.market.books(contract):
            self.latest, self.count = book, book.revision

    def book(self):
        # A snapshot would give the right book without the work.
        applied = self.market._poller.feed.received
        verify(self.stayed_live() and applied >= self.count, "the SDK skipped broadcasts")
        return self.latest.revision, entries(self.latest)

    def memory_mb(self):
        return resident_mb()


class Plain(Consumer, Peer):
    async def subscribe(self, contract):
        await self.connect()
        await self.mic.channel.set_qos(prefetch_count=_PREFETCH)
        await self.consume(await self.mic.bind())

    async def consume(self, queue):
        await queue.consume(self.on_message)

    async def on_message(self, message):
        json.loads(message.body)
        await message.ack()
        self.count += message.type == "BookUpdate"


class Idle(Plain):
    """aiormq alone, with batched acknowledgements and no work: the transport's own cost."""

    async def consume(self, queue):
        self.channel = await self.mic.channel.get_underlay_channel()
        await self.channel.basic_consume(queue.name, self.on_message)

    async def on_message(self, message):
        self.count += message.header.properties.message_type == "BookUpdate"
        if (tag := message.delivery.delivery_tag) % _ACK_EVERY == 0:
            await self.channel.basic_ack(tag, multiple=True, wait=False)


def drain(venue, sized):
    part = sized(100_000 // TURNS)
    with started([Governed, Plain, Idle], venue.open(True)) as sides:
        contract = venue.contracts()[0]
        for side in reversed(sides):
            side.subscribe(contract)
        venue.flood(TURNS * part, contract, None)
        rates = {side: [] for side in sides}
        for side in in_turns(sides, TURNS):
            rates[side].append(side.drain((len(rates[side]) + 1) * part)[0])
        verify(sides[0].book() == venue.book(contract), "the book is not the venue's")
    ours, plain, idle = map(median, rates.values())
    work = f"{TURNS * part:,} broadcasts into the book"
    yield at_least(work, f"SDK {ours:,.0f}/s, plain aio-pika {plain:,.0f}/s", ours / plain, 1.5)
    yield Line(work, f"SDK {ours:,.0f}/s, aiormq doing nothing {idle:,.0f}/s: {ours / idle:.2f}x")


def million(venue, sized):
    part, cpu, memory = sized(100_000), [], []
    with Process(Governed, venue.open(True)) as sdk:
        contract = venue.contracts()[0]
        sdk.subscribe(contract)
        venue.begin("flood", 10 * part, contract, 20_000)
        for tenth in range(1, 11):
            cpu.append(sdk.drain(tenth * part)[1])
            memory.append(sdk.memory_mb())
        venue.result()
        verify(sdk.book() == venue.book(contract), "the book is not the venue's")
    work = f"{part:,} to {10 * part:,} broadcasts"
    # The sandbox sets the pace, so the SDK's time is its CPU's.
    yield at_most(f"{work}, CPU", f"{cpu[0]:.1f} s to {sum(cpu):.1f} s", sum(cpu) / cpu[0], 10)
    figures = f"{memory[0]:.1f} MB to at most {max(memory):.1f} MB"
    yield at_most(f"{work}, memory", figures, max(memory) / memory[0], 1.02)
