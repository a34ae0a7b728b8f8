"""The agent's certificate and key, and the TLS contexts that present them."""

import contextlib
import hashlib
import os
import secrets
import ssl
import tempfile
import threading
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import datetime, timedelta
from functools import cached_property
from pathlib import Path
from typing import Self

from cryptography import x509
from cryptography.exceptions import UnsupportedAlgorithm
from cryptography.hazmat.primitives import serialization
from cryptography.hazmat.primitives.asymmetric import rsa
from cryptography.hazmat.primitives.serialization import Encoding, pkcs12

from omie_client.errors import CertificateError
from omie_client.log import get_logger
from omie_client.settings import Settings
from omie_client.settings.section import looks_like_a_key

EXPIRY_WARNING = timedelta(days=30)

_log = get_logger(__name__)
_MAX_FILE_BYTES = 2_000_000
_PEM = b"-----BEGIN "


@dataclass(frozen=True, eq=False)
class Identity:
    """One certificate of the agent. The same key authenticates TLS and signs."""

    certificate: x509.Certificate
    key: rsa.RSAPrivateKey = field(repr=False)
    chain: tuple[x509.Certificate, ...] = field(repr=False)
    roots: tuple[x509.Certificate, ...] = field(repr=False)
    _files: "_Files" = field(repr=False)

    @classmethod
    def load(cls, settings: Settings) -> Self:
        settings._require("cert", purpose="to identify the agent (a PKCS#12 or PEM file)")
        files = _Files(settings)
        files.in_use = cls._read_from(files)
        return files.in_use

    @classmethod
    def _read_from(cls, files: "_Files") -> Self:
        settings = files.settings
        path = Path(settings.cert or "")
        data = _read(path, "OMIE_CERT")
        password = settings.cert_password.encode() if settings.cert_password else None
        if _PEM in data or settings.key:
            key_path = Path(settings.key or path)
            certificates = _certificates(data, path)
            key = _pem_key(_read(key_path, "OMIE_KEY"), key_path, password)
        else:
            key, certificates = _pkcs12(data, path, password)
        if not isinstance(key, rsa.RSAPrivateKey):
            raise CertificateError(f"{path} has no RSA private key, which OMIE's signatures need.")
        own = [each for each in certificates if each.public_key() == key.public_key()]
        if not own:
            raise CertificateError(
                f"The private key does not belong to any certificate in {path}. "
                "Check that OMIE_CERT and OMIE_KEY are a pair."
            )
        leaf = max(own, key=lambda each: each.not_valid_after_utc)
        roots: list[x509.Certificate] = []
        if settings.ca_bundle:
            bundle = Path(settings.ca_bundle)
            roots = _certificates(_read(bundle, "OMIE_CA_BUNDLE"), bundle)
        chain = tuple(each for each in certificates if each not in own)
        return cls(leaf, key, chain, tuple(roots), files)

    def latest(self, now: datetime) -> "Identity":
        """This identity, or a valid one that has replaced it in its files. Blocks, never raises.

        It also warns, once a day, of a certificate that is about to expire.
        """
        return self._files.latest(now)

    @cached_property
    def fingerprint(self) -> str:
        """Names the certificate in the store and the journal."""
        return hashlib.sha256(self.certificate.public_bytes(Encoding.DER)).hexdigest()[:16]

    @property
    def expires_at(self) -> datetime:
        return self.certificate.not_valid_after_utc

    def check_valid(self, now: datetime) -> None:
        subject = self.certificate.subject.rfc4514_string()
        if now > self.expires_at:
            raise CertificateError(
                f"The certificate {subject} expired on {self.expires_at:%Y-%m-%d %H:%M} UTC. "
                "Ask OMIE for a new one. A running bot takes it up from the file of OMIE_CERT."
            )
        if now < (start := self.certificate.not_valid_before_utc):
            raise CertificateError(
                f"The certificate {subject} is not valid until {start:%Y-%m-%d %H:%M} UTC. "
                "Check this host's clock."
            )

    def ssl_context(self) -> ssl.SSLContext:
        """A new context for mutual TLS that always verifies the server. Blocks for a few ms."""
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
        context.minimum_version = ssl.TLSVersion.TLSv1_2
        # Under TLS 1.3, Apache asks for the certificate only once it has seen the request's path.
        context.post_handshake_auth = True
        if self.roots:
            der = b"".join(root.public_bytes(Encoding.DER) for root in self.roots)
            context.load_verify_locations(cadata=der)
        else:
            context.load_default_certs()
        # OpenSSL wants a path. Only ciphertext goes there, under a password used once.
        password = secrets.token_hex(32).encode()
        parts = [each.public_bytes(Encoding.PEM) for each in (self.certificate, *self.chain)]
        parts.append(
            self.key.private_bytes(
                Encoding.PEM,
                serialization.PrivateFormat.PKCS8,
                serialization.BestAvailableEncryption(password),
            )
        )
        try:
            _load_chain(context, b"".join(parts), password)
        except ssl.SSLError as error:
            raise CertificateError(self._weakness(str(error.reason))) from None
        except OSError as error:
            raise CertificateError(
                f"Cannot use a temporary folder to load the certificate: {error}. "
                "Check its free space, TMPDIR, and the limits on files (ulimit -f and -n)."
            ) from None
        return context

    def _weakness(self, reason: str) -> str:
        renew = f"which OpenSSL refuses as too weak ({reason}). Ask OMIE for a new certificate."
        if reason == "EE_KEY_TOO_SMALL":
            return f"The key of OMIE_CERT has {self.key.key_size} bits, {renew}"
        digest = getattr(self.certificate.signature_hash_algorithm, "name", "")
        if reason == "CA_MD_TOO_WEAK" and digest in ("md5", "sha1"):
            return f"The certificate in OMIE_CERT is signed with {digest.upper()}, {renew}"
        return (
            f"OpenSSL refuses the certificate or its chain ({reason}). If the chain "
            "holds a weak root, export the file again with the agent's certificate alone."
        )


