import os
import socket
import ssl

import httpx
import pytest

from omie_client import network


@pytest.fixture
def listener():
    with socket.create_server(("127.0.0.1", 0)) as listening:
        listening.settimeout(30)
        yield listening


def read_to_the_end(listener):
    with listener.accept()[0] as accepted:
        accepted.settimeout(30)
        while accepted.recv(1 << 20):
            pass


@pytest.mark.parametrize("through_a_proxy", [False, True])
async def test_request_that_is_given_up_is_aborted_and_not_delivered_later(
    listener, through_a_proxy
):
    url = f"http://127.0.0.1:{listener.getsockname()[1]}"
    transport = network.HttpTransport(
        ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT), proxy=url if through_a_proxy else None
    )
    async with httpx.AsyncClient(transport=transport, timeout=httpx.Timeout(0.1, connect=30)) as c:
        with pytest.raises(httpx.TimeoutException):
            await c.post("https://127.0.0.1:1/" if through_a_proxy else url, content=b"x" * 500_000)
    with pytest.raises(ConnectionResetError):
        read_to_the_end(listener)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_forked_child_does_not_keep_an_abandoned_socket_alive(listener):
    held, release = os.pipe()
    with socket.create_connection(listener.getsockname()) as connection:
        network.abort_on_close(connection)
        if (child := os.fork()) == 0:
            os._exit(len(os.read(held, 1)))
    try:
        with pytest.raises(ConnectionResetError):
            read_to_the_end(listener)
    finally:
        os.write(release, b".")
        os.waitpid(child, 0)
        os.close(held)
        os.close(release)


async def test_address_that_fails_is_passed_over_and_then_tried_last(monkeypatch):
    tried = []

    async def addresses(host):
        return ["dead", "live"]

    async def attempt(address):
        tried.append(address)
        if address == "dead":
            raise ConnectionRefusedError
        return address

    monkeypatch.setattr(network, "_addresses", addresses)
    assert [await network._connect("omie", attempt, 30) for _ in range(2)] == ["live"] * 2
    assert tried == ["dead", "live", "live"]
