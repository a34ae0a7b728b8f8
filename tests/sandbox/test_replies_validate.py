"""Every kind of reply, good or bad, against OMIE's own schemas."""

from datetime import datetime, timedelta

import pytest
from lxml import etree

from omie_client.sandbox import Sandbox
from support.raw_soap import (
    DAY,
    RawSoap,
    envelope,
    message,
    offer,
    offer_file,
    parameter,
    query,
    validity,
    values,
)
from support.xsd import validate

SAMPLES = {"Fec": DAY, "Ses": 1, "Num": 1}
TEXTS = {"UMedida": "E", "UOfertante": "U1", "Unidad": "U1", "Zona": "ES", "Nombre": "a.zip"}
KINDS = {"ENCOL": "Encolumnada", "ANEXO": "Anexo", "PROGR": "Programa"}


@pytest.fixture(scope="module")
def market():
    with Sandbox() as sandbox, RawSoap(sandbox) as raw:
        sandbox.limits.zero_minimum_times()
        sandbox.limits.add_exclusion(5120, "00:00:00", "23:59:59")
        sandbox.auctions.post_message("Aviso <1> & más")
        sandbox.auctions.set_unit_power("U1", 100)
        files = sandbox.auctions.files
        files.publish("marginalpdbc", DAY)
        files.publish("pibci", DAY, session=2)
        files.publish_settlement("a.zip", b"zip")
        files.publish_invoice("F1", b"<f/>")
        files.publish_remit(7, b"<r/>")
        raw.submit(offer())
        raw.submit(offer(session=1), market="MI")
        yield sandbox, raw


@pytest.fixture
def valid(market, shared):
    def call(operation, payload=""):
        if payload and not operation.startswith("ConsultaFactura"):
            validate(shared, envelope(operation, payload))
        response = market[1].send(operation, payload)
        assert response.status_code == 200, response.text
        data = response.content
        found = validate(shared, data[data.index(b"<?xml") : data.index(b"</env:Envelope>") + 15])
        assert etree.QName(found.getparent().getparent().getparent()).localname == "Body"
        return found

    return call


def sent(code):
    wanted = f'<CodTransaccion codigo="{code}" version="0"/>'
    return f"<MensajeConsultaDatosEnviados>{wanted}</MensajeConsultaDatosEnviados>"


def remit(sequence):
    fields = f'<CdAgente v="SBOX"/><TipoSolicitud v="E"/><SecMens v="{sequence}"/>'
    return f"<MensajeServicioDescargaREMIT>{fields}</MensajeServicioDescargaREMIT>"


@pytest.mark.parametrize(
    ("operation", "payload", "element"),
    [
        ("ConsultaFechaHora", "", "FechaHora"),
        ("ConsultaDatosUsuario", "", "Permiso"),
        ("ConsultaMensajesActivos", "", "Texto"),
        ("ConsultaIdiomas", "", "Idioma"),
        ("ConsultaTiposFicheros", "", "TipoFichero"),
        (
            "ConsultaNuevosFicheros",
            "<MensajeFicherosNuevos><UltimoSecuencial/></MensajeFicherosNuevos>",
            "Fichero",
        ),
        ("ConsultaNuevosFicherosLiq", "<MensajeFicherosNuevosLiq/>", "FicheroLiq"),
        ("ConsultaNuevosFicherosFact", "<MensajeFicherosNuevosFact/>", "FicheroFact"),
        ("DescargaREMIT", remit(7), "CodError"),
        ("DescargaREMIT", remit(8), "CodError"),
        ("ConsultaOfertasMD", sent(1000001), "Blq"),
        ("ConsultaOfertasMI", sent(1000002), "Blq"),
        ("AltaOfertasMD", offer_file(offer("A"), offer("B", [(97, 1, 1, 1)])), "CodTransaccion"),
        ("AltaOfertasMD", offer_file(*[offer()] * 51), "ResumenOfertas"),
        ("AltaOfertasMI", offer_file(offer(session=2), market="MI"), "CodTransaccion"),
    ],
    ids=lambda value: value[:28],
)
def test_a_reply_is_valid_and_lies_under_two_wrappers(valid, operation, payload, element):
    assert values(valid(operation, payload), element)


def test_every_listed_query_answers_validly_to_its_own_configuration(market, valid):
    sandbox, _ = market
    listed = values(valid("ConsultaDirectorioConsultas"), "CodConsulta")
    assert {"5202", "8100", "8101"} <= set(listed)
    assert "5535" not in listed
    for code in [*listed, "5535", "7290", "7652"]:
        configuration = valid("ConsultaConfiguracionConsulta", f'<CodConsulta v="{code}"/>')
        parameters = "".join(
            parameter(kind, name, SAMPLES.get(kind) or TEXTS.get(name, "99"))
            for each in configuration.find("{*}Parametros")
            for kind, name in [(etree.QName(each).localname, each.get("n"))]
        )
        kind = KINDS[values(configuration, "TipoConsulta")[0]]
        valid(f"EjecucionConsulta{kind}", query(code, parameters))
        assert sandbox.referee.requests[-1].outcome == ("infringement" if code == "5120" else "ok")


@pytest.mark.parametrize("kind", KINDS.values())
def test_a_refused_query_is_valid(valid, kind):
    reply = valid(f"EjecucionConsulta{kind}", query(1))
    assert values(reply, "CodigoRespuesta") == ["CONSULTA-INEXISTENTE"]


@pytest.mark.parametrize(
    ("operation", "root", "content", "session"),
    [
        ("MD", "MensajeAnulacionOfertasFechaMD", '<IdUnidad v="C"/>', None),
        ("MIUnidad", "MensajeAnulacionOfertaSesionMI", '<IdUnidad v="C"/><NuOferta v="1"/>', 1),
        ("MIAgente", "MensajeAnulacionOfertasAgenteMI", "", 2),
    ],
)
def test_a_cancellation_is_valid_with_and_without_an_offer(
    market, valid, operation, root, content, session
):
    day = "2026-12-01"
    market[1].submit(offer("C", session=session, day=day), market=operation[:2])
    item = f'<IdAnulacion v="c"/>{content}{validity(session, day)}'
    payload = message(root, f"<ParametrosAnulacion>{item}</ParametrosAnulacion>")
    replies = [valid(f"AnulacionOfertas{operation}", payload) for _ in range(2)]
    assert [values(reply, "IdUnidad") for reply in replies] == [["C"], []]


def test_the_market_state_is_valid_at_every_hour_of_a_clock_change(market, valid):
    start, open_sessions = datetime.fromisoformat("2026-10-24T00:30+02:00"), []
    for hour in range(49):
        market[0].clock.set(start + timedelta(hours=hour))
        state = valid("ConsultaMercados").find("{*}MI/{*}Ses")
        if (active := state.find("{*}Act")) is not None:
            open_sessions.append((active.get("f")[-2:], active.get("n"), state[1].get("h")))
    assert open_sessions[:4] == [
        ("24", "3", "49"),
        ("25", "1", "1"),
        ("25", "2", "1"),
        ("25", "3", "53"),
    ]


@pytest.mark.parametrize(
    ("old", "new"),
    [('Per v="1"', 'Per v="101"'), ("UniPotencia", "UniEnergia"), ("PT15M", "PT5M"), ("Ctn", "Cn")],
)
def test_the_validator_allows_nothing_beyond_the_known_changes(shared, old, new):
    with pytest.raises(AssertionError):
        validate(shared, envelope("AltaOfertasMD", offer_file(offer()).replace(old, new)))
