"""Helpers for tests of the doctor."""

import asyncio
import json
import tomllib
from contextlib import asynccontextmanager
from pathlib import Path

from omie_client.doctor import diagnose
from support.clients import settings_for
from support.markets import connected, resting

ALTERNATIVE = Path(__file__).parents[1] / "mic" / "alternative.toml"
BROADCASTS = ("Heartbeat", "OrderReport", "TradeReport", "BookUpdate", "ContractUpdate", "Notice")
NO_MIC = dict.fromkeys(("mic_login_url", "mic_port", "mic_exchange", "mic_app_id"))


async def examine(sandbox, record=None, listen_seconds=None, **settings):
    given = settings_for(sandbox, **settings)
    return await diagnose(given, record=record, listen_seconds=listen_seconds)


def keys(report):
    return {each.entry or each.key for each in report.differences}


def suggestions(report):
    found = (each for each in report.differences if each.suggestion is not None)
    return {each.entry or each.key: each.suggestion for each in found}


def having(report, verdict):
    return {check.name for check in report.checks if check.verdict == verdict}


def read_profile(path):
    def flat(table, prefix):
        for name, value in table.items():
            if isinstance(value, dict):
                yield from flat(value, f"{prefix}{name}.")
            else:
                yield prefix + name, value

    return dict(flat(tomllib.loads(Path(path).read_text("utf-8")), ""))


def write_profile(path, values):
    path.write_text("".join(f"{key} = {json.dumps(value)}\n" for key, value in values.items()))
    return path


async def trade(sandbox, **settings):
    """With the other certificate: a bid that is partly filled, a cancelled ask, and a notice."""
    contract = sandbox.mic.open_contract().contract_id
    async with connected(sandbox, 1, **settings) as market:
        bid = await resting(market, contract)
        ask = await resting(market, contract, price=90, side="sell")
        await ask.cancel()
        await ask.wait("cancelled")
        sandbox.mic.hit(bid.id, quantity_mw=2)
    sandbox.mic.set_contract_state(sandbox.mic.open_contract(3).contract_id, "INT")
    sandbox.mic.set_contract_state(sandbox.mic.open_contract(5).contract_id, "UPC")
    sandbox.mic.set_contract_state(sandbox.mic.open_contract(7).contract_id, "FIN")
    sandbox.mic.notice("The market is open.")


@asynccontextmanager
async def broadcasting(send):
    async def repeat():
        while True:
            await asyncio.to_thread(send)
            await asyncio.sleep(0.02)

    task = asyncio.create_task(repeat())
    try:
        yield
    finally:
        task.cancel()
        await asyncio.wait([task])
    assert task.cancelled()


def rewrite(sandbox, type, change):
    """Have the sandbox answer an inquiry with `change(usual_reply)`."""
    answers = sandbox.mic._venue.inquiries.answers
    usual = answers[type]
    answers[type] = lambda body, user: change(usual(body, user))
