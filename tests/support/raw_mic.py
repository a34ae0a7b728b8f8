"""A MIC client of plain aio-pika and PyJWT, with nothing of the SDK in it."""

import asyncio
import base64
import functools
import gzip
import json
import uuid
from decimal import Decimal

import aio_pika
import httpx
import jwt
from cryptography.hazmat.primitives.serialization import load_pem_private_key

SPAIN = "10YES-REE------0"
PATIENCE_SECONDS = 30


@functools.cache
def _key(pem):
    return load_pem_private_key(pem, None, unsafe_skip_rsa_key_validation=True)


def decoded(message):
    body = gzip.decompress(message.body) if message.content_encoding == "gzip" else message.body
    return json.loads(body, parse_float=Decimal)


def order(contract_id, side="C", prc=50, qty=1, **more):
    return {
        "agentID": "SBOX",
        "message": "",
        "zone": SPAIN,
        "unit": "UNIT1",
        "contractID": contract_id,
        "type": side,
        "prc": prc,
        "qty": qty,
        **more,
    }


async def eventually(condition):
    async with asyncio.timeout(PATIENCE_SECONDS):
        while not (result := condition()):
            await asyncio.sleep(0.01)
    return result


class RawMic:
    def __init__(self, sandbox, certificate=0):
        self.sandbox = sandbox
        self.env = sandbox.env(certificate)
        self.tls = sandbox.pki.client_context(certificate)
        self.credential = sandbox.pki.clients[certificate]
        self.connection = None
        self.broadcasts = asyncio.Queue()
        self.further_replies = asyncio.Queue()
        self._waiting = {}

    async def __aenter__(self):
        await self.log_in()
        await self.connect()
        return self

    async def __aexit__(self, *exception):
        if self.connection is not None:
            await self.connection.close()

    async def log_in(self):
        app = base64.b64encode(self.env["OMIE_MIC_APP_ID"].encode()).decode()
        async with httpx.AsyncClient(verify=self.tls, trust_env=False) as http:
            reply = await http.get(f"{self.env['OMIE_MIC_LOGIN_URL']}/{app}")
        self.login = reply.raise_for_status().json()

    async def connect(self):
        await self.__aexit__()
        self.connection = await aio_pika.connect(
            host="127.0.0.1",
            port=int(self.env["OMIE_MIC_PORT"]),
            login=self.login["userRabbit"],
            password=self.login["passwordRabbit"],
            ssl=True,
            ssl_context=self.tls,
        )
        self.lost = lost = asyncio.Event()
        self.connection.close_callbacks.add(lambda *_: lost.set())
        self.channel = await self.connection.channel(publisher_confirms=False)
        self._requests = await self.channel.get_exchange(self.env["OMIE_MIC_EXCHANGE"])
        self._replies = await self.channel.declare_queue(exclusive=True)
        await self._replies.consume(self._reply, no_ack=True)

    async def _reply(self, message):
        waiting = self._waiting.pop(message.correlation_id, None)
        if waiting is None:
            self.further_replies.put_nowait(message)
        elif not waiting.done():
            waiting.set_result(message)

    async def bind(self, exchange="lts.broadcast", keys=("public", "agent.SBOX")):
        queue = await self.channel.declare_queue(exclusive=True)
        for key in keys:
            await queue.bind(exchange, key)
        return queue

    async def subscribe(self, *source):
        await (await self.bind(*source)).consume(self.broadcasts.put, no_ack=True)

    async def next_message(self, kind):
        """The next broadcast of this type. Those before it are discarded."""
        async with asyncio.timeout(PATIENCE_SECONDS):
            while (message := await self.broadcasts.get()).type != kind:
                pass
        return message

    async def next(self, kind):
        return decoded(await self.next_message(kind))

    def sign(self, claims, *, form="pem", signer=None, named=None):
        named = named or self.credential
        if form == "pem":
            x5c = base64.urlsafe_b64encode(named.certificate_path.read_bytes()).rstrip(b"=")
        else:
            x5c = base64.b64encode(named.der)
        key = _key((signer or self.credential).key_path.read_bytes())
        return jwt.encode({**claims, "iat": 1}, key, "RS256", {"x5c": [x5c.decode()]}).encode()

    async def send(self, kind, key, body, **properties):
        """Publish, and return the future of the reply."""
        correlation_id = str(uuid.uuid4())
        self._waiting[correlation_id] = reply = asyncio.get_running_loop().create_future()
        properties = {
            "type": kind,
            "correlation_id": correlation_id,
            "user_id": self.login["userRabbit"],
            "app_id": self.env["OMIE_MIC_APP_ID"],
            "reply_to": self._replies.name,
            "content_type": "application/json",
            **properties,
        }
        await self._requests.publish(aio_pika.Message(body, **properties), key)
        return reply

    async def call(self, kind, key, body, **properties):
        reply = await self.send(kind, key, body, **properties)
        return decoded(await asyncio.wait_for(reply, PATIENCE_SECONDS))

    async def ask(self, kind, **parameters):
        return await self.call(kind, "inquiry", json.dumps(parameters or None).encode())

    async def manage(self, kind, claims, **signing):
        return await self.call(kind, "management", self.sign(claims, **signing))

    async def place(self, *orders, basket="None"):
        """The response code."""
        claims = {"orders": orders, "complexCondition": basket}
        return (await self.manage("NewOrder", claims))["responseCode"]

    async def act(self, kind, *order_ids):
        claims = {"orders": [{"orderID": order_id} for order_id in order_ids]}
        return (await self.manage(kind, claims))["responseCode"]
