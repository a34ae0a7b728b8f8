"""One process of the fleet: `python -m soak.worker ROLE LOGBOOK DAY CERTIFICATE ARGUMENT`."""

import asyncio
import json
import logging
import random
import sys
import threading
from datetime import date
from pathlib import Path

from omie_client import Omie
from soak import plan
from soak.bot import Bot
from soak.logbook import Writer
from soak.mishaps import Mishaps


async def trade(open_bot, seed):
    """Until stdin closes, which it also does if the soak itself dies. Each line is a mishap."""
    stop, loop = asyncio.Event(), asyncio.get_running_loop()
    bot, begun = open_bot(), []
    mishaps = Mishaps(bot, open_bot)

    def listen():
        for line in sys.stdin:
            begun.append(asyncio.run_coroutine_threadsafe(mishaps.run(line.strip()), loop))
        loop.call_soon_threadsafe(stop.set)

    async with bot.omie:
        threading.Thread(target=listen, daemon=True).start()
        await bot.run(seed, stop)
        await asyncio.gather(*map(asyncio.wrap_future, begun))


async def crash(open_bot, _):
    """Send an offer file and an order when told to, and be killed awaiting both replies."""
    bot = open_bot()
    async with bot.omie:
        await asyncio.gather(bot.connect(), bot.submit("MD", [(plan.CRASH_UNIT, None, 10)]))
        print("ready", flush=True)
        await asyncio.to_thread(sys.stdin.readline)
        await asyncio.gather(
            bot.submit("MD", [(plan.CRASH_UNIT, None, 20)]), bot.place(random.Random(0))
        )


async def finish(open_bot, wanted):
    """Wait out the dead, start afresh, and ask in the ordinary way for what was last wanted."""
    found = {}
    bot = open_bot()
    # It is not entered: an entered client settles doubts, which would race with listing them.
    try:
        probes = [bot.submit("MD", [(plan.PROBE_UNIT, None, 10)])]
        await asyncio.gather(*probes, *map(bot.query, plan.QUERY_SECONDS))
        # The order's lease began a moment before or after the file's.
        await asyncio.sleep(1)
        found["listed"] = [entry.request_id for entry in await bot.omie.in_doubt()]
        found["listed_at"] = max([entry.sequence async for entry in bot.omie.journal()])
    finally:
        await bot.omie.close()
    bot = open_bot()
    async with bot.omie:
        found["after_start"] = [(each.api, each.request_id) for each in await bot.omie.in_doubt()]
        await bot.connect()
        # Only what is sent once the lost requests can no longer arrive ends their doubts.
        await asyncio.sleep(plan.LATE_SECONDS)
        for session in ("MD", "IDA1"):
            mine = [tuple(each[1:]) for each in json.loads(wanted) if each[0] == session]
            if offers := [each for each in mine if each[2] is not None]:
                await bot.submit(session, offers)
            if gone := [each[:2] for each in mine if each[2] is None]:
                await bot.cancel(session, gone)
        for _ in range(150):
            if not await bot.omie.in_doubt():
                break
            await asyncio.sleep(0.2)
    print(json.dumps(found))


def main(role, logbook, day, certificate, argument):
    logging.basicConfig(level=logging.WARNING, format="%(asctime)s %(levelname)s %(message)s")
    writer = Writer(Path(logbook))

    def open_bot():
        return Bot(Omie.from_env(), writer, date.fromisoformat(day), certificate)

    asyncio.run({"trade": trade, "crash": crash, "finish": finish}[role](open_bot, argument))


if __name__ == "__main__":
    main(*sys.argv[1:])
