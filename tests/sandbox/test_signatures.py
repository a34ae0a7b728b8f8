import pytest
from lxml import etree
from zeep.wsse.signature import BinarySignature, Signature

from support.raw_soap import RawSoap, envelope, message, offer, offer_file, query, sign

FILE = envelope("AltaOfertasMD", offer_file(offer()))


def refusal(sandbox, data):
    with RawSoap(sandbox) as raw:
        response = raw.post(data)
    assert response.status_code == 500
    assert "firma" in response.text
    assert sandbox.auctions.standing() == []
    (finding,) = sandbox.referee.infringements
    assert finding.rule == "signature"
    return finding.text


def ws_security(kind, credential):
    signer = kind(str(credential.key_path), str(credential.certificate_path))
    root, _ = signer.apply(etree.fromstring(FILE.replace(b' SOAP-SEC:id="DS-OMEL"', b"")), {})
    return etree.tostring(root)


@pytest.mark.parametrize("kind", [Signature, BinarySignature])
def test_ws_security_is_accepted_and_verified(sandbox, kind):
    signed = ws_security(kind, sandbox.pki.clients[0])
    assert "no coincide" in refusal(sandbox, signed.replace(b'Prc v="50"', b'Prc v="51"'))
    with RawSoap(sandbox) as raw:
        raw.post(signed)
    assert len(sandbox.auctions.standing()) == 1


@pytest.mark.parametrize(
    "data",
    [FILE, envelope("AnulacionOfertasMD", message("MensajeAnulacionOfertasFechaMD", ""))],
    ids=["submission", "cancellation"],
)
def test_a_change_to_offers_must_be_signed(sandbox, data):
    assert "falta la firma" in refusal(sandbox, data)


def test_a_body_changed_after_signing_is_refused(sandbox):
    signed = sign(FILE, sandbox.pki.clients[0])
    assert "no coincide" in refusal(sandbox, signed.replace(b'Prc v="50"', b'Prc v="51"'))


def test_a_signature_value_from_another_message_is_refused(sandbox):
    root = etree.fromstring(sign(FILE, sandbox.pki.clients[0]))
    other = etree.fromstring(sign(envelope("ConsultaFechaHora"), sandbox.pki.clients[0]))
    root.find(".//{*}SignatureValue").text = other.findtext(".//{*}SignatureValue")
    assert "clave" in refusal(sandbox, etree.tostring(root))


def test_the_signer_must_be_the_connections_certificate(sandbox):
    assert "certificado" in refusal(sandbox, sign(FILE, sandbox.pki.clients[1]))


def test_a_querys_signature_is_checked_when_there_is_one(sandbox):
    signed = sign(envelope("EjecucionConsultaEncolumnada", query(8100)), sandbox.pki.clients[0])
    assert "no coincide" in refusal(sandbox, signed.replace(b'v="8100"', b'v="8101"'))
