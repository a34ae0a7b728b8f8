from omie_client.cli.main import main
from support.soap import DAY


def test_sync_prints_paths_as_data_and_progress_beside_them(sandbox_env, tmp_path, capsys):
    sandbox_env.auctions.files.refresh_seconds = 0.1
    name = sandbox_env.auctions.files.publish("marginalpdbc", DAY, b"prices").name
    command = ["files", "sync", str(tmp_path / "new")]
    assert main(command) == 0
    printed = capsys.readouterr()
    assert printed.out.splitlines() == [str(tmp_path.resolve() / "new" / name)]
    assert f"[1/1] {name}: 6 bytes" in printed.err
    assert main(command) == 0
    assert capsys.readouterr().out == ""


def test_an_error_page_is_a_failure_and_leaves_nothing_in_doubt(sandbox_env, tmp_path, capsys):
    sandbox_env.faults.raw_reply(b"<html/>", match="ConsultaNuevosFicheros")
    assert main(["files", "sync", str(tmp_path / "new")]) == 1
    assert "HTML page" in capsys.readouterr().err