class _Files:
    """Watches the files of an identity for a renewal."""

    in_use: Identity

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self._lock = threading.Lock()
        self._seen = self._stamps()
        self._renewal: Identity | None = None
        self._warned_at: datetime | None = None

    def latest(self, now: datetime) -> Identity:
        with self._lock:
            if (stamps := self._stamps()) != self._seen:
                self._seen, self._renewal = stamps, self._read_again()
            if new := self._renewal:
                with contextlib.suppress(CertificateError):
                    new.check_valid(now)
                    self.in_use, self._renewal = new, None
                    _log.info("a renewed certificate is in use", expires=f"{new.expires_at}")
            self._warn_of_expiry(now)
            return self.in_use

    def _stamps(self) -> list[tuple[int, int, int]]:
        found = []
        for name in filter(None, (self.settings.cert, self.settings.key, self.settings.ca_bundle)):
            with contextlib.suppress(OSError):
                status = Path(name).stat()
                found.append((status.st_ino, status.st_size, status.st_mtime_ns))
        return found

    def _read_again(self) -> Identity | None:
        try:
            found = Identity._read_from(self)
            found.ssl_context()
        except Exception as error:
            _log.warning("the certificate's files changed; the old one stays", cause=str(error))
            return None
        old = self.in_use
        same = (found.certificate, found.chain, found.roots) == (
            old.certificate,
            old.chain,
            old.roots,
        )
        return None if same else found

    def _warn_of_expiry(self, now: datetime) -> None:
        due = self._warned_at is None or now - self._warned_at >= timedelta(days=1)
        if due and (end := self.in_use.expires_at) - now < EXPIRY_WARNING:
            self._warned_at = now
            _log.warning(
                f"the agent's certificate {'expires' if end > now else 'expired'} on "
                f"{end:%Y-%m-%d %H:%M} UTC; save its renewal over the file of OMIE_CERT"
            )


