"""The signed envelope: OMIE's own SOAP-SEC, or WS-Security.

The Body declares every namespace that is in scope at it, and so does SignedInfo. Each therefore
has the same canonical form alone as in the envelope, and a large Body is parsed only once.
"""

import base64
import hashlib

from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding
from cryptography.hazmat.primitives.serialization import Encoding
from lxml import etree

from omie_client.identity import Identity
from omie_client.settings import Settings
from omie_client.ws.wire.markup import SOAP, Element, parse, tag

_BODY_ID = "DS-OMEL"
_SOAP_SEC = "http://schemas.xmlsoap.org/soap/security/2000-12"
_WSS = "http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss"
_DS = "http://www.w3.org/2000/09/xmldsig#"
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_ALGORITHMS = {
    "sha1": (f"{_DS}sha1", f"{_DS}rsa-sha1"),
    "sha256": (
        "http://www.w3.org/2001/04/xmlenc#sha256",
        "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256",
    ),
}


class Signer:
    def __init__(self, settings: Settings, identity: Identity) -> None:
        self._identity = identity
        self._hash = settings.ws_signature_hash
        self._wss = settings.ws_signature == "ws-security"
        if self._wss:
            own, self._id = f'xmlns:wsu="{_WSS}-wssecurity-utility-1.0.xsd"', "wsu:Id"
        else:
            own, self._id = f'xmlns:SOAP-SEC="{_SOAP_SEC}"', "SOAP-SEC:id"
        self._scope = f'xmlns:soap-env="{SOAP}" {own}'

    def body(self, content: bytes) -> bytes:
        start = f'<soap-env:Body {self._scope} {self._id}="{_BODY_ID}">'
        return b"".join((start.encode(), content, b"</soap-env:Body>"))

    def envelope(self, body: bytes, signed: Element | None) -> bytes:
        """`signed` is the parsed `body`, or None for no signature."""
        header = "" if signed is None else tag("soap-env:Header", self._signature(signed))
        start = f'<?xml version="1.0" encoding="UTF-8"?><soap-env:Envelope {self._scope}>{header}'
        return b"".join((start.encode(), body, b"</soap-env:Envelope>"))

    def _signature(self, body: Element) -> str:
        digest_method, signature_method = _ALGORITHMS[self._hash]
        form = _EXCLUSIVE if self._wss else _INCLUSIVE
        digest = hashlib.new(self._hash, self._canonical(body)).digest()
        reference = tag(
            "ds:Reference",
            tag("ds:Transforms", tag("ds:Transform", Algorithm=form)),
            tag("ds:DigestMethod", Algorithm=digest_method),
            tag("ds:DigestValue", _base64(digest)),
            URI=f"#{_BODY_ID}",
        )
        info = (
            f'<ds:SignedInfo xmlns:ds="{_DS}" {self._scope}>'
            + tag("ds:CanonicalizationMethod", Algorithm=form)
            + tag("ds:SignatureMethod", Algorithm=signature_method)
            + f"{reference}</ds:SignedInfo>"
        )
        algorithm = hashes.SHA1() if self._hash == "sha1" else hashes.SHA256()
        canonical = self._canonical(parse(info.encode()))
        signed = self._identity.key.sign(canonical, padding.PKCS1v15(), algorithm)
        certificate = _base64(self._identity.certificate.public_bytes(Encoding.DER))
        key = tag("ds:X509Data", tag("ds:X509Certificate", certificate))
        signature = tag(
            "ds:Signature",
            info,
            tag("ds:SignatureValue", _base64(signed)),
            tag("ds:KeyInfo", tag("wsse:SecurityTokenReference", key) if self._wss else key),
            **{"xmlns:ds": _DS},
        )
        if self._wss:
            namespace = {"xmlns:wsse": f"{_WSS}-wssecurity-secext-1.0.xsd"}
            return tag("wsse:Security", signature, **namespace)
        return tag("SOAP-SEC:Signature", signature)

    def _canonical(self, root: Element) -> bytes:
        return etree.tostring(root, method="c14n", exclusive=self._wss, with_comments=False)


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
