"""A bare SOAP client for the sandbox: httpx and xmlsec, with nothing of the SDK's own."""

import time

import httpx
import xmlsec
from lxml import etree

OMIE = "http://www.omel.es/Schemas"
SOAP = "http://schemas.xmlsoap.org/soap/envelope/"
SOAP_SEC = "http://schemas.xmlsoap.org/soap/security/2000-12"
DAY = "2026-11-17"


class RawSoap:
    def __init__(self, sandbox, certificate=0):
        self.url = sandbox.ws_url
        self.credential = sandbox.pki.clients[certificate]
        context = sandbox.pki.client_context(certificate)
        self.http = httpx.Client(verify=context, timeout=30, trust_env=False)

    def __enter__(self):
        return self

    def __exit__(self, *exception):
        self.http.close()

    def post(self, data, **options):
        headers = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'}
        return self.http.post(self.url, content=data, headers=headers, **options)

    def send(self, operation, payload="", *, signed=None, **options):
        if signed is None:
            signed = operation.startswith(("Alta", "Anulacion"))
        data = envelope(operation, payload)
        return self.post(sign(data, self.credential) if signed else data, **options)

    def call(self, operation, payload="", **options):
        return etree.fromstring(self.send(operation, payload, **options).content)

    def query(self, code, parameters="", kind="Encolumnada", **options):
        return self.call(f"EjecucionConsulta{kind}", query(code, parameters), **options)

    def submit(self, *offers, market="MD", **options):
        return self.call(f"AltaOfertas{market}", offer_file(*offers, market=market), **options)


def envelope(operation, payload=""):
    return (
        f'<e:Envelope xmlns:e="{SOAP}" xmlns:SOAP-SEC="{SOAP_SEC}"><e:Header/>'
        f'<e:Body SOAP-SEC:id="DS-OMEL"><Servicio{operation} xmlns="{OMIE}">{payload}'
        f"</Servicio{operation}></e:Body></e:Envelope>"
    ).encode()


def sign(data, credential):
    root = etree.fromstring(data)
    header, body = root
    c14n = xmlsec.constants.TransformInclC14N
    signature = xmlsec.template.create(root, c14n, xmlsec.constants.TransformRsaSha1)
    etree.SubElement(header, f"{{{SOAP_SEC}}}Signature").append(signature)
    sha1 = xmlsec.constants.TransformSha1
    reference = xmlsec.template.add_reference(signature, sha1, uri="#DS-OMEL")
    xmlsec.template.add_transform(reference, c14n)
    xmlsec.template.add_x509_data(xmlsec.template.ensure_key_info(signature))
    pem = xmlsec.constants.KeyDataFormatPem
    key = xmlsec.Key.from_file(str(credential.key_path), pem)
    key.load_cert_from_file(str(credential.certificate_path), pem)
    context = xmlsec.SignatureContext()
    context.key = key
    context.register_id(body, "id", SOAP_SEC)
    context.sign(signature)
    return etree.tostring(root)


def query(code, parameters=""):
    return (
        f'<MensajeEjecucionConsulta><CodConsulta v="{code}"/>'
        f"<Parametros>{parameters}</Parametros></MensajeEjecucionConsulta>"
    )


def parameter(kind, name, value):
    return f'<{kind} n="{name}" v="{value}"/>'


def message(root, content, sender="SBOX"):
    return f'<{root}><IdMensaje v="m"/><IdRemitente v="{sender}"/>{content}</{root}>'


def offer_file(*offers, market="MD", sender="SBOX"):
    labelled = (each.replace("{label}", str(index)) for index, each in enumerate(offers))
    return message(f"MensajeOfertas{market}", "".join(labelled), sender)


def validity(session=None, day=DAY):
    market, number = ("MI", f' num="{session}"') if session else ("MD", "")
    return f'<Validez><TipoMercado v="{market}"/><Sesion fecha="{day}"{number}/></Validez>'


def offer(
    unit="U1", steps=((1, 1, 10, 50),), *, side="V", session=None, number=1, day=DAY, extra=""
):
    """An `Oferta` from (period, step number, MW, price) tuples. `session` makes it intraday."""
    blocks = "".join(
        f'<Blq num="{n}"><Per v="{period}"/><Ctn v="{mw}"/><Prc v="{price}"/></Blq>'
        for period, n, mw, price in steps
    )
    numbered = f'<NumOferta v="{number}"/>' if session else ""
    need = '<TipoNecesidad v="120"/>' if session else ""
    return (
        f'<Oferta><IdOferta v="{{label}}"/><IdUnidad v="{unit}"/>{numbered}{validity(session, day)}'
        f'<ClaseOferta v="{side}"/>{extra}<UniPotencia v="MW"/><UniPrecio v="EURO/MWh"/>{need}'
        f'<Detalle><Dia v="{day}"/><Resolucion v="PT15M"/>{blocks}</Detalle></Oferta>'
    )


def values(reply, name):
    return [element.get("v") for element in reply.iter(f"{{*}}{name}")]


def rows(reply):
    return [{cell.get("n"): cell.get("v") for cell in row} for row in reply.iter("{*}Fila")]


def text(reply):
    return " ".join(reply.itertext())


def until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "The condition never held."
        time.sleep(0.01)
    return result
