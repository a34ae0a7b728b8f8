"""The JWT around a management message."""

import base64
import re
from functools import lru_cache

import jwt
from cryptography import x509
from cryptography.hazmat.primitives.asymmetric.rsa import RSAPublicKey
from cryptography.hazmat.primitives.serialization import Encoding

from omie_client.sandbox.mic.model import Refusal
from omie_client.sandbox.pki import Credential

_JWS = jwt.PyJWS(algorithms=["RS256"])
_MAX_X5C_CHARACTERS = 16_384


def verified_payload(token: bytes, signer: Credential, forms: tuple[str, ...]) -> bytes:
    """The token's claims, if `signer` signed them and names itself in an accepted form."""
    try:
        decoded = _JWS.decode_complete(token, _public_key(signer.der), algorithms=["RS256"])
    except jwt.InvalidSignatureError:
        raise _bad("not signed with the key of the certificate that logged in") from None
    except (jwt.PyJWTError, RecursionError):
        raise _bad("the body is not a compact JWT signed with RS256") from None
    chain = decoded["header"].get("x5c")
    if not isinstance(chain, list) or not chain or not isinstance(chain[0], str):
        raise _bad("the JWT has no x5c header")
    form, der = _read_x5c(chain[0][:_MAX_X5C_CHARACTERS])
    if form not in forms:
        raise _bad("x5c is not in an accepted form")
    if der != signer.der:
        raise _bad("x5c is not the certificate that logged in")
    return bytes(decoded["payload"])


def _bad(reason: str) -> Refusal:
    return Refusal("BAD_SIGNATURE", reason)


@lru_cache(maxsize=32)
def _public_key(der: bytes) -> RSAPublicKey:
    key = x509.load_der_x509_certificate(der).public_key()
    if not isinstance(key, RSAPublicKey):
        raise _bad("the certificate's key is not RSA")
    return key


@lru_cache(maxsize=32)
def _read_x5c(element: str) -> tuple[str, bytes]:
    """`pem` is unpadded base64url of the PEM text; `der` is RFC 7515's base64 of the DER."""
    try:
        if element.startswith("MI"):  # A DER sequence, in base64.
            return "der", base64.b64decode(element, validate=True)
        if re.fullmatch(r"[\w-]+", element):
            pem = base64.urlsafe_b64decode(element + "==")
            return "pem", x509.load_pem_x509_certificate(pem).public_bytes(Encoding.DER)
    except ValueError:
        pass
    return "", b""
