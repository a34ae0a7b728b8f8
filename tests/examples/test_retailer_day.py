import subprocess
import sys
from decimal import Decimal
from pathlib import Path

from support.clients import until

SCRIPT = Path(__file__).parents[2] / "examples/retailer_day.py"


async def test_retailers_day_has_no_infringement_no_repeat_and_no_file_twice(sandbox_env, tmp_path):
    sandbox, folder = sandbox_env, tmp_path / "desk"
    files = sandbox.auctions.files
    day = str(sandbox.clock.now().date())
    early = files.publish("marginalpdbc", day)
    # Results wait for the second file, so that it is announced between the two syncs.
    sandbox.auctions.results.withhold("MD", day)
    command = [sys.executable, SCRIPT, "--day", day, "--folder", folder]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as bot:
        try:
            await until(lambda: files.downloads or bot.poll() is not None)
            late = files.publish("marginalpibc", day, session=1)
            sandbox.auctions.results.publish("MD", day)
            printed = bot.communicate(timeout=120)[0]
        finally:
            bot.kill()

    assert bot.returncode == 0
    assert "1 accepted, 2 unchanged" in printed
    assert not sandbox.referee.infringements
    counts = {key[0]: (r.numerator, r.denominator) for key, r in sandbox.referee.poras().items()}
    assert counts == {"MD": (0, 4), "IDA1": (0, 1)}
    assert files.downloads == {early.name: 1, late.name: 1}
    assert {path.name for path in (folder / "files").iterdir()} == {early.name, late.name}
    assert {(o.session, o.unit): o.steps[0].quantity_mw for o in sandbox.auctions.standing()} == {
        ("MD", "SHOPS"): Decimal("12.5"),
        ("MD", "HOMES"): Decimal("31.4"),
        ("IDA1", "HOMES"): Decimal("1.5"),
    }
