from datetime import datetime
from decimal import Decimal

import pytest

from support.raw_soap import (
    DAY,
    RawSoap,
    message,
    offer,
    offer_file,
    parameter,
    rows,
    text,
    validity,
    values,
)


@pytest.fixture
def raw(sandbox):
    sandbox.auctions.processing_seconds = 0
    sandbox.limits.zero_minimum_times()
    with RawSoap(sandbox) as client:
        yield client


def codes(reply):
    return [values(series, "CodigoRespuesta")[0] for series in reply.iter("{*}RespuestaSerie")]


def slots(sandbox):
    return sorted((o.session, o.unit, o.side, o.number) for o in sandbox.auctions.standing())


def cancel(raw, operation, root, content):
    item = f'<ParametrosAnulacion><IdAnulacion v="c"/>{content}</ParametrosAnulacion>'
    return raw.call(operation, message(root, item))


def test_each_day_ahead_rule_rejects_only_the_offer_that_breaks_it(sandbox, raw):
    cases = [
        ("OK", {"steps": [(96, 1, "0.1", "-600"), (96, 2, 5, "4000")]}),
        ("OK", {"steps": [(1, n, 1, -n) for n in range(1, 26)], "side": "C"}),
        ("OK", {"steps": [(100, 1, 1, 1)], "day": "2026-10-25"}),
        ("HORIZONTE", {"steps": [(97, 1, 1, 1)]}),
        ("HORIZONTE", {"steps": [(93, 1, 1, 1)], "day": "2026-03-29"}),
        ("POTENCIA", {"steps": [(1, 1, "1.05", 1)]}),
        ("POTENCIA", {"steps": [(1, 1, -1, 1)]}),
        ("PRECIO", {"steps": [(1, 1, 1, "1.005")]}),
        ("PRECIO", {"steps": [(1, 1, 1, "4000.01")]}),
        ("PRECIO", {"steps": [(1, 1, 1, -501)], "day": "2026-05-28"}),
        ("TRAMOS", {"steps": [(1, n, 1, n) for n in range(1, 27)]}),
        ("TRAMOS", {"steps": [(1, 1, 1, 1), (1, 1, 1, 2)]}),
        ("TRAMOS", {"steps": []}),
        ("ORDEN", {"steps": [(1, 1, 1, 2), (1, 2, 1, 2)]}),
        ("ORDEN", {"steps": [(1, 1, 1, 1), (1, 2, 1, 2)], "side": "C"}),
        ("RESOLUCION", {"day": "2025-09-30"}),
        ("FORMATO", {"extra": '<UniEnergia v="MWh"/>'}),
        ("FORMATO", {"steps": [(1, 1, "1e3", 1)]}),
        ("FORMATO", {"steps": [(1, 1, "NaN", 1)]}),
    ]
    reply = raw.submit(*(offer(f"U{n}", **case) for n, (_, case) in enumerate(cases)))
    assert codes(reply) == [code for code, _ in cases]
    assert values(reply, "NumOfertasCorrectas") == ["3"]
    assert len(values(reply, "CodTransaccion")) == len(sandbox.auctions.standing()) == 3


def test_intraday_offers_have_five_steps_no_zero_and_their_own_horizon(raw):
    reply = raw.submit(
        offer(steps=[(49, 1, 1, -9999), (49, 5, 1, 9999)], session=3),
        offer(steps=[(48, 1, 1, 1)], session=3),
        offer(steps=[(1, 6, 1, 1)], session=1),
        offer(steps=[(1, 1, 0, 1)], session=1),
        offer(session=4),
        market="MI",
    )
    assert codes(reply) == ["OK", "HORIZONTE", "TRAMOS", "POTENCIA", "SESION"]


def test_a_unit_has_one_day_ahead_offer_and_one_per_intraday_number(sandbox, raw):
    raw.submit(offer())
    raw.submit(offer(side="C"))
    raw.submit(offer(session=1), offer(session=1, number=2), market="MI")
    raw.submit(offer(session=1, number=2, side="C"), market="MI")
    raw.submit(offer(steps=[(0, 1, 1, 1)]))
    assert slots(sandbox) == [
        ("IDA1", "U1", "buy", 2),
        ("IDA1", "U1", "sell", 1),
        ("MD", "U1", "buy", None),
    ]


def test_every_version_reads_back_with_its_unknown_elements(sandbox, raw):
    raw.submit(offer(extra='<Bloque ratio="0.5"><Nota>ñ &amp; &lt;</Nota></Bloque>'))
    code = raw.submit(offer(steps=[(1, 1, 7, 1)])).find(".//{*}CodTransaccion").get("codigo")

    def read(version):
        wanted = f'<CodTransaccion codigo="{code}" {version}/>'
        payload = f"<MensajeConsultaDatosEnviados>{wanted}</MensajeConsultaDatosEnviados>"
        return raw.call("ConsultaOfertasMD", payload)

    assert read('version="0"').findtext(".//{*}Bloque/{*}Nota") == "ñ & <"
    assert values(read(""), "Ctn") == ["7"]
    assert "No existe" in text(read('version="2"'))


