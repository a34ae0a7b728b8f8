import asyncio
import contextlib
import socket
import ssl
import sys
import threading
from urllib.parse import urlsplit

import pytest
from cryptography.hazmat.primitives.asymmetric import ec
from zeep.transports import AsyncTransport

from omie_client.errors import (
    BadReply,
    CertificateError,
    NeverSent,
    OutcomeUnknown,
    Rejected,
    UntrustedServer,
)
from omie_client.governor import Permit
from omie_client.governor.governed_request import GovernedRequest
from omie_client.governor.rate_limiter import LEASE_SECONDS
from omie_client.sandbox.pki import Pki
from support.certificates import issue, save
from support.clients import until
from support.soap import DAY, envelope, sent

WRITE = ("AltaMessagesUmmOther", "<Umm/>")
FINE = envelope('<FechaHora v="2026-01-01T10:00:00"/>')
HEAD = b"HTTP/1.1 200 OK\r\nContent-Type: text/xml\r\nContent-Length: %d\r\n\r\n" % len(FINE)


@contextlib.contextmanager
def server(context, converse):
    """A TLS server on loopback that, unlike asyncio's, sends its alerts."""
    stopping, threads = threading.Event(), []

    def serve(raw):
        with raw, contextlib.suppress(OSError):
            raw.settimeout(5)
            with context.wrap_socket(raw, server_side=True, do_handshake_on_connect=False) as tls:
                try:
                    tls.do_handshake()
                except ssl.SSLError:
                    while socket.socket.recv(tls, 65536):
                        pass
                else:
                    converse(tls)

    def accept():
        while not stopping.is_set():
            with contextlib.suppress(TimeoutError):
                threads.append(threading.Thread(target=serve, args=(listener.accept()[0],)))
                threads[-1].start()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(0.02)
        accepting = threading.Thread(target=accept)
        accepting.start()
        try:
            yield f"https://127.0.0.1:{listener.getsockname()[1]}/"
        finally:
            stopping.set()
            for thread in (accepting, *threads):
                thread.join()


def receive(tls):
    data = b""
    while not data.endswith(b"Envelope>"):
        if not (chunk := tls.recv(65536)):
            raise ConnectionError
        data += chunk
    return data


