"""One contract, so that the embedded broker cannot drift from RabbitMQ."""

import asyncio
import ssl
from contextlib import AsyncExitStack

import aio_pika
import pytest
from aio_pika import Message
from aio_pika.exceptions import AMQPConnectionError, AMQPError, DeliveryError
from pamqp import commands, frame

from omie_client.sandbox.amqp.broker import Permissions, Topology
from omie_client.sandbox.amqp.embedded import EmbeddedBroker
from omie_client.sandbox.amqp.rabbitmq import RabbitMqBroker
from omie_client.sandbox.pki import Pki


@pytest.fixture
def pki(tmp_path):
    return Pki(tmp_path, "SBOX", clients=1)


@pytest.fixture
async def server(broker, pki):
    if broker == "embedded":
        server = EmbeddedBroker(pki.server_context())
    else:
        server = RabbitMqBroker(broker, pki)
    await server.start(Topology("requests", ("inquiry",), "news"), lambda message: None)
    await server.set_user("ana", "secret", Permissions())
    yield server
    await server.stop()


@pytest.fixture
async def connect(server, pki):
    async with AsyncExitStack() as stack:

        async def connect(**changes):
            options = {"login": "ana", "password": "secret", "ssl_context": pki.client_context()}
            connection = await aio_pika.connect(
                host="127.0.0.1", port=server.port, ssl=True, **{**options, **changes}
            )
            stack.push_async_callback(connection.close)
            return connection

        yield connect


@pytest.fixture
async def channel(connect):
    return await (await connect()).channel(on_return_raises=True)


async def consume(queue, **options):
    inbox = asyncio.Queue()
    await queue.consume(inbox.put, **options)
    return inbox


async def depth(server, name, expected):
    async with asyncio.timeout(30):
        while True:
            [found] = [each for each in await server.depths() if each.queue == name]
            if (found.ready, found.unacknowledged) == expected:
                return found
            await asyncio.sleep(0.01)


async def test_login_needs_the_password_and_a_certificate(connect, pki):
    with pytest.raises(AMQPConnectionError, match="ACCESS_REFUSED"):
        await connect(password="wrong")
    with pytest.raises((AMQPError, OSError)):
        await connect(ssl_context=ssl.create_default_context(cafile=pki.ca_path))


async def test_body_and_properties_pass_unchanged_over_many_frames(channel):
    queue = await channel.declare_queue(exclusive=True)
    inbox = await consume(queue, no_ack=True)
    assert queue.name.startswith("amq.gen-")
    for body in (bytes(range(256)) * 2000, b""):
        sent = Message(body, type="T", user_id="ana", headers={"n": 1}, correlation_id="c")
        await channel.default_exchange.publish(sent, queue.name)
        got = await inbox.get()
        assert (got.body, got.type, got.user_id, got.headers) == (body, "T", "ana", {"n": 1})


async def test_topic_patterns_deliver_once_to_each_queue(channel):
    news = await channel.get_exchange("news")
    keys = ["a", "a.b", "a.b.c", "b.c", "end"]
    expected = {
        ("a.*",): ["a.b"],
        ("a.#", "*.b"): ["a", "a.b", "a.b.c"],
        ("#.c",): ["a.b.c", "b.c"],
        ("*.#.b.#",): ["a.b", "a.b.c"],
    }
    inboxes = {}
    for patterns in expected:
        queue = await channel.declare_queue(exclusive=True)
        for pattern in (*patterns, "end"):
            await queue.bind(news, pattern)
        inboxes[patterns] = await consume(queue, no_ack=True)
    for key in keys:
        await news.publish(Message(b""), key)
    for patterns, wanted in expected.items():
        got = [(await inboxes[patterns].get()).routing_key for _ in range(len(wanted) + 1)]
        assert got == [*wanted, "end"]


async def test_mandatory_message_without_a_route_is_returned(channel):
    requests = await channel.get_exchange("requests")
    assert isinstance(await requests.publish(Message(b""), "inquiry"), commands.Basic.Ack)
    with pytest.raises(DeliveryError) as caught:
        await requests.publish(Message(b""), "elsewhere")
    assert caught.value.frame.reply_code == 312


async def test_prefetch_holds_messages_back_until_a_multiple_ack(server, channel):
    await channel.set_qos(prefetch_count=3)
    queue = await channel.declare_queue(exclusive=True)
    inbox = await consume(queue)
    for number in range(10):
        await channel.default_exchange.publish(Message(b"%d" % number), queue.name)
    assert (await depth(server, queue.name, (7, 3))).user == "ana"
    await inbox.get()
    await (await inbox.get()).ack(multiple=True)
    await depth(server, queue.name, (5, 3))


