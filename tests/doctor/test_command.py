import json
import tomllib

import pytest

from omie_client.cli.main import main
from support.diagnoses import ALTERNATIVE, read_profile


@pytest.mark.parametrize("dialect", ["alternative"])
def test_record_suggest_and_replay_lead_to_a_green_replay(
    sandbox_env, tmp_path, capsys, monkeypatch
):
    recording, profile = str(tmp_path / "r.json"), str(tmp_path / "p.toml")
    assert main(["doctor", "--record", recording]) == 1
    printed = capsys.readouterr().out
    assert "FAIL  mic.ServerDateTime" in printed
    assert 'sent: data.now = "2' in printed
    assert '[server_time.reply]\ntime = "data.now" # suggestion' in printed
    assert "A read-only run cannot check:" in printed

    sandbox_env.stop()
    assert main(["doctor", "--replay", recording, "--suggest", profile, "--json"]) == 1
    report = json.loads(capsys.readouterr().out)
    assert (report["ok"], report["exit_code"]) == (False, 1)
    assert tomllib.loads(report["suggested_profile"])["status"]["status"] == "result.outcome"
    written = read_profile(profile)
    assert written["records.unit.zone"] == read_profile(ALTERNATIVE)["records.unit.zone"]
    assert written["broadcast.exchange"] == "lts.broadcast", "the agent's own keys are kept"

    monkeypatch.setenv("OMIE_MIC_PROFILE", profile)
    assert main(["doctor", "--replay", recording]) == 0
    assert main(["doctor", "--replay", recording, "--suggest", profile]) == 2
    assert read_profile(profile) == written


def test_suggested_settings_are_toml_and_steer_no_terminal(sandbox_env, capsys, monkeypatch):
    monkeypatch.setenv("OMIE_MIC_PROFILE", "no\x1b[2Jfile")
    columns = {"Consulta": "Num", "TMinAge": "Num", "TMinCert": "Num"}
    sandbox_env.auctions.queries.add_table(8101, columns, [(5202, 500, 1000)])
    assert main(["doctor"]) == 2
    printed = capsys.readouterr().out
    assert '[ws_names]\n"8101.CdConsult" = "Consulta" # suggestion' in printed
    assert "\x1b" not in printed


@pytest.mark.parametrize(
    "words", [["--record", "nowhere/r.json"], ["--record", "."], ["--listen", "nan"]]
)
def test_bad_option_is_refused_before_anything_is_sent(sandbox_env, words, capsys):
    assert main(["doctor", *words]) == 2
    assert capsys.readouterr().err.startswith("omie: ")
    assert sandbox_env.referee.requests == []
