import pytest

from support.clocks import ManualClock
from support.ledger import NOON, Desk


@pytest.fixture
def clock():
    return ManualClock(NOON, rate=0)


@pytest.fixture
async def desk(store_location, clock):
    started = Desk(store_location, clock, ruc_limit=5, rad_limit=10, poras_limit_percent=20)
    yield started
    await started.close()
