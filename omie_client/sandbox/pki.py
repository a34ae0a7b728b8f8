"""A throwaway certificate authority, with one server and the agent's client certificates."""

import functools
import ipaddress
import os
import ssl
from dataclasses import dataclass
from datetime import UTC, datetime, timedelta
from pathlib import Path

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec, rsa
from cryptography.x509.oid import ExtendedKeyUsageOID, NameOID

_Key = rsa.RSAPrivateKey | ec.EllipticCurvePrivateKey

# Wide enough for a test's own clock, as well as for the real one that TLS reads.
_VALID_FROM = datetime(2000, 1, 1, tzinfo=UTC)
_LIFETIME = timedelta(days=20 * 365)


@dataclass(frozen=True, slots=True)
class Credential:
    """A certificate and the PEM files that hold it and its key. `name` is its common name."""

    name: str
    certificate: x509.Certificate
    der: bytes
    certificate_path: Path
    key_path: Path


class Pki:
    """Writes `ca.pem`, `server.pem` and `client-N.pem`, with their keys, into `directory`.

    The authority's own key never leaves memory.
    """

    def __init__(self, directory: Path, agent: str, *, clients: int = 2) -> None:
        directory.mkdir(parents=True, exist_ok=True)
        self._directory = directory
        self._key = ec.generate_private_key(ec.SECP256R1())
        self._name = _subject("OMIE sandbox authority")
        authority = (
            self._builder(self._name, self._key)
            .add_extension(x509.BasicConstraints(ca=True, path_length=0), critical=True)
            .add_extension(_usage(authority=True), critical=True)
            .sign(self._key, hashes.SHA256())
        )
        self.ca_path = directory / "ca.pem"
        self.ca_path.write_bytes(authority.public_bytes(serialization.Encoding.PEM))
        self.server = self._issue(
            "server", "localhost", ec.generate_private_key(ec.SECP256R1()), server=True
        )
        self.clients = tuple(
            self._issue(f"client-{index}", f"{agent}-{index}", _client_key(index), server=False)
            for index in range(clients)
        )
        self._by_der = {client.der: client for client in self.clients}

    def find(self, der: bytes) -> Credential | None:
        """The client credential with this certificate, if it is one of the agent's."""
        return self._by_der.get(der)

    def server_context(self) -> ssl.SSLContext:
        """A TLS context for a listener that demands one of the client certificates."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
        context.verify_mode = ssl.CERT_REQUIRED
        context.load_verify_locations(self.ca_path)
        context.load_cert_chain(self.server.certificate_path, self.server.key_path)
        return context

    def client_context(self, certificate: int = 0) -> ssl.SSLContext:
        """A TLS context that trusts the sandbox alone and presents one client certificate."""
        context = ssl.create_default_context(cafile=self.ca_path)
        client = self.clients[certificate]
        context.load_cert_chain(client.certificate_path, client.key_path)
        return context

    def _builder(self, subject: x509.Name, key: _Key) -> x509.CertificateBuilder:
        issuer_id = x509.AuthorityKeyIdentifier.from_issuer_public_key(self._key.public_key())
        return (
            x509.CertificateBuilder()
            .subject_name(subject)
            .issuer_name(self._name)
            .public_key(key.public_key())
            .serial_number(x509.random_serial_number())
            .not_valid_before(_VALID_FROM)
            .not_valid_after(datetime.now(UTC) + _LIFETIME)
            .add_extension(x509.SubjectKeyIdentifier.from_public_key(key.public_key()), False)
            .add_extension(issuer_id, critical=False)
        )

    def _issue(self, stem: str, name: str, key: _Key, *, server: bool) -> Credential:
        purpose = ExtendedKeyUsageOID.SERVER_AUTH if server else ExtendedKeyUsageOID.CLIENT_AUTH
        builder = (
            self._builder(_subject(name), key)
            .add_extension(x509.BasicConstraints(ca=False, path_length=None), critical=True)
            .add_extension(_usage(authority=False), critical=True)
            .add_extension(x509.ExtendedKeyUsage([purpose]), critical=False)
        )
        if server:
            hosts = [x509.DNSName("localhost"), x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]
            builder = builder.add_extension(x509.SubjectAlternativeName(hosts), critical=False)
        certificate = builder.sign(self._key, hashes.SHA256())
        certificate_path = self._directory / f"{stem}.pem"
        certificate_path.write_bytes(certificate.public_bytes(serialization.Encoding.PEM))
        key_path = self._directory / f"{stem}.key"
        _write_key(key_path, key)
        der = certificate.public_bytes(serialization.Encoding.DER)
        return Credential(name, certificate, der, certificate_path, key_path)


@functools.cache
def _client_key(index: int) -> rsa.RSAPrivateKey:
    # Finding primes is most of a start-up, and a test run starts hundreds of sandboxes.
    return rsa.generate_private_key(public_exponent=65537, key_size=2048)


def _write_key(path: Path, key: _Key) -> None:
    pem = key.private_bytes(
        serialization.Encoding.PEM, serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    )
    path.unlink(missing_ok=True)
    with open(path, "xb", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
        file.write(pem)


def _subject(name: str) -> x509.Name:
    return x509.Name(
        [
            x509.NameAttribute(NameOID.ORGANIZATION_NAME, "omie-client sandbox"),
            x509.NameAttribute(NameOID.COMMON_NAME, name),
        ]
    )


def _usage(*, authority: bool) -> x509.KeyUsage:
    return x509.KeyUsage(
        digital_signature=True,
        content_commitment=False,
        key_encipherment=False,
        data_encipherment=False,
        key_agreement=False,
        key_cert_sign=authority,
        crl_sign=authority,
        encipher_only=False,
        decipher_only=False,
    )
