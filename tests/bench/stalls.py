"""The longest stall of the event loop, by wall time, during large SOAP work beside the MIC."""

import asyncio
import gc
import tempfile
import time
from pathlib import Path

from bench import jobs
from bench.figures import Line, ms, verify
from bench.processes import Process
from bench.sides import Sdk

LIMIT_SECONDS = 0.05
BROADCASTS_PER_SECOND = 100
_TICK_SECONDS = 0.001


class Governed(Sdk):
    async def query(self, code, cells):
        stall, table = await self._watch(self.omie.ws.query(code, force=True))
        verify(len(table) * len(table.columns) == cells // 10 * 10, "cells are missing")
        return stall

    async def offers(self, count):
        return await self._submit(jobs.offers(count, count), jobs.DAY)

    async def real_day(self, share):
        return await self._submit(jobs.real_day(1, share), jobs.REAL_DAY)

    async def download(self, code, megabytes):
        async def fetch(path):
            await (await self.omie.ws.query(code, force=True)).attachment.save(path)

        with tempfile.TemporaryDirectory() as folder:
            stall, _ = await self._watch(fetch(path := Path(folder, "file")))
            verify(path.stat().st_size == megabytes * 1_000_000, "bytes are missing")
        return stall

    def revision(self, contract):
        verify(self.stayed_live(), "the MIC did not stay connected")
        return self.market.book(contract).revision

    async def _submit(self, offers, day):
        submission = self.omie.ws.submit_offers(offers, session="MD", day=day)
        stall, receipt = await self._watch(submission)
        verify([each.status for each in receipt] == ["accepted"] * len(offers), "not all accepted")
        return stall

    async def _watch(self, work):
        # What making the job left behind is not the job's: garbage, and a backlog of broadcasts.
        gc.collect()
        await asyncio.sleep(0.3)
        task, longest = asyncio.ensure_future(work), 0.0
        while not task.done():
            began = time.perf_counter()
            await asyncio.sleep(_TICK_SECONDS)
            longest = max(longest, time.perf_counter() - began - _TICK_SECONDS)
        return longest, task.result()


def run(venue, sized):
    env, cells, megabytes = venue.open(True), sized(100_000), sized(200)
    venue.add_table(jobs.TABLE, cells)
    venue.add_table(jobs.LARGE_TABLE, 10 * cells)
    venue.add_attachment(jobs.LARGE_FILE, megabytes)
    contract, revision = venue.contracts()[0], 0
    venue.keep_trading(contract, BROADCASTS_PER_SECOND)
    with Process(Governed, env) as sdk:
        sdk.connect()
        for work, method, *arguments in (
            (f"first call, a query of {cells:,} cells", sdk.query, jobs.TABLE, cells),
            (f"a query of {10 * cells:,} cells", sdk.query, jobs.LARGE_TABLE, 10 * cells),
            (f"an attachment of {megabytes} MB", sdk.download, jobs.LARGE_FILE, megabytes),
            (f"{sized(100):,} offers", sdk.offers, sized(100)),
            (f"{sized(1000):,} offers", sdk.offers, sized(1000)),
            ("a real day's offers", sdk.real_day, sized(1000) / 1000),
        ):
            stall = method(*arguments)
            verify(revision < (revision := sdk.revision(contract)), "no broadcast came")
            yield Line(work, ms(stall), f"at most {ms(LIMIT_SECONDS)}", stall <= LIMIT_SECONDS)
