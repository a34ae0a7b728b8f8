"""How each side reaches the sandbox. The SDK has its default settings: every guard is on."""

import logging
import re
import ssl
from pathlib import Path
from types import SimpleNamespace

from bench.processes import Actor
from support.raw_mic import RawMic

SOAP_HEADERS = {"Content-Type": "text/xml; charset=utf-8", "SOAPAction": '""'}
# The real day's gate closed long ago, and the same table is asked for in every round.
_EXPECTED = re.compile("scheduled to close|same answer three times")


class Side(Actor):
    def __init__(self, env):
        super().__init__()
        self.env = env


class Sdk(Side):
    async def open(self):
        from omie_client import Omie, Settings

        logging.lastResort.addFilter(lambda record: not _EXPECTED.search(record.getMessage()))
        values = {name.removeprefix("OMIE_").lower(): value for name, value in self.env.items()}
        self.omie = await self.stack.enter_async_context(Omie(Settings(**values)))

    async def connect(self):
        await self.open()
        self.market = await self.stack.enter_async_context(self.omie.mic.connect())

    def stayed_live(self):
        health = self.market.health()
        return health.live and not health.reconnections and not health.skipped_messages


class Peer(Side):
    def tls(self):
        context = ssl.create_default_context(cafile=self.env["OMIE_CA_BUNDLE"])
        context.load_cert_chain(self.env["OMIE_CERT"], self.env["OMIE_KEY"])
        return context

    async def connect(self):
        """Plain aio-pika: no publisher confirms, and no acknowledgement of replies."""
        pki = SimpleNamespace(client_context=lambda _: self.tls(), clients=[None])
        self.mic = await self.stack.enter_async_context(
            RawMic(SimpleNamespace(env=lambda _: self.env, pki=pki))
        )

    def zeep(self):
        """Kept-alive connections, and a typed WSDL that is loaded once."""
        import requests
        import zeep

        session = requests.Session()
        session.trust_env = False
        session.verify = self.env["OMIE_CA_BUNDLE"]
        session.cert = self.env["OMIE_CERT"], self.env["OMIE_KEY"]
        wsdl = str(Path(__file__).with_name("typed.wsdl"))
        client = zeep.Client(wsdl, transport=zeep.Transport(session=session))
        binding = "{http://www.omel.es/Schemas}Router"
        return client, client.create_service(binding, self.env["OMIE_WS_URL"])
