import pytest

from omie_client.governor import retries
from omie_client.mic import cancellations, poller
from omie_client.mic.transport import supervisor
from omie_client.sandbox import Sandbox
from support.markets import connected


@pytest.fixture(autouse=True)
def _short_pauses(monkeypatch):
    """They are courtesy beyond the minimum times, which stay as each test sets them."""
    monkeypatch.setattr(supervisor, "_FIRST_PAUSE_SECONDS", 0.02)
    monkeypatch.setattr(poller, "_TICK_SECONDS", 0.05)
    for module in (poller, cancellations):
        monkeypatch.setattr(module, "BETWEEN_LISTS_SECONDS", 0.25)
    monkeypatch.setattr(retries.tenacity, "wait_random_exponential", lambda **_: lambda _: 0.01)


@pytest.fixture
def sandbox(tmp_path, request):
    """On both brokers for a test that takes `broker`. A test of minimum times sets its own."""
    broker = request.getfixturevalue("broker") if "broker" in request.fixturenames else "embedded"
    dialect = request.getfixturevalue("dialect") if "dialect" in request.fixturenames else None
    with Sandbox(tmp_path / "sandbox", broker=broker, dialect=dialect) as running:
        running.limits.zero_minimum_times()
        running.mic.set_timetable(auction_pauses=False)
        yield running


@pytest.fixture
def contract(sandbox):
    return sandbox.mic.open_contract().contract_id


@pytest.fixture
async def market(sandbox):
    async with connected(sandbox) as opened:
        yield opened
