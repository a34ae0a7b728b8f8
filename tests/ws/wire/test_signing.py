import pytest
import xmlsec
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree

from omie_client.identity import Identity
from omie_client.sandbox import Sandbox
from omie_client.ws.wire import Soap
from support.clients import settings_for

PAYLOAD = (
    '<Mensaje><Txt v="año &amp; &quot;día&quot;&#10;"/><!-- note --><b xmlns=""> x </b></Mensaje>'
)


@pytest.fixture(scope="module")
def unstarted(tmp_path_factory):
    with Sandbox(tmp_path_factory.mktemp("signing")) as sandbox:
        yield sandbox


def signed(sandbox, **overrides):
    settings = settings_for(sandbox, **overrides)
    identity = Identity.load(settings)
    return Soap(settings, identity).build("AltaOfertasMD", PAYLOAD), identity


def verify(content, identity):
    root = etree.fromstring(content)
    xmlsec.tree.add_ids(root, ["id", "Id"])
    context = xmlsec.SignatureContext()
    pem = identity.certificate.public_bytes(Encoding.PEM)
    context.key = xmlsec.Key.from_memory(pem, xmlsec.constants.KeyDataFormatCertPem)
    context.verify(xmlsec.tree.find_node(root, xmlsec.constants.NodeSignature))


@pytest.mark.parametrize("form", ["soap-sec", "ws-security"])
@pytest.mark.parametrize("digest", ["sha1", "sha256"])
def test_xmlsec_accepts_the_signature_and_notices_a_changed_body(unstarted, form, digest):
    message, identity = signed(unstarted, ws_signature=form, ws_signature_hash=digest)
    verify(message.content, identity)
    assert f"rsa-{digest}".encode() in message.content
    with pytest.raises(xmlsec.VerificationError):
        verify(message.content.replace(b"> x <", b"> y <"), identity)


def test_the_default_envelope_has_the_form_of_omies_own_library(unstarted):
    message, _ = signed(unstarted)
    soap_sec = "http://schemas.xmlsoap.org/soap/security/2000-12"
    header, body = etree.fromstring(message.content)
    assert header[0].tag == f"{{{soap_sec}}}Signature"
    assert body.get(f"{{{soap_sec}}}id") == "DS-OMEL"
    assert set(body.nsmap) == {"soap-env", "SOAP-SEC"}
    assert (body[0].tag, body[0].prefix) == (
        "{http://www.omel.es/Schemas}ServicioAltaOfertasMD",
        None,
    )
    assert body[0][0].tag == "{http://www.omel.es/Schemas}Mensaje"
    assert message.headers == {"SOAPAction": '""', "Content-Type": "text/xml; charset=utf-8"}
