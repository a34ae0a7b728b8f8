import pytest

from support.clocks import ManualClock
from support.ledger import NOON, Desk


@pytest.fixture
def clock():
    return ManualClock(NOON, rate=0)


@pytest.fixture
def store_location(tmp_path):
    return tmp_path / "store.sqlite"


@pytest.fixture
async def process(store_location, clock):
    started = []

    def start(**settings):
        started.append(Desk(store_location, clock, **settings))
        return started[-1]

    yield start
    for desk in started:
        await desk.close()


@pytest.fixture
def desk(process):
    return process()
