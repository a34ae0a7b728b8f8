"""An object in a process of its own, so that no side pays for another's heap, threads or GIL."""

import asyncio
import contextlib
import inspect
import multiprocessing
import traceback
from functools import partial


class Actor:
    """Its methods may be coroutines. Its event loop runs only during a call."""

    def __init__(self):
        self.stack = contextlib.AsyncExitStack()

    async def leave(self):
        await self.stack.aclose()


class Process:
    """`process.method(...)` calls the actor. `begin` and `result` do that without waiting."""

    def __init__(self, actor, *arguments):
        context = multiprocessing.get_context("spawn")
        self._pipe, theirs = context.Pipe()
        self._process = context.Process(target=_serve, args=(theirs, actor, arguments))
        self._process.start()
        theirs.close()

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self._pipe.close()
        self._process.join(30)
        self._process.kill()

    def __getattr__(self, method):
        return partial(self._call, method)

    def begin(self, method, *arguments):
        self._pipe.send((method, arguments))

    def result(self):
        failure, value = self._pipe.recv()
        if failure:
            raise RuntimeError(f"A process of the benchmark failed:\n{failure}")
        return value

    def _call(self, method, *arguments):
        self.begin(method, *arguments)
        return self.result()


@contextlib.contextmanager
def started(actors, *arguments):
    with contextlib.ExitStack() as stack:
        yield [stack.enter_context(Process(actor, *arguments)) for actor in actors]


def in_turns(sides, rounds):
    """Each side once a round, and another one first each time, so that drift meets them alike."""
    for number in range(rounds):
        first = number % len(sides)
        yield from sides[first:] + sides[:first]


def _serve(pipe, kind, arguments):
    with asyncio.Runner() as runner, contextlib.suppress(EOFError, BrokenPipeError):
        actor = kind(*arguments)
        try:
            while True:
                method, given = pipe.recv()
                try:
                    value = getattr(actor, method)(*given)
                    answer = None, runner.run(value) if inspect.iscoroutine(value) else value
                except Exception:
                    answer = traceback.format_exc(), None
                pipe.send(answer)
        finally:
            runner.run(actor.leave())
