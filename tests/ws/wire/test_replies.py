import logging
from datetime import UTC, datetime

import pytest

from omie_client.errors import BadReply, Infringement, NotAvailableYet, OutcomeUnknown, Rejected
from support.soap import DAY, TABLE, envelope, fault, refusal, sent, table

ROW = '<Fila><Num n="Periodo" v="1"/><Txt n="Descripción" v="año"/></Fila>'
BOMB = b"".join(b'<!ENTITY e%d "%s">' % (n + 1, b"&e%d;" % n * 10) for n in range(9))
BAD = [
    (b"<!DOCTYPE html><html><title>Mantenimiento</title></html>", 200, r"HTML page \(Mantenim"),
    (b"<html><h1>Not Found</h1></html>", 404, "HTTP 404"),
    (b"", 200, "empty"),
    (b"", 302, "redirect"),
    (table(ROW)[:-40], 200, "cut off"),
    (b'<!DOCTYPE e [<!ENTITY a "1">]>' + table(ROW), 200, "DTD"),
    (b'<!DOCTYPE e [<!ENTITY e0 "x">' + BOMB + b"]>" + table('<a v="&e9;"/>'), 200, "DTD"),
    (("<!DOCTYPE e>" + table(ROW).decode()).encode("utf-16"), 200, "DTD"),
    (table("<a>" * 300 + "</a>" * 300), 200, "not XML"),
    (table(ROW * 2000), 200, "OMIE_WS_MAX_REPLY_BYTES"),
    (b"<other/>", 200, "not a SOAP envelope"),
    (envelope("<Otra/>"), 200, f"has no {TABLE}"),
    (envelope(f"<{TABLE}/>"), 200, "has no CodConsulta"),
    (table(ROW.replace("Fila", "Row")), 200, "cells in Row"),
    (table('<Fila><Num n="PrecioES" v="1,5"/></Fila>'), 200, "PrecioES has '1,5'"),
    (table('<Fila><Num n="PrecioES" v="NaN"/></Fila>'), 200, "PrecioES has 'NaN'"),
    (table('<Fila><Num v="1"/></Fila>'), 200, "no name"),
]


async def test_each_bad_reply_is_a_clear_error_and_never_an_empty_table(sandbox, connect):
    ws = connect(ws_max_reply_bytes=100_000).ws
    for body, status, said in BAD:
        sandbox.faults.raw_reply(body, status=status, match=5202)
        with pytest.raises(BadReply, match=said):
            await ws.query(5202, FechaCasacion=DAY)
    assert sent(sandbox, 5202) == len(BAD)


@pytest.mark.parametrize("kind", ["text/xml; charset=ISO-8859-1", "text/xml"])
async def test_a_reply_is_read_under_any_wrappers_and_in_latin_1(sandbox, ws, kind):
    sandbox.faults.raw_reply(table(f"<Nuevo/>{ROW}", "latin-1"), content_type=kind, match=5202)
    assert dict((await ws.query(5202, FechaCasacion=DAY))[0]) == {
        "Periodo": 1,
        "Descripción": "año",
    }


async def test_a_fault_carries_its_code_and_text_and_only_the_clients_is_final(sandbox, ws):
    for side, transient in (("Server", True), ("Client", False)):
        sandbox.faults.raw_reply(fault(side, "Algo falló"), status=500, match=5202)
        with pytest.raises(Rejected) as caught:
            await ws.query(5202, FechaCasacion=DAY)
        error = caught.value
        assert (error.code, error.text, error.transient) == (f"s:{side}", "Algo falló", transient)


async def test_a_server_fault_does_not_prove_that_a_write_was_not_stored(sandbox, ws):
    body = fault("Server", "Servicio no disponible")
    sandbox.faults.raw_reply(body, status=500, match="AltaMessagesUmmOther")
    with pytest.raises(OutcomeUnknown):
        await ws.call("AltaMessagesUmmOther", "<Umm/>")
    assert sent(sandbox, "AltaMessagesUmmOther") == 1


async def test_the_wording_of_refusals_is_corrected_by_a_setting(sandbox, connect):
    ws = connect(ws_wording='{"not-available": ["E-77"], "file-size": ["DEMASIADO grande"]}').ws
    for code, text, kind in (
        ("E-77", "", NotAvailableYet),
        ("9", "Demasiado  grande.", Infringement),
    ):
        sandbox.faults.raw_reply(table(refusal(code, text)), match=5202)
        with pytest.raises(kind):
            await ws.query(5202, FechaCasacion=DAY)
    sandbox.faults.raw_reply(table(refusal("E-770", "")), match=5202)
    with pytest.raises(Rejected) as caught:
        await ws.query(5202, FechaCasacion=DAY)
    assert type(caught.value) is Rejected


