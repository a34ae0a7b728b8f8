import json
from decimal import Decimal

from omie_client.cli.main import main
from support.soap import DAY


def test_a_query_prints_exact_rows(sandbox_env, capsys):
    assert main(["query", "5202", f"FechaCasacion={DAY}", "--format", "json"]) == 0
    rows = json.loads(capsys.readouterr().out, parse_float=Decimal)
    real = sandbox_env.auctions.results.prices("MD", DAY)
    assert [(row["Periodo"], row["PrecioES"]) for row in rows] == [price[:2] for price in real]


def test_out_writes_the_rows_of_a_query_without_an_attachment(sandbox_env, tmp_path, capsys):
    sandbox_env.limits.zero_minimum_times()
    assert main(["query", "5202", f"FechaCasacion={DAY}", "--out", str(tmp_path / "p.csv")]) == 0
    assert not capsys.readouterr().out
    lines = (tmp_path / "p.csv").read_text(encoding="utf-8-sig").splitlines()
    real = sandbox_env.auctions.results.prices("MD", DAY)
    assert len(lines) == len(real) + 1
    assert str(real[0][1]).replace(".", ",") in lines[1].split(";")


def test_each_kind_of_failure_has_its_exit_code_and_no_rows(sandbox_env, capsys):
    sandbox_env.limits.add_exclusion(5603, "00:00:00", "23:59:59")
    sandbox_env.auctions.results.withhold("MD", DAY)
    sandbox_env.faults.raw_reply(b"<html/>", match=5181)
    for words, code, said in (
        (["5202", f"FechaCasacion={DAY}"], 1, "not available yet"),
        (["5202", "FechaCasacion"], 2, "NAME=VALUE"),
        (["5202", "FechaCasacion=31/02/2026"], 2, "YYYY-MM-DD"),
        (["5603", f"Fecha={DAY}", "Sesion=1"], 3, "--wait"),
        (["5181"], 1, "HTML"),
    ):
        assert main(["query", *words]) == code
        printed = capsys.readouterr()
        assert (printed.out, said in printed.err) == ("", True)


def test_an_attachment_is_saved_without_overwriting(sandbox_env, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.txt").write_bytes(b"mine")
    sandbox_env.auctions.queries.add_attachment(7, "a.txt", b"theirs")
    assert main(["query", "7"]) == 0
    assert [(tmp_path / name).read_bytes() for name in ("a.txt", "a~2.txt")] == [b"mine", b"theirs"]
