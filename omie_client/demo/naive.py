"""The demo's bot on a naive client: correct messages, each sent the moment that it is asked for.

It is the one thing in the package that goes round the governor, and it meets only the sandbox.
"""

import asyncio
import gzip
import json
import uuid
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager
from datetime import UTC, date, datetime
from typing import Any

import aio_pika
import httpx
from aio_pika.abc import AbstractConnection, AbstractIncomingMessage

from omie_client.demo.day import UNIT
from omie_client.formats.offer_xml.content import Frame, from_offer, market_code
from omie_client.formats.offer_xml.writing import write_offers
from omie_client.identity import Identity
from omie_client.market.calendar import Session
from omie_client.market.offers import Offer
from omie_client.mic.transport.login import log_in
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.signing import Signer
from omie_client.settings import Settings
from omie_client.ws.wire import Soap

_TIMEOUT_SECONDS = 10
_SPAIN = "10YES-REE------0"


class Naive:
    def __init__(
        self, settings: Settings, identity: Identity, http: httpx.AsyncClient, user: str
    ) -> None:
        self._settings = settings
        self._http = http
        self._user = user
        self._soap = Soap(settings, identity)
        self._signer = Signer(identity, "pem-base64url")
        self._waiting: dict[str | None, asyncio.Future[AbstractIncomingMessage]] = {}

    async def listen(self, broker: AbstractConnection) -> None:
        channel = await broker.channel(publisher_confirms=False)
        self._exchange = await channel.get_exchange(str(self._settings.mic_exchange), ensure=False)
        self._replies = await channel.declare_queue(exclusive=True)
        await self._replies.consume(self._on_reply, no_ack=True)

    async def prices(self, day: date) -> int:
        reply = await self._post(
            "EjecucionConsultaEncolumnada",
            '<MensajeEjecucionConsulta><CodConsulta v="5202"/><Parametros>'
            f'<Fec n="FechaCasacion" v="{day}"/></Parametros></MensajeEjecucionConsulta>',
        )
        return reply.count("<Fila>")

    async def submit(self, offers: Sequence[Offer], session: Session, day: date) -> None:
        message = write_offers(
            [from_offer(offer, session, day) for offer in offers],
            Frame(),
            message_id=uuid.uuid4().hex,
            agent=self._settings.agent,
            now=datetime.now(UTC),
        )
        await self._post(f"AltaOfertas{market_code(session)}", message)

    async def buy(self, contract_id: int, price_eur_mwh: int) -> None:
        order = {"agentID": self._settings.agent, "message": "", "zone": _SPAIN, "unit": UNIT}
        terms = {"contractID": contract_id, "type": "C", "prc": price_eur_mwh, "qty": 1}
        await self._call("NewOrder", {"orders": [order | terms], "complexCondition": "None"})

    async def filled_mw(self) -> float:
        return sum(trade["qty"] for trade in (await self._call("TradeList")).get("trades", ()))

    async def cancel_open_orders(self) -> None:
        for order in (await self._call("OrderList")).get("orders", ()):
            if order["status"] == "ACTI":
                await self._call("CancelOrder", {"orders": [{"orderID": order["orderID"]}]})

    async def _post(self, operation: str, payload: str | bytes) -> str:
        message = await self._soap.prepare(operation, payload)
        url = str(self._settings.ws_url)
        return (await self._http.post(url, content=message.content, headers=message.headers)).text

    async def _call(self, kind: str, claims: dict[str, Any] | None = None) -> Any:
        body = json.dumps(claims).encode()
        message = aio_pika.Message(
            self._signer.sign(body) if claims else body,
            type=kind,
            correlation_id=str(uuid.uuid4()),
            user_id=self._user,
            app_id=self._settings.mic_app_id,
            reply_to=self._replies.name,
            content_type="application/json",
        )
        answer = self._waiting[message.correlation_id] = asyncio.Future()
        await self._exchange.publish(message, "management" if claims else "inquiry")
        reply = await asyncio.wait_for(answer, _TIMEOUT_SECONDS)
        return json.loads(gzip.decompress(reply.body) if reply.content_encoding else reply.body)

    async def _on_reply(self, reply: AbstractIncomingMessage) -> None:
        self._waiting.pop(reply.correlation_id).set_result(reply)


@asynccontextmanager
async def connect(settings: Settings) -> AsyncIterator[Naive]:
    identity = Identity.load(settings)
    context = identity.ssl_context()
    login = await log_in(settings, context, Profile.load(None))
    broker = await aio_pika.connect(
        host=httpx.URL(str(settings.mic_login_url)).host,
        port=settings.mic_port or 0,
        login=login.user,
        password=login.password,
        ssl=True,
        ssl_context=context,
        timeout=_TIMEOUT_SECONDS,
    )
    http = httpx.AsyncClient(verify=context, timeout=_TIMEOUT_SECONDS, trust_env=False)
    async with broker, http:
        client = Naive(settings, identity, http, login.user)
        await client.listen(broker)
        yield client
