"""Verifies a SOAP-SEC or WS-Security signature over the Body."""

import base64
import hashlib

from cryptography.exceptions import InvalidSignature
from cryptography.hazmat.primitives import hashes
from cryptography.hazmat.primitives.asymmetric import padding, rsa
from lxml import etree

from omie_client.sandbox.markup import Element, local_name
from omie_client.sandbox.pki import Credential
from omie_client.sandbox.soap.envelope import Envelope

_DS = "{http://www.w3.org/2000/09/xmldsig#}"
_WSSE = "{http://docs.oasis-open.org/wss/2004/01/oasis-200401-wss-wssecurity-secext-1.0.xsd}"
_HOLDERS = ("{http://schemas.xmlsoap.org/soap/security/2000-12}Signature", f"{_WSSE}Security")
_INCLUSIVE = "http://www.w3.org/TR/2001/REC-xml-c14n-20010315"
_EXCLUSIVE = "http://www.w3.org/2001/10/xml-exc-c14n#"
_DIGESTS = {
    "http://www.w3.org/2000/09/xmldsig#sha1": "sha1",
    "http://www.w3.org/2001/04/xmlenc#sha256": "sha256",
}
_SIGNATURES: dict[str, hashes.HashAlgorithm] = {
    "http://www.w3.org/2000/09/xmldsig#rsa-sha1": hashes.SHA1(),
    "http://www.w3.org/2001/04/xmldsig-more#rsa-sha256": hashes.SHA256(),
}


class _Bad(Exception):
    pass


def problem(envelope: Envelope, signer: Credential, *, required: bool) -> str | None:
    """Why the signature is not acceptable, in Spanish, or None if it is."""
    signatures = [] if envelope.header is None else list(envelope.header.iter(f"{_DS}Signature"))
    if not signatures:
        return "falta la firma" if required else None
    try:
        for signature in signatures:
            _verify(signature, envelope.body, signer)
    except _Bad as reason:
        return str(reason)
    return None


def _verify(signature: Element, body: Element, signer: Credential) -> None:
    holder = signature.getparent()
    if holder is None or holder.tag not in _HOLDERS:
        raise _Bad("no está en una cabecera SOAP-SEC ni WS-Security")
    certificates = holder.iter(f"{_DS}X509Certificate", f"{_WSSE}BinarySecurityToken")
    if signer.der not in map(_decode, certificates):
        raise _Bad("no lleva el certificado de la conexión")
    info = _part(signature, "SignedInfo")
    signed = [_check_reference(each, body) for each in info.iterchildren(f"{_DS}Reference")]
    if body not in signed:
        raise _Bad("no cubre el Body")
    algorithm = _SIGNATURES.get(_part(info, "SignatureMethod").get("Algorithm", ""))
    key = signer.certificate.public_key()
    if algorithm is None or not isinstance(key, rsa.RSAPublicKey):
        raise _Bad("algoritmo de firma no admitido")
    data = _canonical(info, _part(info, "CanonicalizationMethod"))
    try:
        key.verify(_decode(_part(signature, "SignatureValue")), data, padding.PKCS1v15(), algorithm)
    except InvalidSignature:
        raise _Bad("no corresponde a la clave del certificado") from None


def _check_reference(reference: Element, body: Element) -> Element:
    uri = reference.get("URI", "")
    targets = body.xpath(
        "(. | ../* | ../*[local-name()='Header']//*)"
        "[@*[translate(local-name(), 'ID', 'id')='id'] = $id]",
        id=uri.removeprefix("#"),
    )
    if not uri.startswith("#") or not isinstance(targets, list) or len(targets) != 1:
        raise _Bad(f"la referencia '{uri[:40]}' no señala un único elemento")
    target = targets[0]
    assert isinstance(target, Element)
    transforms = reference.findall(f"{_DS}Transforms/{_DS}Transform")
    algorithm = _DIGESTS.get(_part(reference, "DigestMethod").get("Algorithm", ""))
    if algorithm is None or len(transforms) > 1:
        raise _Bad("resumen o transformaciones no admitidos")
    digest = hashlib.new(algorithm, _canonical(target, next(iter(transforms), None))).digest()
    if digest != _decode(_part(reference, "DigestValue")):
        raise _Bad(f"el resumen de {local_name(target)} no coincide")
    return target


def _canonical(element: Element, method: Element | None) -> bytes:
    algorithm = _INCLUSIVE if method is None else method.get("Algorithm")
    if algorithm not in (_INCLUSIVE, _EXCLUSIVE):
        raise _Bad("canonicalización no admitida")
    kept = None if method is None else method.find(f"{{{_EXCLUSIVE}}}InclusiveNamespaces")
    if None in element.nsmap:
        # In place, lxml mistakes a default namespace that the subtree inherits.
        element = etree.fromstring(etree.tostring(element, with_tail=False))
    try:
        return etree.tostring(
            element,
            method="c14n",
            exclusive=algorithm == _EXCLUSIVE,
            with_comments=False,
            inclusive_ns_prefixes=None if kept is None else kept.get("PrefixList", "").split(),
        )
    except etree.C14NError:
        raise _Bad("el mensaje no se puede canonicalizar") from None


def _part(parent: Element, name: str) -> Element:
    found = parent.find(_DS + name)
    if found is None:
        raise _Bad(f"falta {name}")
    return found


def _decode(element: Element) -> bytes:
    try:
        return base64.b64decode(element.text or "")
    except ValueError:
        raise _Bad(f"{local_name(element)} no es base64") from None