async def test_a_refused_connection_is_never_sent(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        ws = connect(ws_url=f"https://127.0.0.1:{unused.getsockname()[1]}/").ws
        with pytest.raises(NeverSent, match="cannot connect"):
            await ws.call(*WRITE)


async def test_an_untrusted_server_has_its_own_error_whatever_the_environment(
    sandbox, connect, tmp_path, monkeypatch
):
    monkeypatch.setenv("SSL_CERT_FILE", sandbox.env()["OMIE_CA_BUNDLE"])
    (tmp_path / "other").mkdir()
    Pki(tmp_path / "other", "SBOX")
    roots = tmp_path / "other" / sandbox.env()["OMIE_CA_BUNDLE"].replace("\\", "/").split("/")[-1]
    with pytest.raises(UntrustedServer, match="OMIE_CA_BUNDLE"):
        await connect(ca_bundle=roots).ws.server_time()
    assert not sandbox.referee.requests


@pytest.mark.parametrize("version", [ssl.TLSVersion.TLSv1_2, ssl.TLSVersion.TLSv1_3])
async def test_a_refused_client_certificate_has_its_own_error(sandbox, connect, tmp_path, version):
    (tmp_path / "other").mkdir()
    stranger = Pki(tmp_path / "other", "SBOX").clients[0]
    context = sandbox.pki.server_context()
    context.maximum_version = version
    with server(context, receive) as url:
        ws = connect(ws_url=url, cert=stranger.certificate_path, key=stranger.key_path).ws
        with pytest.raises(CertificateError, match="refused the agent's certificate") as caught:
            await ws.call(*WRITE)
    assert isinstance(caught.value, NeverSent)


async def test_a_write_never_meets_a_connection_that_the_server_is_closing(sandbox, connect):
    def answer_once(tls):
        receive(tls)
        tls.sendall(HEAD + FINE)
        tls.recv(1)

    with server(sandbox.pki.server_context(), answer_once) as url:
        omie = connect(ws_url=url)
        await omie.ws.server_time()
        assert (await omie.ws.call(*WRITE)).xml == FINE
        await omie.close()


async def test_a_reply_that_trickles_for_ever_meets_the_total_timeout(sandbox, connect):
    def trickle(tls):
        receive(tls)
        tls.sendall(HEAD.replace(b"%d" % len(FINE), b"999999"))
        while not threading.Event().wait(0.02):
            tls.sendall(b" ")

    with server(sandbox.pki.server_context(), trickle) as url:
        ws = connect(ws_url=url, ws_total_timeout_seconds=1).ws
        with pytest.raises(BadReply, match="timed out"):
            await ws.server_time()


async def test_a_write_whose_reply_is_lost_is_unknown_and_goes_once(sandbox, connect):
    sandbox.faults.lose_reply(match=WRITE[0])
    with pytest.raises(OutcomeUnknown, match="timed out") as caught:
        await connect(ws_timeout_seconds=0.5).ws.call(*WRITE)
    assert caught.value.request_id
    assert sent(sandbox, WRITE[0]) == 1


async def test_a_read_outlives_a_cut_and_a_gateway_error_without_infringing(sandbox, ws):
    sandbox.limits.set_minimum_time(5202, 0.5)
    sandbox.faults.cut_after(match=5202)
    sandbox.faults.http_error(503, match=5202)
    assert len(await ws.query(5202, FechaCasacion=DAY)) >= 92
    assert (sent(sandbox, 5202), sandbox.referee.infringements) == (3, [])


async def test_refused_access_is_a_rejection_that_names_the_certificate(sandbox, ws):
    sandbox.faults.raw_reply(b"<html>Forbidden</html>", status=403)
    with pytest.raises(Rejected, match="certificate"):
        await ws.user()


async def test_a_proxy_in_the_environment_is_not_used(ws, monkeypatch):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("HTTPS_PROXY", f"http://127.0.0.1:{unused.getsockname()[1]}")
        for name in ("NO_PROXY", "no_proxy"):
            monkeypatch.delenv(name, raising=False)
        assert (await ws.user()).agent == "SBOX"


async def test_a_configured_proxy_tunnels_and_its_refusal_is_never_sent(sandbox, connect):
    port, tunnels, allowed = urlsplit(sandbox.ws_url).port, [], [False]

    async def pipe(reader, writer):
        with contextlib.closing(writer), contextlib.suppress(OSError):
            while data := await reader.read(65536):
                writer.write(data)

    async def tunnel(reader, writer):
        tunnels.append(asyncio.current_task())
        await reader.readuntil(b"\r\n\r\n")
        if not allowed[0]:
            writer.write(b"HTTP/1.1 407 No\r\nContent-Length: 0\r\n\r\n")
            writer.close()
            return
        theirs, onward = await asyncio.open_connection("127.0.0.1", port)
        writer.write(b"HTTP/1.1 200 OK\r\n\r\n")
        await asyncio.gather(pipe(reader, onward), pipe(theirs, writer))

    async with await asyncio.start_server(tunnel, "127.0.0.1", 0) as proxy:
        omie = connect(ws_proxy=f"http://me:secret@127.0.0.1:{proxy.sockets[0].getsockname()[1]}")
        with pytest.raises(NeverSent, match="407") as caught:
            await omie.ws.call(*WRITE)
        assert "secret" not in f"{caught.value} {omie.settings}"
        allowed[0], refused = True, len(tunnels)
        assert (await omie.ws.user()).agent == "SBOX"
        assert len(tunnels) == refused + 1
        await omie.close()
        await asyncio.gather(*tunnels)


@pytest.mark.parametrize(
    ("mishap", "short"),
    [
        (lambda faults: faults.lose_reply(match=5202), False),
        (lambda faults: faults.cut_after(match=5202), True),
        (lambda faults: faults.http_error(503, match=5202), True),
    ],
    ids=["silence", "cut", "gateway"],
)
async def test_only_a_read_whose_arrival_is_bounded_frees_its_key_early(
    sandbox, connect, clock, monkeypatch, mishap, short
):
    holds, record = [], GovernedRequest.record

    def spy(self, tx, result):
        record(self, tx, result)
        if result.outcome == "unknown" and self.request.name == "5202":
            holds.append(result.permit.hold_seconds)

    monkeypatch.setattr(GovernedRequest, "record", spy)
    ws = connect(ws_timeout_seconds=30 if short else 1).ws
    mishap(sandbox.faults)
    asking = asyncio.create_task(ws.query(5202, FechaCasacion=DAY))
    await until(lambda: holds)
    clock.advance(LEASE_SECONDS)
    assert await asking
    assert holds[0] == (1 if short else None)


async def test_zeep_carries_each_message_and_the_session_keeps_its_cookie(
    sandbox, connect, monkeypatch
):
    carried, heard, post = [], [], AsyncTransport.post

    async def spy(self, address, message, headers):
        carried.append(message)
        return await post(self, address, message, headers)

    def greet(tls):
        heard.append(receive(tls))
        tls.sendall(HEAD.replace(b"OK", b"OK\r\nSet-Cookie: id=7\r\nConnection: close") + FINE)

    monkeypatch.setattr(AsyncTransport, "post", spy)
    with server(sandbox.pki.server_context(), greet) as url:
        ws = connect(ws_url=url).ws
        await ws.server_time()
        await ws.call(*WRITE)
    assert [each.partition(b"\r\n\r\n")[2] for each in heard] == carried
    assert [b"Cookie: id=7" in each for each in heard] == [False, True]


def answering(head, body=FINE):
    def converse(tls):
        receive(tls)
        tls.sendall(b"HTTP/1.1 %s\r\nContent-Length: %d\r\n\r\n" % (head, len(body)) + body)

    return converse


async def test_certificate_is_given_when_it_is_asked_for_after_the_handshake(sandbox, connect):
    context, shown = sandbox.pki.server_context(), []
    context.post_handshake_auth, context.minimum_version = True, ssl.TLSVersion.TLSv1_3

    def converse(tls):
        receive(tls)
        tls.verify_client_post_handshake()
        tls.do_handshake()
        tls.settimeout(0.02)
        for _ in range(1000):
            with contextlib.suppress(TimeoutError, ValueError):
                if tls.getpeercert(binary_form=True):
                    break
            with contextlib.suppress(TimeoutError):
                tls.recv(1)
        shown.append(tls.getpeercert(binary_form=True))
        tls.sendall(HEAD + FINE)

    with server(context, converse) as url:
        await connect(ws_url=url).ws.call(*WRITE)
    assert shown == [sandbox.pki.clients[0].der]


@pytest.mark.parametrize(
    ("trusted", "advice"), [("root", "sends no intermediate"), ("middle", "without the root")]
)
async def test_missing_link_of_the_servers_chain_is_named(connect, tmp_path, trusted, advice):
    keys = [ec.generate_private_key(ec.SECP256R1()) for _ in range(3)]
    root = issue("root", keys[0], authority=True)
    middle = issue("middle", keys[1], root.subject, keys[0], authority=True)
    leaf = issue("leaf", keys[2], middle.subject, keys[1])
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(save(tmp_path / "server.pem", leaf, keys[2]))
    bundle = save(tmp_path / "bundle.pem", {"root": root, "middle": middle}[trusted])
    with server(context, receive) as url, pytest.raises(UntrustedServer, match=advice):
        await connect(ws_url=url, ca_bundle=bundle).ws.call(*WRITE)


async def test_proxy_that_is_down_is_blamed_without_its_password(connect):
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        proxy = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(NeverSent, match=f"the proxy {proxy} is down") as caught:
            await connect(ws_proxy=f"http://bot:hunter2@{proxy}").ws.call(*WRITE)
    assert "hunter2" not in str(caught.value)


@pytest.mark.parametrize(
    ("value", "seconds"),
    [
        (b"Fri, 01 Jan 2021 10:05:00 GMT", 300),
        (b"120", 120),
        (b"9" * 400, 3600),
        (b"Fri, 01 Jan 2021 09:00:00 GMT", None),
        (b"-5", None),
        (b"soon", None),
    ],
)
async def test_retry_after_is_read_on_the_servers_clock(sandbox, connect, value, seconds):
    head = b"429 Slow\r\nDate: Fri, 01 Jan 2021 10:00:00 GMT\r\nRetry-After: " + value
    with server(sandbox.pki.server_context(), answering(head, b"")) as url:
        omie = connect(ws_url=url)
        with pytest.raises(Rejected):
            await omie.ws.call(*WRITE)
    (outcome,) = [entry async for entry in omie.journal(kind="outcome", name=WRITE[0])]
    assert outcome.detail.get("retry_after_seconds") == seconds


async def test_turn_held_across_a_suspend_is_not_used(sandbox, connect, clock, monkeypatch):
    turns, take = [], GovernedRequest.attempt

    def take_and_suspend(*arguments, **options):
        turn = take(*arguments, **options)
        if not isinstance(turn, float):
            turns.append(turn)
            if len(turns) == 1:
                clock.step_wall(3600)  # The monotonic clock stands still meanwhile.
        return turn

    monkeypatch.setattr(GovernedRequest, "attempt", take_and_suspend)
    monkeypatch.setattr(Permit, "renew", lambda *_: None)
    await (omie := connect()).ws.server_time()
    outcomes = [entry.outcome async for entry in omie.journal(kind="outcome")]
    assert (outcomes, sent(sandbox, "ConsultaFechaHora")) == (["never_sent", "answered"], 1)


LARGE = (WRITE[0], f"<Umm>{'x' * 6_000_000}</Umm>")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems drop what precedes a reset")
@pytest.mark.parametrize("rest", [b"0\r\n\r\n", b"99\r\n\r\ncut"])
async def test_refusal_that_comes_before_the_request_is_read_is_heard(sandbox, connect, rest):
    def refuse(tls):
        tls.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        tls.recv(65536)
        tls.sendall(b"HTTP/1.1 413 Too Large\r\nContent-Length: " + rest)

    with server(sandbox.pki.server_context(), refuse) as url, pytest.raises(Rejected, match="413"):
        await connect(ws_url=url).ws.call(*LARGE)


async def test_hanging_up_on_a_large_request_names_its_size(sandbox, connect):
    hanging_up = server(sandbox.pki.server_context(), lambda tls: tls.recv(65536))
    with hanging_up as url, pytest.raises(OutcomeUnknown, match=r"too large.* 6,00\d kB"):
        await connect(ws_url=url).ws.call(*LARGE)
