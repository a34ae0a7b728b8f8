"""The parts of the continuous market, put together."""

import asyncio
from collections.abc import Coroutine
from typing import Any

from omie_client.log import get_logger
from omie_client.sandbox.amqp.broker import Broker
from omie_client.sandbox.context import Context
from omie_client.sandbox.mic.crowd import Traders
from omie_client.sandbox.mic.dialect import Dialect
from omie_client.sandbox.mic.entry import Entry
from omie_client.sandbox.mic.feed import Feed
from omie_client.sandbox.mic.habits import Habits
from omie_client.sandbox.mic.inquiries import Inquiries
from omie_client.sandbox.mic.logins import Logins
from omie_client.sandbox.mic.matching import Engine, News

log = get_logger(__name__)


class Venue:
    """Lives on the sandbox's loop, and is touched from no other thread."""

    def __init__(
        self, context: Context, broker: Broker, dialect: Dialect, *, first_id: int | None = None
    ) -> None:
        self.context = context
        self.broker = broker
        self.dialect = dialect
        self.engine = Engine(context.clock, context.referee, first_id)
        self.entry = Entry(self.engine, context.agent)
        self.feed = Feed(self.engine, broker, dialect, context.agent, context.referee)
        self.inquiries = Inquiries(context, self.engine, self.feed)
        self.logins = Logins(context, broker, dialect, self.feed.keys)
        self.traders: Traders | None = None
        self._tasks: set[asyncio.Task[None]] = set()
        self.catch_up_silently()

    @property
    def habits(self) -> Habits:
        return self.engine.habits

    @habits.setter
    def habits(self, habits: Habits) -> None:
        self.engine.habits = habits

    def catch_up_silently(self) -> None:
        """What happened before the market opened is no news."""
        self.engine.advance()
        if self.traders is not None:
            self.traders.open_books()
        for book in self.engine.news.books:
            book.take_changes()
        self.engine.news = News()

    def catch_up(self) -> None:
        """Apply what the clock has brought, so that a snapshot agrees with the broadcasts."""
        self.engine.advance()
        if self.traders is not None and self.engine.news.contracts:
            self.traders.open_books()
        self.feed.flush()

    def spawn(self, work: Coroutine[Any, Any, None]) -> asyncio.Task[None]:
        task = asyncio.create_task(work)
        self._tasks.add(task)
        task.add_done_callback(self._finished)
        return task

    async def cancel_tasks(self) -> None:
        while self._tasks:
            for task in self._tasks:
                task.cancel()
            await asyncio.wait(self._tasks)

    def _finished(self, task: asyncio.Task[None]) -> None:
        self._tasks.discard(task)
        if not task.cancelled() and (error := task.exception()):
            log.error("sandbox task failed", exc_info=error)
