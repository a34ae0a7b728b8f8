import os
import re
import subprocess
import sys
import textwrap
import tomllib
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
LOOP_SCOPE = "asyncio_default_fixture_loop_scope=session"
TESTS = """
import os
from datetime import UTC, datetime

import pytest

from omie_client import HeldBack, Omie, OutcomeUnknown, Offer, Step

DAY = "2026-10-25"
closed = []


{marker}
async def test_limits_faults_clock_and_counterparty(omie_client, omie_sandbox, omie_clock):
    closed.append(omie_client)
    omie_clock.set(datetime(2026, 10, 24, 8, tzinfo=UTC))
    omie_sandbox.limits.add_exclusion(5202, "09:30:00", "10:30:00")
    with pytest.raises(HeldBack):
        await omie_client.ws.prices(DAY)
    omie_clock.advance(3600)
    omie_sandbox.limits.set_minimum_time(5202, 3000)
    for _ in range(2):
        assert len(await omie_client.ws.prices(DAY)) == 100
        omie_clock.advance(3000)

    omie_sandbox.faults.cut_after(match="AltaOfertasMD")
    offer = Offer("UNIT1", "sell", [Step(1, quantity_mw=1, price_eur_mwh=50)])
    with pytest.raises(OutcomeUnknown):
        await omie_client.ws.submit_offers(offer, session="MD", day=DAY)

    contract = omie_sandbox.mic.open_contract().contract_id
    omie_sandbox.mic.place(contract, "sell", quantity_mw=5, price_eur_mwh=60)
    market = await omie_client.mic.connect()
    closed.append(market)
    order = await market.buy(contract, unit="UNIT1", quantity_mw=2, price_eur_mwh=60)
    assert await order.wait() == "filled"
    assert omie_sandbox.referee.infringements == []


def test_the_client_was_closed():
    assert not closed[1].health().ready


class TestInAClass:
    {marker}
    async def test_that_fails(self, omie_client):
        assert await omie_client.ws.server_time() is None
"""


def run_pytest(folder, source, *options, **variables):
    (folder / "pytest.ini").write_text("[pytest]\nfilterwarnings = error\n")
    (folder / "test_bot.py").write_text(textwrap.dedent(source))
    command = [sys.executable, "-m", "pytest", "-q", "--strict-markers", *options]
    env = {**os.environ, "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1", **variables}
    command += ["-p", "omie_client.pytest_plugin"]
    return subprocess.run(command, cwd=folder, env=env, capture_output=True, text=True).stdout


@pytest.mark.parametrize(
    ("marker", "options"),
    [
        ("", ()),
        ("@pytest.mark.asyncio", ("-p", "pytest_asyncio.plugin", "-o", LOOP_SCOPE)),
        ("@pytest.mark.anyio", ("-p", "anyio.pytest_plugin")),
    ],
    ids=["alone", "pytest-asyncio", "anyio"],
)
def test_async_tests_run_and_fail_with_or_without_an_async_plugin(tmp_path, marker, options):
    output = run_pytest(tmp_path, TESTS.format(marker=marker), *options)
    assert "1 failed, 2 passed in" in output, output
    assert "FAILED test_bot.py::TestInAClass::test_that_fails" in output


def test_blocking_client_markers_and_a_developers_own_settings(tmp_path):
    (tmp_path / "omie.toml").write_text("ruc_limit = 7\n")
    source = """
    import os
    import pytest
    from omie_client import Settings

    pytestmark = pytest.mark.omie_settings(max_offers_per_file=9, rad_limit=8)

    @pytest.mark.omie_sandbox(certificates=3)
    @pytest.mark.omie_settings(max_offers_per_file=2)
    def test_blocking(omie_blocking, omie_sandbox):
        assert len(omie_blocking.ws.prices("2026-03-29")) == 92
        assert len(omie_sandbox.pki.clients) == 3
        settings = omie_blocking.settings
        assert (settings.max_offers_per_file, settings.rad_limit) == (2, 8)

    def test_isolated(omie_sandbox):
        settings = Settings.from_env()
        assert (settings.ruc_limit, settings.history_days) == (100, 31)
        assert str(settings.store).startswith(str(omie_sandbox.directory))

    def test_restored():
        assert os.environ["OMIE_HISTORY_DAYS"] == "3" and "OMIE_CERT" not in os.environ

    def test_wrong_kind(omie_client):
        pass
    """
    mine = {"OMIE_HISTORY_DAYS": "3", "OMIE_STORE": str(tmp_path / "mine"), "OMIE_CONFIG": ""}
    output = run_pytest(tmp_path, source, **mine)
    assert "3 passed, 1 error in" in output, output
    assert "use omie_blocking" in output
    assert not (tmp_path / "mine").exists()


def test_the_manuals_samples_pass(tmp_path):
    page = (ROOT / "docs" / "testing-your-bot.md").read_text("utf-8")
    source = "\n".join(re.findall(r"```python\n(.*?)```", page, re.DOTALL))
    output = run_pytest(tmp_path, source)
    assert f"\n{source.count('def test_')} passed in" in output, output


def test_importing_the_plugin_imports_nothing_that_pytest_has_not():
    code = (
        "import sys, pytest; before = set(sys.modules); import omie_client.pytest_plugin;"
        "print(*sorted(set(sys.modules) - before))"
    )
    output = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert output.split() == ["omie_client", "omie_client.pytest_plugin"]


def test_a_run_that_uses_no_fixture_loads_no_more_of_the_sdk(tmp_path):
    source = """
    import sys

    def test_plain():
        ours = {name for name in sys.modules if name.startswith("omie_client.")}
        assert ours == {"omie_client.pytest_plugin"}
    """
    assert "1 passed in" in run_pytest(tmp_path, source)


def test_installing_the_package_installs_the_plugin():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    assert "omie_client.pytest_plugin" in project["project"]["entry-points"]["pytest11"].values()
