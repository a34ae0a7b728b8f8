import asyncio
import json
import subprocess
import sys

import pytest

from omie_client.cli.main import main
from omie_client.governor.rules import halt
from support.ledger import ADDRESS, Desk, intent


@pytest.fixture
def traded(tmp_path, monkeypatch):
    """A store with some conduct, on a host with no certificate."""
    for name, value in {**ADDRESS, "store": tmp_path / "store.sqlite"}.items():
        monkeypatch.setenv(f"OMIE_{name.upper()}", str(value))

    async def trade():
        desk = Desk(tmp_path / "store.sqlite")
        await desk.send(intent(), intent(price="1.001"))
        await desk.store.write(lambda tx: halt.start(tx, "drill\x1b[2J"))
        await desk.close()

    asyncio.run(trade())


def test_status_shows_conduct_and_says_what_it_cannot_see(traded, capsys):
    assert main(["status"]) == 0
    out = capsys.readouterr().out
    assert all(text in out for text in ("HALTED", "NewOrder", "tick", "only what the SDK saw"))
    assert "\x1b" not in out


def test_status_gives_the_days_left_of_the_certificate(sandbox_env, capsys):
    assert main(["status", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["certificate_days_left"] > 0
    assert sandbox_env.referee.requests == []


def test_an_unreadable_certificate_hides_nothing_else(traded, monkeypatch, tmp_path, capsys):
    monkeypatch.setenv("OMIE_CERT", str(tmp_path / "missing.p12"))
    assert main(["status", "--json"]) == 0
    out, err = capsys.readouterr()
    assert json.loads(out)["conduct"]["total"]["calls"] == 1
    assert "missing.p12" in err


def test_watching_json_gives_one_object_a_line(traded):
    command = [sys.executable, "-m", "omie_client", "status", "--watch", "--json", "--interval=.1"]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as watcher:
        try:
            first, second = (json.loads(watcher.stdout.readline()) for _ in range(2))
        finally:
            watcher.kill()
    assert first["time"] != second["time"]


def test_the_report_defaults_to_this_month(traded, tmp_path):
    assert main(["status", "report", "--out", str(tmp_path / "r.html")]) == 0
    assert "Access report of agent SBOX" in (tmp_path / "r.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "words",
    ["--hours -1", "--interval nan", "metrics --port 70000", "report --out nowhere/r.html"],
)
def test_bad_options_exit_with_2(traded, words):
    assert main(["status", *words.split()]) == 2
