import pytest

from omie_client.sandbox import Sandbox


@pytest.fixture(autouse=True)
def _mended_sqlite(monkeypatch):
    """No verdict may depend on the SQLite of the machine that runs the tests."""
    monkeypatch.setattr("omie_client.doctor.local.has_wal_reset_bug", lambda: False)


@pytest.fixture
def dialect():
    """Override or parametrise it to give `sandbox` another dialect."""


@pytest.fixture
def sandbox(tmp_path, dialect):
    """Whatever a test does, the diagnosis must keep to the limits and only read."""
    with Sandbox(tmp_path / "sandbox", dialect=dialect) as running:
        running.mic.set_timetable(auction_pauses=False)
        yield running
    assert running.referee.infringements == []
    assert not running.auctions.history
