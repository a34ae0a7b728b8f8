import pytest

from support.clocks import ManualClock
from support.offers import MORNING_BEFORE


@pytest.fixture
def clock():
    return ManualClock(MORNING_BEFORE)


@pytest.fixture(autouse=True)
def _own_state_folder(monkeypatch, tmp_path):
    monkeypatch.setattr("platformdirs.user_state_path", lambda *_, **__: tmp_path / "state")


@pytest.fixture
def no_pauses(clock, monkeypatch):
    """A pause between tries moves the clock on. Returns the pauses."""
    pauses, sleep = [], clock.sleep

    async def jump(seconds):
        if seconds < 0.1:
            return await sleep(seconds)
        pauses.append(seconds)
        return clock.advance(seconds)

    monkeypatch.setattr(clock, "sleep", jump)
    return pauses
