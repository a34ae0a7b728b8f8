import asyncio
import csv
import io
import json

import pytest

from omie_client.cli.main import main
from omie_client.errors import OutcomeUnknown
from support.clocks import ManualClock
from support.ledger import ADDRESS, NOON, Desk, fill, intent


@pytest.fixture
def order(tmp_path, monkeypatch):
    """A journal with one filled order on the first day, and one in doubt on the next."""
    for name, value in {**ADDRESS, "store": tmp_path / "store.sqlite"}.items():
        monkeypatch.setenv(f"OMIE_{name.upper()}", str(value))

    async def trade():
        desk = Desk(tmp_path / "store.sqlite", ManualClock(NOON, rate=0))
        [state] = await desk.place(intent())
        await desk.hear(*fill(state, 1))
        desk.clock.advance(86_400)
        await desk.send(intent(unit="=1+1"), error=OutcomeUnknown("lost\x1b[2J"))
        await desk.close()
        return state

    return asyncio.run(trade())


@pytest.fixture
def journal(order, capsys):
    def run(*words, code=0):
        assert main(["journal", *words]) == code
        return capsys.readouterr().out

    return run


def outcomes(text):
    return [json.loads(line)["outcome"] for line in text.splitlines()]


def test_filters_narrow_the_journal(journal, order):
    def orders(*words):
        return outcomes(journal("--kind", "order", "--format", "jsonl", *words))

    assert orders("--until", "2026-03-02") == ["submitted", "accepted", "filled"]
    assert orders("--since", "2026-03-03T12:00+01:00") == ["submitted"]
    assert orders("--order", str(order.id)) == ["accepted", "filled"]
    assert orders("export", "--last", "2") == ["filled", "submitted"]


def test_csv_has_microseconds_and_keeps_text_as_text(journal, tmp_path):
    journal("export", "--kind", "order", "--out", str(tmp_path / "j.csv"))
    rows = list(csv.DictReader(io.StringIO((tmp_path / "j.csv").read_text(encoding="utf-8"))))
    assert rows[0]["time"] == "2026-03-02T11:00:00.000000Z"
    assert rows[-1]["name"] == "'=1+1"
    assert json.loads(rows[-1]["detail"])["unit"] == "=1+1"


def test_the_table_cannot_steer_the_terminal(journal):
    assert "error=lost [2J" in journal()


def test_order_events_export_as_rts_24(journal):
    text = journal("export", "--format", "rts24-csv", "--until", "2026-03-02")
    _, *rows = csv.reader(io.StringIO(text))
    assert [(len(row), row[20]) for row in rows] == [(51, "NEWO"), (51, "FILL")]


def test_a_request_in_doubt_is_listed_until_settled(journal):
    [doubt] = json.loads(journal("doubts", "--format", "json"))
    journal("settle", doubt["request_id"], code=2)
    journal("settle", doubt["request_id"], "--as", "not-processed")
    assert "Nothing is in doubt" in journal("settle")


@pytest.mark.parametrize(
    "words",
    [
        "--since 30/02/2026",
        "--until 9999-12-31",
        "--since 2026-03-03 --until 2026-03-02",
        "--last 0",
        "prune --before 2999-01-01",
        "--kind order prune --before 2999-01-01 --force",
    ],
)
def test_bad_input_exits_with_2_and_changes_nothing(journal, words):
    before = journal()
    assert journal(*words.split(), code=2) == ""
    assert journal() == before


def test_forced_pruning_deletes_only_what_came_before(journal):
    journal("prune", "--before", "2026-03-03", "--force")
    assert outcomes(journal("--kind", "order", "--format", "jsonl")) == ["submitted"]


def test_settle_asks_the_market_about_an_order_in_doubt(sandbox_env, monkeypatch, capsys):
    sandbox_env.limits.zero_minimum_times()
    monkeypatch.setenv("OMIE_MIC_DOUBT_SECONDS", "0.5")

    async def lose_an_order():
        desk = Desk(sandbox_env.env()["OMIE_STORE"], ws_url=sandbox_env.ws_url)
        await desk.send(intent(), error=OutcomeUnknown("lost"))
        await desk.close()

    asyncio.run(lose_an_order())
    assert main(["journal", "settle"]) == 0
    assert "Settled 1." in capsys.readouterr().out
    assert sandbox_env.referee.requests_for("OrderList")
    assert not sandbox_env.referee.requests_for("NewOrder")


def test_a_filter_that_matches_nothing_says_so(order, capsys):
    assert main(["journal", "--kind", "infringement", "--format", "jsonl"]) == 0
    printed = capsys.readouterr()
    assert not printed.out
    assert "No entry of" in printed.err