async def test_unacknowledged_messages_come_again_in_order(server, connect):
    first = await (await connect()).channel()
    inbox = await consume(await first.declare_queue("work"))
    for body in (b"1", b"2", b"3"):
        await first.default_exchange.publish(Message(body), "work")
    await (await inbox.get()).reject()
    await depth(server, "work", (0, 2))
    await first.close()
    await depth(server, "work", (2, 0))
    queue = await (await (await connect()).channel()).get_queue("work")
    again = [await queue.get(no_ack=True) for _ in range(2)]
    assert [(each.body, each.redelivered) for each in again] == [(b"2", True), (b"3", True)]
    assert await queue.get(fail=False) is None


async def test_refusals_close_the_channel_in_rabbitmqs_words(server, connect):
    await server.set_user("eva", "secret", Permissions(r"^amq\.gen", r"^amq\.gen", r"^amq\.gen"))
    ana, eva = await connect(), await connect(login="eva")
    await (await (await connect()).channel()).declare_queue("taken", exclusive=True)

    def publish(**properties):
        return lambda c: c.default_exchange.publish(Message(b"", **properties), "taken")

    for connection, action, words in [
        (ana, lambda c: c.get_exchange("none"), "NOT_FOUND - no exchange 'none' in vhost '/'"),
        (ana, lambda c: c.get_queue("none"), "NOT_FOUND - no queue 'none' in vhost '/'"),
        (ana, lambda c: c.get_queue("taken"), "RESOURCE_LOCKED - cannot obtain exclusive access"),
        (ana, lambda c: c.declare_queue("amq.gen-old"), "ACCESS_REFUSED - .* reserved prefix"),
        (ana, lambda c: c.declare_exchange("news"), "PRECONDITION_FAILED - inequivalent arg"),
        (ana, publish(user_id="eva"), "user_id property set to 'eva' but authenticated user"),
        (eva, lambda c: c.declare_queue("mine"), "ACCESS_REFUSED - .*access to queue 'mine'"),
        (eva, publish(), "ACCESS_REFUSED - .*access to exchange 'amq.default'"),
    ]:
        with pytest.raises(AMQPError, match=words):
            await action(await connection.channel())


async def test_exclusive_queue_goes_with_its_connection(server, channel):
    await channel.declare_queue(exclusive=True)
    assert (len(await server.depths()), await server.cut("ana")) == (1, 1)
    async with asyncio.timeout(30):
        while await server.depths():
            await asyncio.sleep(0.01)


@pytest.mark.parametrize("broker", ["embedded"])
class TestBareSocket:
    @pytest.fixture
    async def stream(self, server, pki):
        reader, writer = await asyncio.open_connection(
            "127.0.0.1", server.port, ssl=pki.client_context()
        )
        yield reader, writer
        writer.transport.abort()
        await asyncio.sleep(0)

    async def test_silent_client_gets_heartbeats_and_is_then_dropped(self, stream):
        reader, writer = stream
        writer.write(b"AMQP\0\0\x09\x01")
        for method in (
            commands.Connection.StartOk(response="\0ana\0secret"),
            commands.Connection.TuneOk(1, 4096, heartbeat=1),
            commands.Connection.Open(),
        ):
            writer.write(frame.marshal(method, 0))
        assert (await reader.read()).endswith(b"\x08\0\0\0\0\0\0\xce" * 2)

    async def test_other_protocol_is_told_which_one_is_spoken(self, stream):
        reader, writer = stream
        writer.write(b"GET / HTTP/1.1\r\n\r\n")
        assert await reader.read() == b"AMQP\0\0\x09\x01"

    async def test_oversize_frame_is_refused_before_it_is_read(self, stream):
        reader, writer = stream
        writer.write(b"AMQP\0\0\x09\x01" + b"\x01\0\0\x7f\0\0\0\0")
        assert await reader.readuntil(b"FRAME_ERROR - frame_too_large")

    async def test_stop_does_not_wait_for_a_client_that_never_shakes_hands(self, server, connect):
        reader, writer = await asyncio.open_connection("127.0.0.1", server.port)
        await connect()
        await server.stop()
        assert await reader.read() == b""
        writer.close()
        await writer.wait_closed()
