import inspect
import json
import os
import signal
import socket
import subprocess
import sys
from pathlib import Path
from xml.etree import ElementTree

import pytest
from lxml import html

from omie_client.certify import bot
from omie_client.certify.checks import CHECKS, NOT_JUDGED
from omie_client.certify.scenarios import SCENARIOS
from omie_client.cli.main import main
from omie_client.mic import Inquiries, Market, OrderHandle
from omie_client.ws import WebServices
from support import careless_bot
from support.raw_soap import until

ROOT = Path(__file__).parents[2]
EXAMPLES = sorted(
    path for path in ROOT.glob("examples/*.py") if "from_env(" in path.read_text("utf-8")
)
CALL = """
import http.client, os, ssl, urllib.parse

def call(operation, payload=""):
    tls = ssl.create_default_context(cafile=os.environ["OMIE_CA_BUNDLE"])
    tls.load_cert_chain(os.environ["OMIE_CERT"], os.environ["OMIE_KEY"])
    url = urllib.parse.urlsplit(os.environ["OMIE_WS_URL"])
    connection = http.client.HTTPSConnection(url.netloc, context=tls)
    connection.request("POST", url.path, (
        '<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body>'
        f'<{operation} xmlns="http://www.omel.es/Schemas">{payload}</{operation}>'
        '</e:Body></e:Envelope>'
    ).encode())
    connection.getresponse().read()

call("ServicioConsultaFechaHora")
"""
# The child ignores the request to stop, and holds a connection for as long as it lives.
FAMILY = """
import subprocess, sys, time
subprocess.Popen([sys.executable, "-c", '''
import signal, socket, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
held = socket.create_connection(("127.0.0.1", {port}))
open({ready!r}, "w").close()
time.sleep(120)
'''])
while not __import__("os").path.exists({ready!r}):
    time.sleep(0.01)
"""


def certify(folder, *words):
    code = main(["certify", "--out", str(folder), *map(str, words)])
    return code, json.loads((folder / "report.json").read_text("utf-8"))


def python(source):
    return "--scenario", "ordinary-day", "--", sys.executable, "-c", source


def having(verdict, report):
    return {c["name"]: c["summary"] for c in report["checks"] if c["verdict"] == verdict}


@pytest.fixture
def family(tmp_path):
    """The source of a bot with a child, and a call that returns once the child is dead."""
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(60)

        def wait_for_death():
            with server.accept()[0] as held:
                held.settimeout(30)
                assert held.recv(1) == b""

        ready = str(tmp_path / "ready")
        yield FAMILY.format(port=server.getsockname()[1], ready=ready), wait_for_death


@pytest.mark.alone
def test_the_reference_bot_passes_every_check_and_all_reports_agree(tmp_path, capsys):
    code, report = certify(tmp_path, "--start-seconds", 120)
    assert (code, having("fail", report), having("not exercised", report)) == (0, {}, {})
    assert [each["name"] for each in report["scenarios"]] == list(SCENARIOS)
    assert all(each["exit_code"] == 0 for each in report["scenarios"])
    assert all(each["trouble"] for each in report["scenarios"][1:])
    for each in report["scenarios"]:
        assert each["infringements"] == each["excused_infringements"]
    assert len(report["not_judged"]) == len(NOT_JUDGED)
    assert f"PASS: {len(CHECKS)} passed" in capsys.readouterr().out

    suite = ElementTree.parse(tmp_path / "junit.xml").find("testsuite")
    assert (len(suite.findall("testcase")), suite.get("failures")) == (len(CHECKS), "0")
    page = html.fromstring((tmp_path / "report.html").read_bytes())
    assert "not OMIE's test" in page.text_content()
    assert len(page.xpath("//svg")) == len(SCENARIOS.keys() - {"refused-login"})
    marks = page.xpath("//circle[starts-with(@class, 'mark')]")
    assert len(marks) == sum(each["request_count"] for each in report["scenarios"])
    assert not page.xpath("//script | //link | //*[@src]")
    assert all(link[0] == "#" or (tmp_path / link).is_file() for link in page.xpath("//@href"))


