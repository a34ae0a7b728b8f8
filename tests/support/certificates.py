"""Certificates that the sandbox's authority would not issue."""

from datetime import UTC, datetime

from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization

PEM = serialization.Encoding.PEM


def issue(name, key, issuer=None, issuer_key=None, *, until=None, authority=False):
    """Signed by itself unless an `issuer` is given."""
    subject = x509.Name.from_rfc4514_string(f"CN={name}")
    return (
        x509.CertificateBuilder()
        .subject_name(subject)
        .issuer_name(issuer or subject)
        .public_key(key.public_key())
        .serial_number(x509.random_serial_number())
        .not_valid_before(datetime(2000, 1, 1, tzinfo=UTC))
        .not_valid_after(until or datetime(2099, 1, 1, tzinfo=UTC))
        .add_extension(x509.BasicConstraints(ca=authority, path_length=None), critical=True)
        .sign(issuer_key or key, hashes.SHA256())
    )


def save(path, certificate, key=None):
    plain = serialization.PrivateFormat.PKCS8, serialization.NoEncryption()
    path.write_bytes(
        certificate.public_bytes(PEM) + (key.private_bytes(PEM, *plain) if key else b"")
    )
    return path


def expiring(sandbox, path, until):
    """One file with the key of the sandbox's first client, whose certificate ends early.

    The sandbox knows it by that client's name.
    """
    pki, client = sandbox.pki, sandbox.pki.clients[0]
    key = serialization.load_pem_private_key(
        client.key_path.read_bytes(), None, unsafe_skip_rsa_key_validation=True
    )
    certificate = issue(client.name, key, pki._name, pki._key, until=until)
    der = certificate.public_bytes(serialization.Encoding.DER)
    pki._by_der[der] = type(client)(client.name, certificate, der, path, path)
    return save(path, certificate, key)


def renew(sandbox, path):
    """Put the sandbox's second client in the file."""
    client = sandbox.pki.clients[1]
    path.write_bytes(client.certificate_path.read_bytes() + client.key_path.read_bytes())
    return client
