"""What a bot does to its own process, when the soak says so."""

import asyncio
import contextlib
import logging
import os
import random
import shutil
import signal
import tempfile
import threading
import time
from pathlib import Path

from omie_client import StoreError

NAMES = ("fork", "copy", "break_log")
_SECONDS = 3
_CHILD_SECONDS = 100


async def _outcome(call):
    return (await asyncio.gather(call, return_exceptions=True))[0]


class Mishaps:
    """Each is entered in the logbook, so that one that fails or never ends is seen."""

    def __init__(self, bot, open_bot):
        self._bot, self._open_bot = bot, open_bot

    async def run(self, name):
        with self._bot.log.call("mishaps", name):
            await getattr(self, name)()

    async def fork(self):
        if (child := os.fork()) == 0:
            try:
                signal.alarm(_CHILD_SECONDS)
                ended_well = []
                # This thread is still inside its parent's event loop.
                work = threading.Thread(target=lambda: asyncio.run(self._as_child(ended_well)))
                work.start()
                work.join()
                os._exit(0 if ended_well else 1)
            finally:
                os._exit(1)
        _, status = await asyncio.to_thread(os.waitpid, child, 0)
        assert status == 0, f"the forked child ended with status {status}"

    async def _as_child(self, ended_well):
        assert isinstance(await _outcome(self._bot.omie.resume()), StoreError)
        bot, chance = self._open_bot(), random.Random(len(self._bot.log))
        async with bot.omie:
            for _ in range(2):
                await bot.auction(chance)
            # To end during an outage would leave records unwritten, which is logged as an error.
            while isinstance(await _outcome(bot.omie.in_doubt()), StoreError):
                await asyncio.sleep(0.2)
        ended_well.append(True)

    async def copy(self):
        """Again and again, so that some copies fall inside transactions."""
        folder = Path(os.environ["SOAK_STORE_FOLDER"])

        def copy():
            end = time.monotonic() + _SECONDS
            while time.monotonic() < end:
                with tempfile.TemporaryDirectory() as target, contextlib.suppress(shutil.Error):
                    shutil.copytree(folder, target, dirs_exist_ok=True)
                time.sleep(0.2)

        await asyncio.to_thread(copy)

    async def break_log(self):
        """For the rest of the process's life. The handler before it still gets the errors."""

        class Failing(logging.Handler):
            def emit(self, record):
                if record.name != "asyncio":  # The loop is the bot's own.
                    raise OSError("No space left on device")

        root = logging.getLogger()
        root.handlers[0].setLevel(logging.WARNING)
        root.addHandler(Failing())
        root.setLevel(logging.DEBUG)
