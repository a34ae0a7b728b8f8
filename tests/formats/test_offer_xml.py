from datetime import date

import pytest
from lxml import etree

from omie_client import InvalidInput, Offer, Session, Step
from omie_client.formats import offer_xml
from support.offers import DAY, MORNING_BEFORE, message, oferta, offer
from support.xsd import validate

HEAD = {"message_id": "1", "agent": "SBOX", "now": MORNING_BEFORE}
TWO = ((1, 1, "10", "50"), (2, 1, "10", "50"))


def read(data, session=Session.MD, day=DAY):
    document = offer_xml.parse(data.encode() if isinstance(data, str) else data, "own.xml")
    return offer_xml.read_message(document, "own.xml", session=session, day=day, agent="SBOX")


def digest(text):
    return read(text)[0][0].digest


@pytest.mark.parametrize(
    ("session", "day", "resolution"),
    [
        (Session.MD, DAY, "PT15M"),
        (Session.MD, date(2025, 6, 21), "PT60M"),
        (Session.IDA2, date(2025, 6, 21), "PT15M"),
    ],
)
def test_written_offers_are_valid_and_read_back_equal(shared, session, day, resolution):
    steps = [Step(1, quantity_mw="1e1", price_eur_mwh=price) for price in ("-0.0", 7.5, -3)]
    wire = offer_xml.from_offer(Offer("U1", "buy", steps, number=4), session, day)
    written = offer_xml.write_offers([wire], offer_xml.Frame(), **HEAD)
    root = validate(shared, written)
    assert root.find(".//{*}Resolucion").get("v") == resolution
    rows = [(b.get("num"), b[1].get("v"), b[2].get("v")) for b in root.iter("{*}Blq")]
    assert rows == [("1", "10", "7.5"), ("2", "10", "0"), ("3", "10", "-3")]
    assert read(written, session, day)[0][0].digest == wire.digest


@pytest.mark.parametrize(
    ("session", "targets", "root"),
    [
        (Session.MD, [("U1", None), ("U2", None)], "MensajeAnulacionOfertasFechaMD"),
        (Session.IDA1, [("U1", 2)], "MensajeAnulacionOfertaSesionMI"),
        (Session.IDA3, None, "MensajeAnulacionOfertasAgenteMI"),
    ],
)
def test_cancellations_are_valid(shared, session, targets, root):
    written = offer_xml.write_cancellation(session, DAY, targets, **HEAD)
    assert etree.QName(validate(shared, written)).localname == root


def test_markup_in_a_unit_stays_text():
    wire = offer_xml.from_offer(offer(unit='A"/><B&'), Session.MD, DAY)
    assert read(offer_xml.write_offers([wire], offer_xml.Frame(), **HEAD))[0][0].unit == wire.unit


@pytest.mark.parametrize(
    "same",
    [
        oferta(steps=TWO, name="another id", extra='<Comentario v="hello"/><!-- note -->'),
        oferta(steps=((2, 1, "10.000", "50.00"), (1, 1, "+010", "50."))),
        oferta(steps=((1, 1, "10000", "5"), (2, 1, "10000", "5")))
        .replace('"MW"', '"kW"')
        .replace("EURO/MWh", "cEURO/kWh"),
        oferta(steps=TWO).replace("<Blq", '\n  <Blq div="S"'),
    ],
)
def test_spelling_is_not_content(same):
    assert digest(message(same)) == offer_xml.from_offer(offer(), Session.MD, DAY).digest


def test_every_change_of_content_changes_the_digest():
    plain = oferta(steps=TWO)
    texts = [
        message(variant)
        for variant in (
            plain,
            plain.replace('"V"', '"C"'),
            plain.replace("PT15M", "PT60M"),
            plain.replace("<Blq", '<Blq div="N"', 1),
            plain.replace("</Blq>", '<Minimo v="1"/></Blq>', 1),
            plain.replace("</Blq>", '<Minimo v="2"/></Blq>', 1),
            plain.replace('<Ctn v="10"', '<Ctn v="10" min="1"', 1),
            plain.replace("<Detalle", '<Detalle bloque="1"'),
            plain.replace("</Validez>", '<Hasta v="1"/></Validez>'),
            oferta(steps=TWO, extra='<Bloque id="1">5</Bloque>'),
            oferta(steps=TWO, extra='<Bloque id="01">5</Bloque>'),
            oferta(steps=TWO, extra='<Bloque id="1">6</Bloque>'),
            '<Grupo v="1"/>' + plain,
        )
    ]
    assert len(set(map(digest, texts))) == len(texts)


def test_conditions_ignore_trailing_zeros_and_row_order():
    first = oferta(steps=TWO, extra='<Ratio v="1.50"/>')
    second = oferta(steps=TWO[::-1], extra='<Ratio v="1.5"/>')
    assert digest(message(first)) == digest(message(second))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_file_reads_the_same_however_it_was_saved(encoding):
    text = '\r\n<?xml version="1.0" encoding="UTF-8"?>\r\n' + message(oferta("ÑU1"))
    assert digest(text.encode(encoding)) == digest(message(oferta("ÑU1")))
    assert read(text.encode(encoding))[0][0].unit == "ÑU1"


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (message(oferta(day="2026-11-13")), "it is for MD of 2026-11-13"),
        (message(oferta(), agent="OTHER"), "OMIE_AGENT is SBOX"),
        (message(oferta("A", name="x"), oferta("B", name="x")), "used twice"),
        (message(oferta(steps=((1, 1, "1,5", "5"),))), "Ctn's v cannot be '1,5'"),
        (message(oferta(steps=((1, 1, "1", "NaN"),))), "Prc's v cannot be"),
        (message(oferta("A"), "<Otro/>", oferta("B")), "between offers"),
        (message(oferta())[:-9], "not well-formed"),
        (message(), "no Oferta"),
        ("<html/>", "must hold one"),
        ('<!DOCTYPE a [<!ENTITY b "c">]>' + message(oferta()), "DTD"),
        (message(oferta(extra="<a>" * 400 + "</a>" * 400)), "not well-formed"),
    ],
    ids=range(11),
)
def test_unusable_xml_is_refused_with_its_cause(text, said):
    with pytest.raises(InvalidInput, match=said):
        read(text)
