import socket
import subprocess
import sys

import pytest
from aio_pika.exceptions import AMQPConnectionError

from omie_client.errors import InvalidInput
from omie_client.sandbox import Sandbox
from omie_client.sandbox.amqp import rabbitmq_node as node_module
from omie_client.sandbox.mic import BrokerError
from omie_client.sandbox.pki import Pki
from support.raw_mic import RawMic, eventually, order


def url_of(node, password=None):
    address = node.address
    return f"amqp://{address.user}:{password or address.password}@{address}/"


async def test_next_sandbox_on_a_node_finds_nothing_of_the_last(rabbitmq_node):
    with Sandbox(broker=rabbitmq_node, dialect="alternative-queue") as first:
        async with RawMic(first) as old:
            assert len(first.mic.queue_depths()) == 2
    with Sandbox(broker=rabbitmq_node) as second:
        assert second.mic.queue_depths() == []
        new = RawMic(second)
        new.login = old.login
        with pytest.raises(AMQPConnectionError, match="ACCESS_REFUSED"):
            await new.connect()
        async with new:
            assert (await new.ask("UserInfo"))["agentID"] == "SBOX"


async def test_node_refuses_a_second_sandbox_and_keeps_serving_the_first(rabbitmq_node):
    with Sandbox(broker=rabbitmq_node) as first:
        with pytest.raises(BrokerError, match="serving another sandbox"):
            Sandbox(broker=rabbitmq_node).start()
        async with RawMic(first) as bot:
            assert "dateTime" in await bot.ask("ServerDateTime")


async def test_named_broker_still_tells_certificates_and_passwords_apart(rabbitmq_node):
    with Sandbox(broker=url_of(rabbitmq_node)) as sandbox:
        sandbox.limits.set_mic_minimum_time("NewOrder", 600)
        contract = sandbox.mic.open_contract().contract_id
        async with RawMic(sandbox) as bot, RawMic(sandbox, certificate=1) as colleague:
            await bot.subscribe()
            codes = [await each.place(order(contract)) for each in (bot, colleague, bot)]
            assert codes == ["OK", "OK", "MINIMUM_TIME"]
            assert (await bot.next("OrderReport"))["sequence"] == 1
            sandbox.mic.expire_passwords()
            assert sandbox.mic.cut_connections() == 2
            await bot.lost.wait()
            with pytest.raises(AMQPConnectionError, match="ACCESS_REFUSED"):
                await bot.connect()
        with pytest.raises(BrokerError, match="Restart it yourself"):
            sandbox.mic.restart_broker()


async def test_named_broker_is_reached_over_verified_tls(rabbitmq_node, tmp_path):
    theirs = Pki(tmp_path, "OWN", clients=1)
    address, client = rabbitmq_node.address, theirs.clients[0]
    url = (
        f"amqps://{address.user}:{address.password}@127.0.0.1:{rabbitmq_node.tls_port}/%2F"
        f"?certfile={client.certificate_path}&keyfile={client.key_path}"
    )
    rabbitmq_node.claim(theirs)
    try:
        with pytest.raises(BrokerError, match="CERTIFICATE_VERIFY_FAILED"):
            Sandbox(broker=url).start()
        with Sandbox(broker=f"{url}&cafile={theirs.ca_path}") as sandbox:
            with pytest.raises(BrokerError, match="in exclusive use"):
                Sandbox(broker=url_of(rabbitmq_node)).start()
            async with RawMic(sandbox) as bot:
                assert "dateTime" in await bot.ask("ServerDateTime")
    finally:
        rabbitmq_node.release()


@pytest.mark.usefixtures("rabbitmq_node")
async def test_killed_sandbox_leaves_no_node_behind(tmp_path):
    script = (
        "import sys, tempfile; tempfile.tempdir = sys.argv[1]\n"
        "from omie_client.sandbox import Sandbox\n"
        "sandbox = Sandbox(broker='rabbitmq').start()\n"
        "print(sandbox.env()['OMIE_MIC_PORT'], flush=True); input()"
    )
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, tmp_path], **pipes) as process:
        port = int(process.stdout.readline())
        [folder] = tmp_path.glob("omie-rabbitmq-*")
        process.kill()
    await eventually(lambda: not folder.exists())
    with pytest.raises(ConnectionRefusedError):
        socket.create_connection(("127.0.0.1", port))


def test_named_brokers_refusal_is_passed_on_without_the_password(rabbitmq_node):
    with pytest.raises(BrokerError, match="ACCESS_REFUSED") as caught:
        Sandbox(broker=url_of(rabbitmq_node, "hunter2")).start()
    assert "hunter2" not in str(caught.value)


def test_named_broker_that_is_down_is_named_in_the_error():
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{unused.getsockname()[1]}"
        with pytest.raises(BrokerError, match=address):
            Sandbox(broker=f"amqp://user:password@{address}").start()


def test_missing_rabbitmq_is_a_clear_error(monkeypatch):
    monkeypatch.setattr(node_module, "_server_script", lambda: None)
    with pytest.raises(BrokerError, match="Use the embedded broker"):
        Sandbox(broker="rabbitmq").start()


@pytest.mark.parametrize("choice", ["kafka", "amqp://127.0.0.1", "amqp://a:b@127.0.0.1:port"])
def test_unusable_choice_is_refused_at_once(tmp_path, choice):
    with pytest.raises(InvalidInput, match="amqp://"):
        Sandbox(tmp_path, broker=choice)
