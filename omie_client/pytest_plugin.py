"""Fixtures for testing a bot against the sandbox.

pytest loads this for every test run on the machine, so nothing of the SDK is imported until a
fixture is used.
"""

from __future__ import annotations

import functools
import inspect
import os
from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from omie_client import BlockingOmie, Omie, Settings
    from omie_client.sandbox import Sandbox
    from omie_client.sandbox.clock import MovableClock


def pytest_configure(config: pytest.Config) -> None:
    config.addinivalue_line(
        "markers", "omie_sandbox(**arguments): arguments of this test's Sandbox, such as crowd"
    )
    config.addinivalue_line(
        "markers", "omie_settings(**settings): settings of this test's OMIE client"
    )


def pytest_pyfunc_call(pyfuncitem: pytest.Function) -> None:
    """Run a coroutine test of the sandbox that no other plugin has taken."""
    test = pyfuncitem.obj
    if "omie_sandbox" in pyfuncitem.fixturenames and inspect.iscoroutinefunction(test):
        import asyncio

        _replace(pyfuncitem, lambda *args, **kwargs: asyncio.run(test(*args, **kwargs)))


@pytest.fixture
def omie_clock() -> MovableClock:
    """The clock of the sandbox and of the clients: `set(moment)`, `advance(seconds)`."""
    from omie_client.sandbox.clock import MovableClock

    return MovableClock()


@pytest.fixture
def omie_sandbox(
    request: pytest.FixtureRequest, monkeypatch: pytest.MonkeyPatch, omie_clock: MovableClock
) -> Iterator[Sandbox]:
    """A running local OMIE. The `OMIE_*` variables point at it, and at nothing else."""
    from omie_client.sandbox import Sandbox

    with Sandbox(**{"clock": omie_clock, **_marked(request, "omie_sandbox")}) as sandbox:
        # Naming an empty file keeps the project's omie.toml from being read.
        config = sandbox.directory / "empty.toml"
        config.touch()
        for name in [name for name in os.environ if name.upper().startswith("OMIE_")]:
            monkeypatch.delenv(name)
        for name, value in {**sandbox.env(), "OMIE_CONFIG": str(config)}.items():
            monkeypatch.setenv(name, value)
        yield sandbox


@pytest.fixture
def omie_settings(request: pytest.FixtureRequest, omie_sandbox: Sandbox) -> Settings:
    """The sandbox's settings, with those of the `omie_settings` marker."""
    from omie_client import Settings

    return Settings.from_env(**_marked(request, "omie_settings"))


@pytest.fixture
def omie_client(
    request: pytest.FixtureRequest, omie_settings: Settings, omie_clock: MovableClock
) -> Iterator[Omie]:
    """An `Omie` on the sandbox, for an `async def` test. It closes as the test's body ends."""
    import asyncio

    from omie_client import Omie

    test = request.node.obj
    if not inspect.iscoroutinefunction(test):
        pytest.fail(
            "omie_client is for `async def` tests. Make this one async, or use omie_blocking.",
            pytrace=False,
        )
    client, used = Omie(omie_settings, clock=omie_clock), False

    # Only inside the test is its loop known, whichever plugin runs it.
    async def run_and_close(*args: Any, **kwargs: Any) -> Any:
        nonlocal used
        used = True
        async with client:
            return await test(*args, **kwargs)

    _replace(request.node, run_and_close)
    yield client
    if not used:
        asyncio.run(client.close())


@pytest.fixture
def omie_blocking(omie_settings: Settings, omie_clock: MovableClock) -> Iterator[BlockingOmie]:
    """A `BlockingOmie` on the sandbox."""
    from omie_client import BlockingOmie

    with BlockingOmie(omie_settings, clock=omie_clock) as client:
        yield client


def _marked(request: pytest.FixtureRequest, name: str) -> dict[str, Any]:
    """A test's marker wins over its class's and its module's."""
    arguments: dict[str, Any] = {}
    for marker in request.node.iter_markers(name):
        if marker.args:
            pytest.fail(f"The {name} marker takes keyword arguments only.", pytrace=False)
        arguments = {**marker.kwargs, **arguments}
    return arguments


def _replace(item: pytest.Function, wrapper: Callable[..., Any]) -> None:
    test = item.obj
    item.obj = functools.wraps(test)(wrapper)
    item.addfinalizer(lambda: setattr(item, "obj", test))
