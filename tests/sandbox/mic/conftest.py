from datetime import datetime

import pytest

from omie_client.market.calendar import MADRID
from omie_client.sandbox import Sandbox
from support.raw_mic import RawMic


@pytest.fixture
def venue_broker():
    """Override it with `broker` where the broker matters."""
    return "embedded"


@pytest.fixture
def dialect():
    return None


@pytest.fixture
def sandbox(tmp_path, venue_broker, dialect):
    """At 08:01 on an ordinary day, with no minimum times."""
    sandbox = Sandbox(tmp_path, broker=venue_broker, dialect=dialect)
    sandbox.limits.zero_minimum_times()
    sandbox.clock.set(datetime(2026, 6, 10, 8, 1, tzinfo=MADRID))
    with sandbox:
        yield sandbox


@pytest.fixture
def mic(sandbox):
    return sandbox.mic


@pytest.fixture
def contract(mic):
    return mic.open_contract().contract_id


@pytest.fixture
async def bot(sandbox):
    async with RawMic(sandbox) as client:
        yield client
