from datetime import timedelta

import pytest
from lxml import etree

from omie_client.errors import HeldBack, InvalidInput, Rejected
from omie_client.governor.rules import halt
from support.soap import DAY, at, envelope, sent
from support.xsd import validate

QUERY = (
    '<?xml version="1.0" encoding="ISO-8859-1"?><MensajeEjecucionConsulta><CodConsulta v="05202"/>'
    '<Parametros><Fec n="FechaCasacion" v="{}"/></Parametros></MensajeEjecucionConsulta>'
)
RUN = "EjecucionConsultaEncolumnada"


async def test_the_general_services_give_typed_answers(sandbox, ws, clock):
    clock.advance(3600)
    sandbox.auctions.post_message("Cierre <retrasado>")
    user, state = await ws.user(), await ws.market_state()
    assert (user.agent, user.can_update, user.permissions["RMD"]) == ("SBOX", True, "M")
    assert "example.com" not in repr(user)
    assert (state.day_ahead.day, state.day_ahead.closes_at) == (DAY + timedelta(1), at(12))
    assert (state.intraday.session, state.intraday.closes_at) == ("IDA3", at(10))
    assert [notice.text for notice in await ws.notices()] == ["Cierre <retrasado>"]
    assert at(9) <= await ws.server_time() < at(10)
    assert (await ws.languages())["pt"] == "Português"
    assert await ws.select_language("en") == "en"
    configuration = await ws.query_configuration(5603)
    assert [(p.name, p.type) for p in configuration.parameters] == [
        ("Fecha", "Fec"),
        ("Sesion", "Ses"),
    ]


@pytest.mark.parametrize("form", ["soap-sec", "ws-security"])
async def test_every_request_fits_omies_schemas(sandbox, connect, shared, tmp_path, form):
    ws, files, messages = connect(ws_signature=form).ws, sandbox.auctions.files, []
    ws._soap.taps.append(lambda message, _: messages.append(message))
    files.publish("phf", DAY, b"phf", session=1)
    files.publish_settlement("liq.zip", b"zip")
    files.publish_invoice("F1", b"invoice")
    files.publish_remit(3, b"remit")
    assert (
        len([f async for f in ws.sync_files(tmp_path / "f", settlements=True, invoices=True)]) == 3
    )
    await ws.remit_message(3)
    await ws.select_language("es")
    await ws.query(9301, Fecha=DAY)
    payloads = [p for message in messages for p in etree.fromstring(message.content)[1][0]]
    assert len({validate(shared, payload).tag for payload in payloads}) == 9


async def test_a_raw_query_shares_the_typed_ones_throttle_and_rules(sandbox, ws):
    sandbox.limits.set_minimum_time(5202, 1)
    await ws.prices(DAY)
    assert b"PrecioES" in (await ws.call(RUN, QUERY.format(DAY))).xml
    assert not sandbox.referee.infringements
    wrong = QUERY.format(DAY).replace("FechaCasacion", "Fecha")
    with pytest.raises(Rejected):
        await ws.call(RUN, wrong)
    with pytest.raises(HeldBack):
        await ws.call(RUN, wrong)


async def test_a_raw_call_is_no_road_for_offers(sandbox, connect):
    ws = connect(ws_operations={"AltaOfertasMI": "ServicioNuevo"}).ws
    for operation, payload in (
        ("AltaOfertasMD", "<x/>"),
        ("ServicioAnulacionOfertasMIAgente", None),
        ("Nuevo", "<x/>"),
        ("ConsultaUmm", "<MensajeOfertasMD/>"),
    ):
        with pytest.raises(InvalidInput, match="submit_offers"):
            await ws.call(operation, payload)
    for payload in ("<a>", "<!DOCTYPE a><a/>", "<a/><b/>", {"a": 1}):
        with pytest.raises(InvalidInput):
            await ws.call("ConsultaUmm", payload)
    assert not sandbox.referee.requests


async def test_a_halt_stops_a_raw_write_and_no_read(sandbox, connect):
    omie = connect()
    sandbox.faults.raw_reply(envelope("<Hecho/>"), match="AltaMessagesUmmOther")
    assert b"Hecho" in (await omie.ws.call("AltaMessagesUmmOther", "<Umm/>")).xml
    await omie._store.write(lambda tx: halt.start(tx, "test"))
    with pytest.raises(HeldBack, match="halted"):
        await omie.ws.call("AltaMessagesUmmOther", "<Umm/>")
    assert b"FechaHora" in (await omie.ws.call("ConsultaFechaHora")).xml
    assert sent(sandbox, "AltaMessagesUmmOther") == 1
