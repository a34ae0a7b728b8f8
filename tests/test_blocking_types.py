"""The generated types of the blocking client. Running this file writes them anew.

tests/typed/blocking_bot.py has what mypy must accept and reject.
"""

import importlib
import sys
from pathlib import Path

import pytest

import omie_client
from omie_client import BlockingOmie
from support.blocking_types import COMMAND, generate
from support.clients import settings_for

TYPES = Path(__file__).resolve().parents[1] / "omie_client" / "blocking_types.py"
NEW_CLASSES = """
from collections.abc import AsyncIterator, Generator
from typing import Any, Literal

class Job:
    def __init__(self, name: str) -> None:
        self.name = name
    def __await__(self) -> Generator[Any, None, int]: ...
    async def stop(self, how: Literal["now"] = "now") -> None: ...

News = Job | str

class Root:
    async def start(self, after: Job | None = None) -> Job: ...
    def jobs(self) -> "tuple[Job, ...]": ...
    def finished(self) -> Job: ...
    def news(self) -> AsyncIterator[News]: ...

class Vague:
    def __init__(self) -> None:
        self.count = len("")
    async def close(self) -> None: ...
"""


def test_types_are_current():
    if TYPES.read_text(encoding="utf-8") != generate():
        pytest.fail(f"{TYPES.name} is stale. Run `{COMMAND}`, and commit it.", pytrace=False)


def test_bot_that_mypy_accepts_gets_what_its_types_say(sandbox, tmp_path):
    from typed import blocking_bot  # Stale types may not import, and this file must still run.

    sandbox.auctions.queries.add_attachment(7, "a.txt", b"content")
    stage, event, saved, names = blocking_bot.correct(settings_for(sandbox), tmp_path)
    assert stage is omie_client.Stage.CANCELLED
    assert isinstance(event, omie_client.OrderEvent)
    assert saved.read_bytes() == b"content"
    assert "NewOrder" in names


def test_each_type_has_the_members_of_its_running_object(sandbox):
    from omie_client import blocking_types

    with BlockingOmie(settings_for(sandbox)) as omie, omie.mic.connect() as market:
        order = market.buy(market.contracts()[-1], unit="UNIT1", quantity_mw=1, price_eur_mwh=50)
        for live in (omie.ws, omie.mic, market, market.inquiries, order):
            twin = getattr(blocking_types, f"Blocking{type(live._target).__name__}")
            assert [name for name in dir(twin) if not name.startswith("_")] == dir(live)


@pytest.fixture
def new_classes(tmp_path, monkeypatch):
    (tmp_path / "added.py").write_text(NEW_CLASSES, encoding="utf-8")
    monkeypatch.setattr(omie_client, "__path__", [*omie_client.__path__, str(tmp_path)])
    yield importlib.import_module("omie_client.added")
    del sys.modules["omie_client.added"], omie_client.added


def test_new_live_class_is_found_without_being_listed(new_classes):
    written = generate(new_classes.Root)
    for line in (
        "def start(self, after: BlockingJob | None = ...) -> BlockingJob:",
        "def jobs(self) -> tuple[BlockingJob, ...]:",
        "def finished(self) -> int:",
        "def news(self) -> BlockingStream[BlockingJob | str]:",
        "def name(self) -> str:",
        "def stop(self, how: Literal['now'] = ...) -> None:",
    ):
        assert line in written


def test_attribute_of_unknown_type_is_named_and_never_becomes_any(new_classes):
    with pytest.raises(TypeError, match=r"Annotate Vague\.count"):
        generate(new_classes.Vague)


if __name__ == "__main__":
    if Path(omie_client.__file__).resolve().parent != TYPES.parent:
        sys.exit(f"Python imports {omie_client.__file__}. Put this checkout on PYTHONPATH.")
    TYPES.write_text(generate(), encoding="utf-8")