async def test_no_rows_with_a_success_code_is_an_empty_table_with_its_columns(sandbox, ws):
    sandbox.faults.raw_reply(table(refusal("OK", "Sin datos")), match=5202)
    result = await ws.query(5202, FechaCasacion=DAY)
    assert (len(result), result.meta["notes"]) == (0, (("OK", "Sin datos"),))
    assert "PrecioES" in result.columns


async def test_no_body_reaches_a_log(ws, caplog):
    caplog.set_level(logging.DEBUG)
    await ws.query(5202, FechaCasacion=DAY)
    assert caplog.records
    assert "Envelope" not in caplog.text
    assert "PrecioES" not in caplog.text


async def test_a_long_table_is_whole_and_damage_deep_inside_it_is_noticed(sandbox, ws):
    rows = "".join(
        f'<Fila>\n<Num n="N" v="{n}"/><Txt n="T" v="Fila>ñ"/></Fila> ' for n in range(20_000)
    )
    body = table(rows + refusal("1", "Nota"))
    sandbox.faults.raw_reply(body, match=5202)
    result = await ws.query(5202, FechaCasacion=DAY)
    assert result.tuples == tuple((n, "Fila>ñ") for n in range(20_000))
    assert result.meta["notes"] == (("1", "Nota"),)
    sandbox.faults.raw_reply(table(rows + ROW.replace("</Fila>", "</Fila >")), match=5202)
    assert len(await ws.query(5202, FechaCasacion=DAY)) == 20_001
    sandbox.faults.raw_reply(body.replace(b'"15000"/>', b'"15000">'), match=5202)
    with pytest.raises(BadReply, match="not XML"):
        await ws.query(5202, FechaCasacion=DAY)


async def test_force_gets_past_a_configuration_that_cannot_be_read(sandbox, ws):
    sandbox.faults.raw_reply(envelope("<Otra/>"), match="ConsultaConfiguracionConsulta", times=2)
    with pytest.raises(BadReply):
        await ws.query(5202, FechaCasacion=DAY)
    assert await ws.query(5202, FechaCasacion=DAY, force=True)


@pytest.mark.parametrize("declared", [False, True])
@pytest.mark.parametrize(
    ("java", "codec", "text"),
    [
        ("ISO8859_1", "latin-1", "Sesión"),
        ("ISO8859_15_FDIS", "iso-8859-15", "5 €"),
        ("Cp1252", "cp1252", "5 €"),
        ("UTF8", "utf-8", "Sesión"),
    ],
)
async def test_javas_names_for_character_sets_are_understood(
    ws, sandbox, java, codec, text, declared
):
    head = f'<?xml version="1.0" encoding="{java}"?>'.encode() * declared
    body = head + envelope(refusal("OK", text), codec)
    sandbox.faults.raw_reply(body, content_type=f"text/xml; charset={java}")
    assert (await ws.call("ConsultaIdiomas")).answers == (("OK", text),)


@pytest.mark.parametrize("hour", [0, 1])
async def test_time_without_an_offset_is_right_in_octobers_repeated_hour(ws, sandbox, clock, hour):
    now = datetime(2027, 10, 31, hour, 30, tzinfo=UTC)
    clock.step_wall((now - clock.now()).total_seconds())
    sandbox.faults.raw_reply(envelope('<FechaHora v="2027-10-31T02:30:00"/>'))
    assert await ws.server_time() == now


@pytest.mark.parametrize("head", [b"", b'<?xml version="1.0" encoding="null"?>'])
async def test_unknown_character_set_is_passed_over_for_utf_8_and_else_named(ws, sandbox, head):
    for codec in ("utf-8", "latin-1"):
        body = head + envelope(refusal("OK", "Sesión"), codec)
        sandbox.faults.raw_reply(body, content_type="text/xml; charset=null")
    assert (await ws.call("ConsultaIdiomas")).answers == (("OK", "Sesión"),)
    with pytest.raises(BadReply, match="character set 'null'"):
        await ws.call("ConsultaIdiomas")
