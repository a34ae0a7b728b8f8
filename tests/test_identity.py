import shutil
import socket
import ssl
import subprocess
from datetime import timedelta
from pathlib import Path
from urllib.parse import urlsplit

import pytest
from cryptography.hazmat.primitives.asymmetric import rsa

from omie_client.client import Omie
from omie_client.errors import CertificateError, NeverSent, SettingsError
from omie_client.identity import Identity
from support import certificates
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.needs import missing

CIPHERS = {
    "aes": [],
    "3des": ["-certpbe", "PBE-SHA1-3DES", "-keypbe", "PBE-SHA1-3DES", "-macalg", "sha1"],
    "rc2-40": ["-legacy"],
    "rc2-128": ["-legacy", "-certpbe", "PBE-SHA1-RC2-128", "-keypbe", "PBE-SHA1-RC2-128"],
}


def openssl(*arguments):
    if not shutil.which("openssl"):
        missing("the openssl program is not installed")
    done = subprocess.run(["openssl", *arguments], capture_output=True, text=True, check=False)
    if done.returncode:
        missing(f"this openssl cannot write the file: {done.stderr}")


def as_pkcs12(sandbox, path, cipher="aes", **overrides):
    pem = settings_for(sandbox)
    files = ["-in", pem.cert, "-inkey", pem.key, "-certfile", pem.ca_bundle, "-out", path]
    openssl("pkcs12", "-export", *files, "-passout", "pass:hunter2", *CIPHERS[cipher])
    return settings_for(sandbox, **{"cert": path, "key": None, **overrides})


def greet(settings):
    url = urlsplit(settings.ws_url)
    with (
        socket.create_connection((url.hostname, url.port), timeout=30) as plain,
        Identity.load(settings)
        .ssl_context()
        .wrap_socket(plain, server_hostname=url.hostname) as tls,
    ):
        tls.sendall(b"GET / HTTP/1.1\r\nHost: sandbox\r\n\r\n")
        return tls.recv(4)


@pytest.mark.parametrize("cipher", CIPHERS)
def test_old_and_new_pkcs12_files_complete_mutual_tls(sandbox, tmp_path, cipher):
    assert greet(as_pkcs12(sandbox, tmp_path / "a.p12", cipher, cert_password="hunter2")) == b"HTTP"


def test_one_pem_file_may_hold_the_chain_and_an_encrypted_key_in_any_order(sandbox, tmp_path):
    pem, key = settings_for(sandbox), tmp_path / "key.pem"
    openssl("pkey", "-in", pem.key, "-aes256", "-passout", "pass:hunter2", "-out", key)
    text = "".join(path.read_text() for path in (pem.ca_bundle, key, pem.cert))
    (both := tmp_path / "both.pem").write_text(text, "utf-8-sig", newline="\r\n")
    assert greet(settings_for(sandbox, cert=both, key=None, cert_password="hunter2")) == b"HTTP"


@pytest.mark.parametrize("in_memory", [True, False])
def test_no_plain_key_touches_the_disk(sandbox, monkeypatch, in_memory):
    if not in_memory:
        monkeypatch.delattr("os.memfd_create", raising=False)
    seen, load = {}, ssl.SSLContext.load_cert_chain

    def spy(context, path, *key, **options):
        seen[path] = Path(path).read_text()
        load(context, path, *key, **options)

    monkeypatch.setattr(ssl.SSLContext, "load_cert_chain", spy)
    identity = Identity.load(settings_for(sandbox))
    context = identity.ssl_context()
    [(path, text)] = seen.items()
    assert text.count("PRIVATE KEY") == text.count("ENCRYPTED PRIVATE KEY") == 2
    assert not Path(path).exists()
    assert context.verify_mode == ssl.CERT_REQUIRED
    assert context.check_hostname
    assert "Private" not in repr(identity)


def test_each_fault_has_its_own_message(sandbox, tmp_path):
    (junk := tmp_path / "junk.p12").write_bytes(b"not a certificate")
    faults = {
        "Wrong password": as_pkcs12(sandbox, tmp_path / "a.p12", cert_password="hunter3"),
        "Set OMIE_CERT_PASSWORD": as_pkcs12(sandbox, tmp_path / "b.p12"),
        "Missing setting OMIE_CERT": settings_for(sandbox, cert=None),
        "Missing setting OMIE_AGENT": settings_for(sandbox, agent=""),
        "Cannot read.*OMIE_CA_BUNDLE": settings_for(sandbox, ca_bundle=tmp_path / "none"),
        "neither a PKCS#12": settings_for(sandbox, cert=junk, key=None),
        "Set OMIE_KEY": settings_for(sandbox, key=None),
        "are a pair": settings_for(sandbox, key=settings_for(sandbox, 1).key),
    }
    for message, settings in faults.items():
        with pytest.raises(SettingsError, match=message) as caught:
            Omie(settings)
        assert "hunter" not in str(caught.value)


def test_expired_certificate_is_refused_with_its_date(sandbox):
    expiry = Identity.load(settings_for(sandbox)).expires_at
    with pytest.raises(SettingsError, match=f"expired on {expiry:%Y-%m-%d}"):
        Omie(settings_for(sandbox), clock=ManualClock(expiry + timedelta(days=1)))


async def test_running_bot_is_warned_is_told_of_the_expiry_and_takes_up_the_renewal(
    sandbox, tmp_path, caplog
):
    clock = ManualClock()
    end = clock.now() + timedelta(days=40)
    path = certificates.expiring(sandbox, tmp_path / "agent.pem", end)
    async with Omie(settings_for(sandbox, cert=path, key=None), clock=clock) as omie:
        await omie.ws.user()
        assert "certificate" not in caplog.text
        clock.advance(11 * 86_400)
        await until(lambda: f"certificate expires on {end:%Y-%m-%d}" in caplog.text)
        clock.advance(30 * 86_400)
        path.write_text("half of a file")
        with pytest.raises(CertificateError, match=f"expired on {end:%Y-%m-%d}") as caught:
            await omie.ws.user()
        assert isinstance(caught.value, NeverSent)
        renewed = certificates.renew(sandbox, path)
        await omie.ws.user()
        assert sandbox.referee.requests[-1].certificate == renewed.name
        last = [entry async for entry in omie.journal(kind="request")][-1]
        assert last.certificate == Identity.load(settings_for(sandbox, 1)).fingerprint
        assert (await omie.status()).certificate_expires_at > clock.now()


def test_weak_key_is_named_as_the_cause(sandbox, tmp_path):
    key = rsa.generate_private_key(65537, 1024)
    path = certificates.save(tmp_path / "weak.pem", certificates.issue("weak", key), key)
    with pytest.raises(CertificateError, match=r"1024 bits.*new certificate"):
        Identity.load(settings_for(sandbox, cert=path, key=None)).ssl_context()