def _load_chain(context: ssl.SSLContext, pem: bytes, password: bytes) -> None:
    """From memory where the system allows, so that a full disk is no obstacle."""
    for hold in (_in_memory, _in_pipe) if hasattr(os, "memfd_create") else ():
        try:
            # OpenSSL reads the chain and the key apart, and a pipe can be read only once.
            with hold(pem) as chain, hold(pem) as key:
                paths = f"/proc/self/fd/{chain}", f"/proc/self/fd/{key}"
                return context.load_cert_chain(*paths, password=password)
        except ssl.SSLError:
            raise
        except OSError:
            pass
    with tempfile.TemporaryDirectory(prefix="omie-") as folder:
        path = Path(folder, "identity.pem")
        path.write_bytes(pem)
        return context.load_cert_chain(path, password=password)


@contextlib.contextmanager
def _in_memory(data: bytes) -> Iterator[int]:
    with os.fdopen(os.memfd_create("omie-identity"), "wb") as file:
        file.write(data)
        file.flush()
        yield file.fileno()


@contextlib.contextmanager
def _in_pipe(data: bytes) -> Iterator[int]:
    """It holds less than a file in memory, but no limit on the size of files applies to it."""
    reading, writing = os.pipe()
    with os.fdopen(reading, "rb"):
        with os.fdopen(writing, "wb") as pipe:
            os.set_blocking(writing, False)  # Too much is then an error, and no endless wait.
            pipe.write(data)
        yield reading


def _read(path: Path, setting: str) -> bytes:
    try:
        with path.open("rb") as file:
            data = file.read(_MAX_FILE_BYTES + 1)
    except OSError as error:
        # The value is left out when it may be a key pasted in place of its path.
        shown = "" if looks_like_a_key(path) else f" {path}"
        raise CertificateError(
            f"Cannot read the file{shown} named by {setting}: {error.strerror}."
        ) from None
    if len(data) > _MAX_FILE_BYTES:
        raise CertificateError(f"{path} ({setting}) is too large to be a certificate or key.")
    if data.startswith((b"\xff\xfe", b"\xfe\xff")):
        return data.decode("utf-16", "replace").encode()
    return data.removeprefix(b"\xef\xbb\xbf")


def _certificates(data: bytes, path: Path) -> list[x509.Certificate]:
    try:
        if _PEM in data:
            return x509.load_pem_x509_certificates(data)
        return [x509.load_der_x509_certificate(data)]
    except ValueError:
        raise CertificateError(
            f"{path} holds no PEM or DER certificate. (A PKCS#12 file goes in OMIE_CERT, "
            "with OMIE_KEY unset.)"
        ) from None


def _pem_key(data: bytes, path: Path, password: bytes | None) -> object:
    if b"PRIVATE KEY-----" not in data:
        raise CertificateError(f"{path} holds no PEM private key. Set OMIE_KEY to the key's file.")
    encrypted = b"ENCRYPTED" in data
    try:
        return serialization.load_pem_private_key(data, password if encrypted else None)
    except (ValueError, TypeError, UnsupportedAlgorithm):
        if encrypted:
            raise _password_error(path, password) from None
        raise CertificateError(f"The private key in {path} is damaged.") from None


def _pkcs12(
    data: bytes, path: Path, password: bytes | None
) -> tuple[object, list[x509.Certificate]]:
    try:
        key, certificate, others = pkcs12.load_key_and_certificates(data, password)
    except (ValueError, UnsupportedAlgorithm) as error:
        if "password" in str(error):
            raise _password_error(path, password) from None
        raise CertificateError(
            f"{path} is neither a PKCS#12 file nor PEM, or it is damaged."
        ) from None
    return key, [certificate, *others] if certificate else others


def _password_error(path: Path, password: bytes | None) -> CertificateError:
    if password is None:
        return CertificateError(f"{path} is protected by a password. Set OMIE_CERT_PASSWORD.")
    return CertificateError(
        f"Wrong password for {path}. Check OMIE_CERT_PASSWORD. (An old RC2 file also fails "
        "this way while CRYPTOGRAPHY_OPENSSL_NO_LEGACY is set.)"
    )