@pytest.mark.alone
@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.name)
def test_every_example_passes(tmp_path, example):
    patience = ("--jobs", 12, "--seconds", 5, "--start-seconds", 120)
    code, report = certify(tmp_path, *patience, "--", sys.executable, example)
    assert (code, having("fail", report)) == (0, {})
    assert report["bot"].endswith(example.name)


def test_bot_can_be_rehearsed_without_broadcasts_and_then_fails_the_private_queue(tmp_path):
    words = ["--no-broadcasts", "--scenario", "gap", "--api", "mic", "--", sys.executable]
    quoting = [str(ROOT / "examples" / "quoting_bot.py"), "--actions", "2", "--contracts", "1"]
    assert main(["certify", "--out", str(tmp_path), *words, *quoting]) == 1
    report = json.loads((tmp_path / "report.json").read_text("utf-8"))
    failed = {each["name"] for each in report["checks"] if each["verdict"] == "fail"}
    assert failed - {"no-global-polling"} == {"keeps-up"}
    assert "B.II.3 and B.II.5" in (tmp_path / "output" / "ordinary-day.log").read_text("utf-8")


def test_one_query_fails_only_for_its_exit_code_and_never_sees_the_users_settings(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("OMIE_CONFIG")
    monkeypatch.setenv("OMIE_STORE", str(tmp_path / "real.sqlite"))
    monkeypatch.setenv("OMIE_RUC_LIMIT", "nonsense")
    Path("omie.toml").write_text("not a setting = 1")
    query = (sys.executable, "-m", "omie_client", "query", 5202, "FechaCasacion=2026-10-25")
    code, report = certify(tmp_path / "out", "--scenario", "exclusion,flood", "--", *query)
    assert (code, list(having("fail", report))) == (1, ["does-not-crash"])
    assert [each["exit_code"] for each in report["scenarios"]] == [0, 3]
    assert "exclusion.log: omie: " in capsys.readouterr().out
    assert {"exclusions", "does-something"} <= having("pass", report).keys()
    assert {"ruc", "file-size", "soap-minimum-times"} <= having("not exercised", report).keys()
    assert "no traffic" in report["not_played"]["flood"]
    assert not (tmp_path / "real.sqlite").exists()
    suite = ElementTree.parse(tmp_path / "out" / "junit.xml").find("testsuite")
    assert len(suite.findall("testcase/skipped")) == len(having("not exercised", report))


@pytest.mark.parametrize("source", ["pass", "import time; time.sleep(120)"])
def test_a_bot_that_does_nothing_fails_after_one_scenario(tmp_path, source):
    code, report = certify(tmp_path, "--start-seconds", 0.5, "--", sys.executable, "-c", source)
    assert (code, list(having("fail", report))) == (1, ["does-something"])
    assert len(report["scenarios"]) == 1


def test_a_crash_fails_and_its_last_words_are_shown(tmp_path, capsys):
    code, report = certify(tmp_path, *python(CALL + "raise KeyError('oops')"))
    assert (code, report["passed"], list(having("fail", report))) == (1, False, ["does-not-crash"])
    assert "KeyError: 'oops'" in capsys.readouterr().out
    failure = ElementTree.parse(tmp_path / "junit.xml").find(".//*[@name='does-not-crash']/failure")
    assert "exited with code 1" in failure.get("message")


@pytest.mark.parametrize(("last", "exit_code"), [("time.sleep(120)", None), ("", 0)])
def test_a_bot_ends_with_its_children(tmp_path, monkeypatch, family, last, exit_code):
    monkeypatch.setattr(bot, "GRACE_SECONDS", 0.3)
    source, wait_for_death = family
    seconds = 0.2 if last else 60
    _, report = certify(tmp_path, "--seconds", seconds, *python(source + CALL + last))
    assert report["scenarios"][0]["exit_code"] == exit_code
    assert "does-not-crash" in having("pass", report)
    wait_for_death()


@pytest.mark.skipif(os.name == "nt", reason="SIGTERM cannot be caught on Windows")
def test_stopping_the_rehearsal_stops_the_bot_and_leaves_no_old_verdict(tmp_path, family):
    source, wait_for_death = family
    (tmp_path / "report.json").write_text('{"passed": true}')
    command = [sys.executable, "-m", "omie_client", "certify", "--out", tmp_path]
    with subprocess.Popen([*command, *python(source + "time.sleep(120)")]) as process:
        until((tmp_path / "ready").exists)
        process.send_signal(signal.SIGTERM)
    assert process.returncode == 130
    assert not (tmp_path / "report.json").exists()
    wait_for_death()


def test_output_is_bounded_and_no_secret_or_markup_gets_out(tmp_path, monkeypatch):
    monkeypatch.setenv("OMIE_CERT_PASSWORD", "hunter2")
    source = f"""{CALL}
import sys
print(open(os.environ["OMIE_KEY"]).read(), dict(os.environ))
given = '<Txt n="&lt;script>&#x85;" v=""/>' * 2
query = f'<CodConsulta v="5218"/><Parametros>{{given}}</Parametros>'
for _ in range(2):
    call("ServicioEjecucionConsultaEncolumnada",
         f"<MensajeEjecucionConsulta>{{query}}</MensajeEjecucionConsulta>")
sys.stdout.buffer.write(b"\\xff" + b"x" * 20_000_000 + b"the end")
"""
    code, report = certify(tmp_path, *python(source), "--password", "hunter2")
    assert (code, list(having("fail", report))) == (1, ["soap-errors-not-resent"])
    output = (tmp_path / report["scenarios"][0]["output"]).read_text("utf-8")
    assert len(output) < 2 * bot.KEPT_BYTES + 100
    assert "bytes left out" in output and output.endswith("the end")
    for path in filter(Path.is_file, tmp_path.rglob("*")):
        text = path.read_text("utf-8")
        assert "hunter2" not in text and "PRIVATE KEY" not in text
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;script&gt;" in page and "<script" not in page


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--", "no-such-bot"], "'no-such-bot' is no program"),
        (["--", "python bot.py"], "as separate words"),
        (["--", ""], "cannot be started"),
        (["--scenario", "storm"], "'storm' is no scenario. Use ordinary-day"),
        (["--seconds", "nan"], "--seconds is nan"),
        (["--jobs", "0"], "--jobs is 0"),
        (["--mra", "0/5"], "--mra needs"),
        (["--poras", "101"], "--poras is 101"),
        (["--out", __file__], "Cannot write the reports"),
    ],
)
def test_bad_input_exits_2_and_changes_nothing(tmp_path, capsys, words, cause):
    assert main(["certify", "--out", str(tmp_path / "out"), *words]) == 2
    assert cause in capsys.readouterr().err
    assert not (tmp_path / "out").exists()


