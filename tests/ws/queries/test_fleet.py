import asyncio
import os
import sys

import httpx
import pytest

from support.soap import envelope, sent

BOT = """
import asyncio, sys
from omie_client import Omie

async def main():
    async with Omie.from_env() as omie:
        await omie.ws.query_configuration(7)
        print("ready", flush=True)
        sys.stdin.readline()
        labels = [f"{sys.argv[1]}-{n}" for n in range(6)]
        tables = await asyncio.gather(*(omie.ws.query(7, Label=label) for label in labels))
        assert [table[0]["Echo"] for table in tables] == labels

asyncio.run(main())
"""
QUERY = envelope(
    '<ServicioEjecucionConsultaEncolumnada xmlns="http://www.omel.es/Schemas">'
    '<MensajeEjecucionConsulta><CodConsulta v="7"/><Parametros><Txt n="Label" v="x"/></Parametros>'
    "</MensajeEjecucionConsulta></ServicioEjecucionConsultaEncolumnada>"
)


@pytest.fixture
def clock():
    return None


async def test_three_processes_never_infringe_where_a_naive_client_does(sandbox):
    sandbox.auctions.queries.add_table(
        7, {"Echo": "Txt"}, lambda given: [(given["Label"],)], parameters={"Label": "Txt"}
    )
    sandbox.limits.set_minimum_time(7, 0.1, 0.06)
    sandbox.faults.jitter(0.04)
    bots = [
        await asyncio.create_subprocess_exec(
            *(sys.executable, "-c", BOT, str(number)),
            env=os.environ | sandbox.env(certificate=number % 2),
            stdin=asyncio.subprocess.PIPE,
            stdout=asyncio.subprocess.PIPE,
        )
        for number in range(3)
    ]
    for bot in bots:
        await bot.stdout.readline()
    await asyncio.gather(*(bot.communicate(b"go\n") for bot in bots))
    assert [bot.returncode for bot in bots] == [0, 0, 0]
    assert (sent(sandbox, 7), sandbox.referee.infringements) == (18, [])
    assert len({request.certificate for request in sandbox.referee.requests_for(7)}) == 2

    async def naive(certificate):
        context = sandbox.pki.client_context(certificate)
        async with httpx.AsyncClient(verify=context, trust_env=False) as client:
            for _ in range(6):
                await asyncio.gather(client.post(sandbox.ws_url, content=QUERY), asyncio.sleep(0.1))

    await asyncio.gather(naive(0), naive(1), naive(0))
    assert len(sandbox.referee.infringements) > 0
