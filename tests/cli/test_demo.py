import json

from omie_client.cli.main import main


def test_demo_shows_the_sdk_doing_all_the_work_without_infringing(capsys, monkeypatch):
    monkeypatch.setenv("OMIE_STORE", "postgresql://127.0.0.1:1/not-the-demos")
    assert main(["demo", "--json"]) == 0
    figures = json.loads(capsys.readouterr().out)
    assert figures["infringements"] == 0 < figures["naive_infringements"]
    assert figures["sdk"] == {
        "infringements": {},
        "queries_answered": 5,
        "offers_standing": 61,
        "offers_repeated": 0,
        "orders_placed": 5,
        "trades": 1,
        "orders_left_open": 0,
    }
    assert {"minimum-time", "file-size"} <= set(figures["naive"]["infringements"])
    assert figures["naive"]["orders_placed"] > 0
