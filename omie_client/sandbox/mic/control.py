"""How a call from any thread reaches the venue."""

import asyncio
import functools
from collections.abc import Callable, Coroutine
from concurrent.futures import CancelledError, Future
from typing import Any, Concatenate, ParamSpec, TypeVar

from omie_client.errors import InvalidInput, OmieError
from omie_client.sandbox.mic.model import Refusal
from omie_client.sandbox.mic.venue import Venue

_P = ParamSpec("_P")
_T = TypeVar("_T")
_C = TypeVar("_C", bound="Controls")


class Controls:
    """The base of the groups of controls. `_loop` is None unless the market is running."""

    _venue: Venue
    _loop: asyncio.AbstractEventLoop | None = None

    def _on_own_loop(self) -> bool:
        try:
            return asyncio.get_running_loop() is self._loop
        except RuntimeError:
            return False

    def _begin(self, work: Callable[[], Coroutine[Any, Any, _T]]) -> Future[_T]:
        """Start `work` on the venue's loop. Stopping the market cancels it."""
        loop, future = self._loop, Future[_T]()
        if loop is None:
            raise OmieError("The sandbox's continuous market is not running. Start it first.")

        async def run() -> None:
            try:
                result = await work()
            except Exception as error:
                if future.set_running_or_notify_cancel():
                    future.set_exception(error)
            else:
                if future.set_running_or_notify_cancel():
                    future.set_result(result)

        def spawn() -> None:
            if self._loop is None:
                future.cancel()
                return
            task = self._venue.spawn(run())
            task.add_done_callback(lambda _: future.cancel())

            def give_up(_: object) -> None:
                if future.cancelled() and not task.done():
                    loop.call_soon_threadsafe(task.cancel)

            future.add_done_callback(give_up)

        loop.call_soon_threadsafe(spawn)
        return future

    def _wait(self, work: Callable[[], Coroutine[Any, Any, _T]]) -> _T:
        if self._on_own_loop():
            raise OmieError(
                "This control waits for the sandbox's own loop, so it cannot be called on it. "
                "Call it from another thread."
            )
        try:
            return self._begin(work).result()
        except CancelledError:
            raise OmieError("The sandbox was stopped before this call could finish.") from None


def control(method: Callable[Concatenate[_C, _P], _T]) -> Callable[Concatenate[_C, _P], _T]:
    """Run a method on the venue's loop, at the market's time, and broadcast what it changed.

    Once the market has stopped, the method sees it as it ended.
    """

    @functools.wraps(method)
    def call(self: _C, /, *args: _P.args, **kwargs: _P.kwargs) -> _T:
        def run() -> _T:
            running = self._loop is not None
            if running:
                self._venue.catch_up()
            try:
                return method(self, *args, **kwargs)
            except Refusal as refusal:
                raise InvalidInput(refusal.text) from None
            finally:
                if running:
                    self._venue.catch_up()

        async def run_there() -> _T:
            return run()

        return run() if self._loop is None or self._on_own_loop() else self._wait(run_there)

    return call
