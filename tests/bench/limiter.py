"""One query code with a minimum time of 1 s, behind 0 to 40 ms of jitter.

Every fleet runs at the same time, on a code of its own.
"""

import asyncio
import contextlib
import itertools
import os
import time

import httpx

from bench.figures import Line, verify
from bench.processes import Process
from bench.sides import SOAP_HEADERS, Peer, Sdk
from support import raw_soap

MINIMUM_SECONDS = 1.0
JITTER_SECONDS = 0.04
# pyrate-limiter's default, and enough for this jitter. aiolimiter is given the same.
MARGIN_SECONDS = 0.05


class Caller:
    async def work(self, start, until, callers):
        await asyncio.sleep(start - time.monotonic())
        # Equal queries that wait together would share one request.
        numbers = itertools.count(os.getpid() * 10_000)

        async def keep_asking():
            while True:
                await self.ask(next(numbers))

        with contextlib.suppress(TimeoutError):
            async with asyncio.timeout_at(until):
                await asyncio.gather(*(keep_asking() for _ in range(callers)))


class Governed(Caller, Sdk):
    async def prepare(self, code, processes):
        self.code = code
        await self.open()
        await self.omie.ws.query_configuration(code)

    async def ask(self, number):
        verify(len(await self.omie.ws.query(self.code, N=number)) == 1, "a reply had no row")


class Limited(Caller, Peer):
    async def prepare(self, code, processes):
        limits = httpx.Limits(keepalive_expiry=60)
        client = httpx.AsyncClient(verify=self.tls(), trust_env=False, limits=limits)
        self.code, self.http = code, await self.stack.enter_async_context(client)
        self.acquire = self.limiter(processes)
        await self.post(raw_soap.envelope("ConsultaFechaHora"))

    async def ask(self, number):
        payload = raw_soap.query(self.code, raw_soap.parameter("Num", "N", number))
        await self.acquire()
        await self.post(raw_soap.envelope("EjecucionConsultaEncolumnada", payload))

    async def post(self, content):
        reply = await self.http.post(self.env["OMIE_WS_URL"], content=content, headers=SOAP_HEADERS)
        reply.raise_for_status()


class Pyrate(Limited):
    def limiter(self, processes):
        from pyrate_limiter.limiter_factory import create_sqlite_limiter

        return create_sqlite_limiter(
            1,
            round(MINIMUM_SECONDS * 1000),
            db_path=f"{self.env['OMIE_STORE']}.{self.code}",
            buffer_ms=round(MARGIN_SECONDS * 1000),
            use_file_lock=True,
        ).try_acquire_async


class Aiolimiter(Limited):
    def limiter(self, processes):
        """It shares nothing, so each process gets its part of the rate, and starts in its slot."""
        from aiolimiter import AsyncLimiter

        return AsyncLimiter(1, processes * (MINIMUM_SECONDS + MARGIN_SECONDS)).acquire


SIDES = {"SDK": Governed, "pyrate-limiter": Pyrate, "aiolimiter": Aiolimiter}


def run(venue, sized):
    env = venue.open()
    shapes = [(name, processes, 1) for processes in (1, 4) for name in SIDES] + [("SDK", 4, 10)]
    codes = dict(zip(shapes, itertools.count(9810)))
    for code in codes.values():
        venue.add_limited_query(code, MINIMUM_SECONDS, JITTER_SECONDS)
    with contextlib.ExitStack() as stack:
        workers = [
            (stack.enter_context(Process(SIDES[shape[0]], env)), shape, place)
            for shape in shapes
            for place in range(shape[1])
        ]
        for worker, shape, _ in workers:
            worker.prepare(codes[shape], shape[1])
        start = time.monotonic() + 0.5
        until = start + sized(60) + 1
        for worker, shape, place in workers:
            offset = shapes.index(shape) / len(shapes) + place * (MINIMUM_SECONDS + MARGIN_SECONDS)
            worker.begin("work", start + offset, until, shape[2])
        for worker, *_ in workers:
            worker.result()

    found = {shape: _judged(venue.arrivals(code)) for shape, code in codes.items()}
    total = sum(infringements for infringements, _ in found.values())
    verify(total == venue.infringements(), "the referee counts other infringements")
    for (name, processes, callers), (infringements, share) in found.items():
        work = f"{name}, {processes * callers} caller(s) in {processes} process(es)"
        figures = f"{share:.1%} of the allowed rate, {infringements} infringements"
        if name != "SDK":
            yield Line(work, figures)
            continue
        best = max(found[peer, processes, 1][1] for peer in SIDES if peer != name)
        reached = not infringements and share >= 0.97 and share > best
        yield Line(work, figures, "none, at least 97%, ahead of both", reached)


def _judged(arrivals):
    """Infringements, and the rate of answers between the first arrival and the last."""
    times, outcomes = zip(*arrivals, strict=True)
    share = outcomes[1:].count("ok") * MINIMUM_SECONDS / (max(times) - min(times))
    return outcomes.count("infringement"), share
