import os
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

from support.clients import settings_for
from support.needs import missing

pytest_plugins = ["support.postgres", "support.rabbitmq"]

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(autouse=True)
def _no_outside_settings(monkeypatch, tmp_path_factory):
    """A developer's own settings and store must never be used by a test."""
    for name in list(os.environ):
        if name.startswith("OMIE_"):
            monkeypatch.delenv(name)
    empty = tmp_path_factory.getbasetemp() / "empty.toml"
    empty.touch()
    monkeypatch.setenv("OMIE_CONFIG", str(empty))
    for name in ("XDG_DATA_HOME", "XDG_STATE_HOME"):
        monkeypatch.setenv(name, str(tmp_path_factory.getbasetemp() / "home"))


@pytest.fixture(scope="session")
def shared():
    """OMIE's schemas and real files, which are read in place and are no part of the project."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        missing("OMIE's schemas and sample files are not in ../shared/data")
    return folder


@pytest.fixture
def clock():
    """Override it in a module to give `sandbox` and `omie` a ManualClock."""


@pytest.fixture
def sandbox(tmp_path, clock):
    from omie_client.sandbox import Sandbox

    with Sandbox(tmp_path / "sandbox", clock=clock) as running:
        yield running


@pytest.fixture
def sandbox_env(sandbox, monkeypatch):
    """The sandbox, with its variables set for `Omie.from_env` and the command."""
    for name, value in sandbox.env().items():
        monkeypatch.setenv(name, value)
    return sandbox


@pytest.fixture
async def omie(sandbox, clock):
    from omie_client.client import Omie

    async with Omie(settings_for(sandbox), clock=clock) as client:
        yield client
