"""Signs management messages as compact JWTs (RS256)."""

import base64

from cryptography.hazmat.primitives.serialization import Encoding
from jwt.algorithms import RSAAlgorithm
from jwt.utils import base64url_encode
from msgspec.json import encode

from omie_client.identity import Identity


class Signer:
    """The header holds the whole certificate, so it is encoded once."""

    def __init__(self, identity: Identity, x5c_form: str) -> None:
        if x5c_form == "der-base64":
            x5c = base64.b64encode(identity.certificate.public_bytes(Encoding.DER))
        else:
            x5c = base64url_encode(identity.certificate.public_bytes(Encoding.PEM))
        header = {"alg": "RS256", "typ": "JWT", "x5c": [x5c.decode()]}
        self._header = base64url_encode(encode(header)) + b"."
        self._algorithm = RSAAlgorithm(RSAAlgorithm.SHA256)
        self._key = identity.key

    def sign(self, claims: bytes) -> bytes:
        signed = self._header + base64url_encode(claims)
        return signed + b"." + base64url_encode(self._algorithm.sign(signed, self._key))
