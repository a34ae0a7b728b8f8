import os
import subprocess
import sys

import pytest

from omie_client import BlockingOmie


@pytest.mark.skipif(sys.platform != "linux", reason="needs /dev/full")
@pytest.mark.parametrize("streams", [">/dev/full 2>&1", ">&- 2>&-"])
def test_halt_that_cannot_print_still_exits_with_what_it_did(sandbox_env, streams):
    with BlockingOmie.from_env() as omie, omie.mic.connect() as market:
        market.buy(market.contracts()[-1], unit="UNIT1", quantity_mw=1, price_eur_mwh=5).confirmed()
    command = ["sh", "-c", f'"$0" -m omie_client halt --cancel {streams}', sys.executable]
    done = subprocess.run(command, env={**os.environ, "PYTHONUNBUFFERED": ""}, timeout=90)
    assert (done.returncode, sandbox_env.mic.orders(open_only=True)) == (0, [])