def test_each_cancellation_removes_what_it_names_and_no_more(sandbox, raw):
    raw.submit(offer("A"), offer("B"))
    intraday = [offer("A", session=s, number=n) for s in (1, 2) for n in (1, 2)]
    raw.submit(*intraday, market="MI")
    unit = '<IdUnidad v="A"/>'
    day_ahead = ("AnulacionOfertasMD", "MensajeAnulacionOfertasFechaMD", unit + validity())
    assert values(cancel(raw, *day_ahead), "IdUnidad") == ["A"]
    assert codes(cancel(raw, *day_ahead)) == ["SIN-OFERTA"]
    one = f'{unit}<NuOferta v="2"/>{validity(1)}'
    cancel(raw, "AnulacionOfertasMIUnidad", "MensajeAnulacionOfertaSesionMI", one)
    reply = cancel(raw, "AnulacionOfertasMIAgente", "MensajeAnulacionOfertasAgenteMI", validity(2))
    assert len(values(reply, "CodTransaccion")) == 2
    assert slots(sandbox) == [("IDA1", "A", "sell", 1), ("MD", "B", "sell", None)]


def test_gates_apply_only_when_asked_and_can_be_moved(sandbox, raw):
    sandbox.clock.set(datetime.fromisoformat("2026-11-16T12:00:01+01:00"))
    assert codes(raw.submit(offer())) == ["OK"]
    sandbox.auctions.enforce_gates = True
    assert codes(raw.submit(offer(), offer(day="2026-11-18"))) == ["SESION-CERRADA", "OK"]
    assert codes(raw.submit(offer(session=1), market="MI")) == ["SESION-CERRADA"]
    content = '<IdUnidad v="U1"/>' + validity()
    reply = cancel(raw, "AnulacionOfertasMD", "MensajeAnulacionOfertasFechaMD", content)
    assert codes(reply) == ["SESION-CERRADA"]
    sandbox.auctions.open_session("MD", DAY)
    sandbox.auctions.close_session("MD", "2026-11-18")
    assert codes(raw.submit(offer(), offer(day="2026-11-18"))) == ["OK", "SESION-CERRADA"]


def test_a_unit_can_be_rejected_or_limited(sandbox, raw):
    sandbox.auctions.reject_unit("A", "Sin garantías")
    sandbox.auctions.set_unit_power("B", 9.9)
    reply = raw.submit(offer("A"), offer("B"))
    assert codes(reply) == ["UNIDAD", "POTENCIA-UNIDAD"]
    assert "Sin garantías" in text(reply)
    sandbox.auctions.accept_unit("A")
    sandbox.auctions.set_unit_power("B", 10)
    assert codes(raw.submit(offer("A"), offer("B"))) == ["OK", "OK"]


@pytest.mark.parametrize(
    "payload",
    [
        offer_file(offer(), sender="OTHER"),
        offer_file(offer("A").replace("{label}", "x"), offer("B").replace("{label}", "x")),
        offer_file(offer("A"), offer("lower case")),
        offer_file(),
    ],
    ids=["another sender", "an id twice", "a malformed unit", "no offer"],
)
def test_a_malformed_file_stores_nothing_and_frees_the_lane(sandbox, raw, payload):
    raw.call("AltaOfertasMD", payload)
    assert sandbox.referee.requests[0].outcome == "rejected"
    assert sandbox.auctions.standing() == []
    assert codes(raw.submit(offer())) == ["OK"]


def test_programmes_follow_the_standing_offers(sandbox, raw):
    price = sandbox.auctions.results.prices("MD", DAY)[0].price_es
    raw.submit(offer(steps=[(1, 1, 10, price), (1, 2, 5, price + Decimal("0.01"))]))
    raw.submit(offer(steps=[(1, 1, 4, 9999), (2, 1, 3, 9999)], side="C", session=1), market="MI")
    unit = parameter("Txt", "UOfertante", "U1")
    energy = unit + parameter("Fec", "FechaCasacion", DAY) + parameter("Txt", "UMedida", "E")
    first = rows(raw.query(5223, energy))[0]
    assert (first["Descripción"], Decimal(first["Energia"])) == ("H1Q1", Decimal("2.5"))
    power = unit + parameter("Fec", "Fecha", DAY) + parameter("Txt", "UMedida", "P")
    final = rows(raw.query(5608, power + parameter("Ses", "Sesion", "01")))
    assert [Decimal(row["Potencia"]) for row in final] == [6, -3] + [0] * 94


def test_a_default_offer_clears_on_days_for_which_its_unit_sent_none(sandbox, raw):
    default = '<Validez><TipoMercado v="MD"/><IndDefecto v="S"/></Validez>'
    raw.submit(offer(steps=[(1, 1, 8, -500)]).replace(validity(), default))
    raw.submit(offer(steps=[(1, 1, 3, -500)]))
    cleared = [sandbox.auctions.results.cleared("MD", day)["U1"][1] for day in (DAY, "2026-11-18")]
    assert cleared == [3, 8]


def test_a_file_refused_whole_has_the_same_digest_only_when_resent_unchanged(sandbox, raw):
    sandbox.limits.offers_per_file = 1
    for second in ("B", "B", "C"):
        raw.submit(offer("A"), offer(second))
    first, again, changed = (request.digest for request in sandbox.referee.requests)
    assert first == again != changed
