import logging
import subprocess
import sys
import threading

import pytest
import structlog

from omie_client import log
from omie_client.log import get_logger

LOG = get_logger("omie_client.test")


@pytest.fixture(autouse=True)
def _plain_structlog():
    yield
    structlog.reset_defaults()


def test_warning_reaches_the_logging_module_with_its_fields_and_traceback(caplog):
    LOG.warning("it happened", unit="U1")
    try:
        raise KeyError("lost")
    except KeyError:
        LOG.exception("it failed")
    first, second = caplog.messages
    assert first == "it happened unit=U1"
    assert "KeyError: 'lost'" in second


def test_structlog_gets_the_event_with_the_callers_context():
    seen = structlog.testing.LogCapture()
    structlog.configure(
        processors=[structlog.contextvars.merge_contextvars, seen],
        wrapper_class=structlog.BoundLogger,
    )
    with structlog.contextvars.bound_contextvars(bot="one"):
        LOG.warning("it happened")
    assert seen.entries == [{"event": "it happened", "bot": "one", "log_level": "warning"}]


def test_structlog_set_up_that_raises_leaves_the_event_to_the_logging_module(caplog):
    structlog.configure(processors=[lambda *_: 1 / 0])
    LOG.warning("it happened")
    assert caplog.messages == ["it happened"]


def test_handler_that_blocks_holds_nobody_up_and_loses_nothing(caplog, monkeypatch):
    monkeypatch.setattr(log, "_PATIENCE_SECONDS", 0.01)
    last = threading.Event()
    monkeypatch.setattr(caplog.handler, "flush", lambda: len(caplog.records) == 3 and last.set())
    with caplog.handler.lock:  # As when a signal interrupts a thread that is logging.
        for event in "abc":
            LOG.warning(event)
    assert last.wait(30)
    assert caplog.messages == ["a", "b", "c"]


def test_librarys_records_are_guarded_only_within_the_sdk(monkeypatch):
    library, seen = logging.getLogger("a.library"), []

    class Failing(logging.Handler):
        def emit(self, record):
            seen.append(record.msg)
            raise OSError("No space left on device")

    monkeypatch.setattr(library, "handlers", [Failing()])
    with log.guarding("a.library"):
        library.error("ours")
    with pytest.raises(OSError, match="No space"):
        library.error("theirs")
    assert seen == ["ours", "theirs"]


@pytest.mark.parametrize("when", ["warn()", ""], ids=["running", "exiting"])
def test_process_exits_although_a_handler_is_blocked_and_the_others_are_closed(when):
    bot = f"""
import atexit, logging, threading, structlog
atexit.register(lambda: warn())
from omie_client import log
def warn():
    log._PATIENCE_SECONDS = 0.1
    log.get_logger("omie_client").warning("it happened")
blocked, sound = logging.Handler(), logging.Handler()
blocked.emit, sound.close = lambda _: threading.Event().wait(), lambda: print("closed")
logging.getLogger().addHandler(blocked)
{when}
"""
    done = subprocess.run([sys.executable, "-c", bot], capture_output=True, text=True, timeout=20)
    assert (done.returncode, done.stdout) == (0, "closed\n")
