import ssl
import subprocess
import sys
from datetime import time

import httpx
import pytest
from lxml import etree

from omie_client.cli.main import main
from omie_client.errors import InvalidInput
from omie_client.sandbox.limits import ActionRate, Exclusion, Limits, MinimumTime
from omie_client.sandbox.limits_file import read_limits
from support.raw_soap import envelope, query, rows, until

COMMAND = "import sys; from omie_client.cli.main import main; sys.exit(main())"
LIMITS = """
offers_per_file = 7
action_rate = { actions = 5, seconds = 2 }
[minimum_times]
1 = 2
5202 = { per_certificate_seconds = 3, per_agent_seconds = 0.25 }
[mic_minimum_times]
OrderList = 4
[[exclusions]]
code = 5202
start = 11:00:00
end = "12:00:00"
"""


@pytest.mark.skipif(sys.platform == "win32", reason="terminate() allows no clean stop there")
def test_the_command_serves_follows_its_limits_file_and_sums_up(tmp_path, capsys):
    folder, log = tmp_path / "año 1", tmp_path / "stderr"
    folder.mkdir()
    (env_path := folder / "sandbox.env").write_text("stale")
    command = [sys.executable, "-c", COMMAND, "sandbox", "--dir", folder.name]
    with log.open("wb") as stderr, subprocess.Popen(command, cwd=tmp_path, stderr=stderr) as server:
        try:
            until(lambda: "Ctrl-C" in log.read_text("utf-8") or server.poll() is not None)
            env = dict(line.split("=", 1) for line in env_path.read_text("utf-8").splitlines())
            assert main(["sandbox", "--dir", str(folder)]) == 2
            assert "another sandbox" in capsys.readouterr().err
            (folder / "limits.toml").write_text("[minimum_times]\n8101 = 600")
            until(lambda: "are in force" in log.read_text("utf-8"))
            (folder / "limits.toml").write_text("[minimum_times]\n8101 = -1")
            until(lambda: "stay as they were" in log.read_text("utf-8"))
            context = ssl.create_default_context(cafile=env["OMIE_CA_BUNDLE"])
            context.load_cert_chain(env["OMIE_CERT"], env["OMIE_KEY"])
            body = envelope("EjecucionConsultaEncolumnada", query(8101))
            with httpx.Client(verify=context, trust_env=False, timeout=30) as client:
                first, _ = (client.post(env["OMIE_WS_URL"], content=body) for _ in range(2))
            published = {r["CdConsult"]: r["TMinCert"] for r in rows(etree.XML(first.content))}
            assert published["8101"] == "600000"
            until(lambda: "infringement: minimum-time" in log.read_text("utf-8"))
        finally:
            server.terminate()
    assert server.returncode == 0
    assert "Requests: 2. Infringements: 1." in log.read_text("utf-8")
    assert not env_path.exists()


def test_a_bad_limits_file_stops_the_start_and_leaves_no_stale_settings(tmp_path, capsys):
    (tmp_path / "sandbox.env").write_text("stale")
    (tmp_path / "limits.toml").write_text("offers = 3")
    assert main(["sandbox", "--dir", str(tmp_path)]) == 2
    assert "unknown field `offers`" in capsys.readouterr().err
    assert not (tmp_path / "sandbox.env").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_limits_file_changes_the_defaults_and_emptying_it_restores_them(encoding):
    def state(limits):
        times = (limits.minimum_time(1), limits.minimum_time(5202))
        rest = (limits.offers_per_file, limits.action_rate, limits.exclusions())
        return *times, limits.mic_minimum_time("OrderList"), *rest

    limits = Limits()
    limits.adopt(read_limits(LIMITS.replace("\n", "\r\n").encode(encoding)))
    window = Exclusion(5202, time(11), time(12))
    assert state(limits) == (
        MinimumTime(2, 2),
        MinimumTime(3, 0.25),
        4,
        7,
        ActionRate(5, 2),
        (window,),
    )
    limits.adopt(read_limits(b""))
    assert state(limits) == state(Limits())


@pytest.mark.parametrize(
    "text",
    [
        "=",
        "offers_per_file = 0",
        "minimum_times.x = 1",
        "minimum_times.1 = nan",
        "mic_minimum_times.Orders = 1",
    ],
)
def test_a_wrong_limits_file_is_refused(text):
    with pytest.raises(InvalidInput):
        read_limits(text.encode())