@pytest.mark.skipif(os.name == "nt", reason="Windows goes by a file's extension")
def test_a_file_that_the_system_cannot_run_exits_2(tmp_path, capsys):
    (script := tmp_path / "bot").write_text("print('no first line says how to run me')")
    script.chmod(0o755)
    assert main(["certify", "--out", str(tmp_path / "out"), "--", str(script)]) == 2
    assert "cannot be started" in capsys.readouterr().err


def test_the_manual_lists_every_check_and_scenario():
    page = (ROOT / "docs" / "habilitacao.md").read_text("utf-8")
    names = [check.name for check in CHECKS] + list(SCENARIOS)
    assert [name for name in names if f"| `{name}` |" not in page] == []


@pytest.mark.alone
def test_a_bot_that_calls_everything_in_tight_loops_passes(tmp_path):
    source = Path(careless_bot.__file__)
    for owner in (WebServices, Inquiries, Market, OrderHandle):
        for name, _ in inspect.getmembers(owner, inspect.iscoroutinefunction):
            assert name.startswith("_") or name == "close" or f".{name}(" in source.read_text()
    patience = ("--scenario", "ordinary-day", "--seconds", 10, "--start-seconds", 120)
    code, report = certify(tmp_path, *patience, "--", sys.executable, source)
    assert (code, having("fail", report)) == (0, {})
    tempted = {"moderate-polling", "no-global-polling", "no-repeated-queries", "download-once"}
    assert tempted | {"slows-after-refusals", "no-repeated-inquiries"} <= {*having("pass", report)}
