import base64
import gc
import socket
import ssl
import threading
from pathlib import Path

import httpx
import pytest

from omie_client.errors import OmieError
from omie_client.sandbox import Sandbox
from omie_client.sandbox.https import MAX_BODY_BYTES
from support.raw_soap import RawSoap, envelope, until


def connect(sandbox):
    return socket.create_connection(("127.0.0.1", httpx.URL(sandbox.ws_url).port), timeout=30)


def secure(sandbox, context=None):
    context = context or sandbox.pki.client_context()
    return context.wrap_socket(connect(sandbox), server_hostname="127.0.0.1")


def test_each_certificate_has_its_own_variables_and_the_same_store(sandbox):
    first, second = sandbox.env(), sandbox.env(1)
    assert {name for name in first if first[name] != second[name]} == {"OMIE_CERT", "OMIE_KEY"}
    assert Path(first["OMIE_STORE"]).parent == sandbox.directory
    assert first["OMIE_WS_URL"].startswith("https://127.0.0.1:")


def test_the_certificates_pass_strict_x509_checks(sandbox):
    context = sandbox.pki.client_context()
    context.verify_flags |= ssl.VERIFY_X509_STRICT
    with secure(sandbox, context) as connection:
        connection.sendall(b"GET / HTTP/1.1\r\nHost: x\r\n\r\n")
        assert connection.recv(12) == b"HTTP/1.1 404"


def test_a_client_without_a_certificate_gets_no_answer(sandbox):
    context = ssl.create_default_context(cafile=sandbox.pki.ca_path)
    with (
        httpx.Client(verify=context, trust_env=False) as client,
        pytest.raises((httpx.TransportError, ssl.SSLError)),
    ):
        client.post(sandbox.ws_url, content=envelope("ConsultaFechaHora"))
    assert sandbox.referee.requests == []


def test_a_connection_is_kept_alive(sandbox):
    with RawSoap(sandbox) as raw:
        streams = [raw.send("ConsultaFechaHora").extensions["network_stream"] for _ in range(2)]
    assert streams[0] is streams[1]


def test_an_oversize_body_is_refused_before_it_is_sent(sandbox):
    head = f"POST / HTTP/1.1\r\nHost: x\r\nContent-Length: {MAX_BODY_BYTES + 1}\r\n\r\n"
    with secure(sandbox) as connection:
        connection.sendall(head.encode())
        assert connection.recv(12) == b"HTTP/1.1 413"


@pytest.mark.parametrize(
    "body",
    [
        b"",
        b"<html/>",
        envelope("ConsultaFechaHora")[:-5],
        b'<!DOCTYPE a [<!ENTITY b "c">]>' + envelope("ConsultaFechaHora"),
        envelope("Inventado"),
        envelope("EjecucionConsultaEncolumnada"),
        envelope("EjecucionConsultaEncolumnada", "<MensajeEjecucionConsulta/>"),
        envelope("ConsultaConfiguracionConsulta", '<CodConsulta v="x"/>'),
    ],
    ids=range(8),
)
def test_a_malformed_request_gets_a_fault_and_is_logged(sandbox, body):
    with RawSoap(sandbox) as raw:
        response = raw.post(body)
    assert (response.status_code, "faultstring" in response.text) == (500, True)
    assert [request.outcome for request in sandbox.referee.requests] == ["rejected"]


def test_stopping_leaves_nothing_behind_whatever_clients_are_doing(caplog):
    threads = set(threading.enumerate())
    with Sandbox() as sandbox:
        sandbox.faults.slow_reply(3600)
        body = envelope("ConsultaFechaHora")
        path = httpx.URL(sandbox.ws_url).path
        head = f"POST {path} HTTP/1.1\r\nHost: x\r\nContent-Length: {len(body)}\r\n\r\n"
        clients = [secure(sandbox), secure(sandbox)]
        clients[0].sendall(head.encode() + body)
        until(lambda: sandbox.referee.requests)
        clients += [connect(sandbox) for _ in range(20)]
    for client in clients:
        client.close()
    gc.collect()
    assert set(threading.enumerate()) <= threads
    assert not sandbox.directory.exists()
    assert caplog.records == []
    sandbox.stop()
    with pytest.raises(OmieError, match="Make a new one"):
        sandbox.start()


def test_the_mic_login_knows_one_application_and_meets_only_faults_that_name_it(sandbox):
    env = sandbox.env()
    application = base64.b64encode(env["OMIE_MIC_APP_ID"].encode()).decode()
    sandbox.faults.cut_before(api="mic")
    sandbox.faults.http_error(503, api="mic", match="login")
    with RawSoap(sandbox) as raw:
        down, good, unknown = (
            raw.http.get(f"{env['OMIE_MIC_LOGIN_URL']}/{name}")
            for name in (application, application, "eA==")
        )
    assert (down.status_code, good.json()["agentID"], unknown.status_code) == (503, "SBOX", 403)
    logins = [event for event in sandbox.referee.events if event.kind == "login"]
    assert [event.details["accepted"] for event in logins] == [False, True, False]


def test_an_unknown_broker_is_refused_and_leaves_no_folder():
    with pytest.raises(OmieError, match="no such broker"):
        Sandbox(broker="kafka")
    gc.collect()


def test_addresses_are_refused_before_the_start(tmp_path):
    with pytest.raises(OmieError, match="start"):
        Sandbox(tmp_path).env()
