"""What the tests of the web services share."""

from datetime import UTC, datetime, time, timedelta

import pytest

from omie_client.client import Omie
from omie_client.clock import Clock
from omie_client.market.calendar import MADRID, delivery_day
from support.clients import settings_for
from support.clocks import ManualClock

DAY = delivery_day(datetime.now(UTC)) + timedelta(days=2)
TABLE = "RespuestaEjecucionConsultaEncolumnada"


class Later(ManualClock):
    """The clock of a process that starts once a dead one's leases and claims have lapsed."""

    def monotonic(self):
        return Clock().monotonic() + 15 + self._jumped


def at(hour, minute=0, second=0):
    return datetime.combine(DAY, time(hour, minute, second), MADRID)


@pytest.fixture
def clock():
    """Far from every gate, and running fast."""
    return ManualClock(at(8), rate=4)


@pytest.fixture
async def connect(sandbox, clock):
    """Makes clients with settings of their own, on a sandbox without minimum times."""
    sandbox.limits.zero_minimum_times()
    for unlisted in (7, 1504, 5202, 5223, 9301):
        sandbox.limits.set_minimum_time(unlisted, 0)
    clients = []

    def connect(certificate=0, **overrides):
        settings = settings_for(sandbox, certificate, **{"ws_operation_seconds": 0, **overrides})
        clients.append(Omie(settings, clock=clock))
        return clients[-1]

    yield connect
    for client in clients:
        await client.close()


@pytest.fixture
def ws(connect):
    return connect().ws


def envelope(content, encoding="utf-8"):
    return (
        '<s:Envelope xmlns:s="http://schemas.xmlsoap.org/soap/envelope/">'
        f"<s:Body>{content}</s:Body></s:Envelope>"
    ).encode(encoding)


def table(content, encoding="utf-8"):
    payload = f'<{TABLE}><CodConsulta v="5202"/><Parametros/>{content}</{TABLE}>'
    return envelope(f'<a:x xmlns:a="urn:a"><return>{payload}</return></a:x>', encoding)


def refusal(code, text):
    return (
        f'<Respuesta><CodigoRespuesta v="{code}"/>'
        f"<TextoRespuesta>{text}</TextoRespuesta></Respuesta>"
    )


def fault(code, text):
    return envelope(
        f"<s:Fault><faultcode>s:{code}</faultcode><faultstring>{text}</faultstring></s:Fault>"
    )


def sent(sandbox, name):
    return len(sandbox.referee.requests_for(name))
