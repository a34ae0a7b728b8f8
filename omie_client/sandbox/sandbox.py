"""The sandbox: both markets on a thread of their own, behind plain calls."""

import asyncio
import json
import os
import tempfile
import threading
from concurrent.futures import Future
from contextlib import AsyncExitStack
from datetime import date
from pathlib import Path
from typing import Self

from omie_client.clock import Clock
from omie_client.errors import InvalidInput, OmieError
from omie_client.sandbox.auctions import Auctions
from omie_client.sandbox.auctions.catalogue import Catalogue
from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.context import Context
from omie_client.sandbox.faults import Faults
from omie_client.sandbox.https import HttpRequest, HttpsServer, NoResponse, Response, plain, spoil
from omie_client.sandbox.limits import Limits
from omie_client.sandbox.mic import Crowd, MicMarket, RabbitMqNode, VenueTrade
from omie_client.sandbox.mic.day_ahead import Prices
from omie_client.sandbox.pki import Credential, Pki
from omie_client.sandbox.referee import Referee
from omie_client.sandbox.soap.router import Router

_SOAP_PATH = "/jsiom/webServices/SIOMServiceRouter"
_LOGIN_PATH = "/mic/login"


class Sandbox:
    """A local OMIE on loopback, for one agent.

    Certificates go into `directory`, or into a temporary one that is removed on stopping. `clock`
    measures minimum times and delays, and `seed` fixes prices, jitter and faults by chance.
    `broker` is `embedded`, `rabbitmq`, a `RabbitMqNode` or a broker's URL, and `dialect` names the
    form of the MIC's replies. `crowd`, True or a `Crowd`, fills the MIC's books with invented
    traders, which `seed` fixes too. Limits and faults may be set before the start, and the referee
    may be read after the stop.
    """

    agent = "SBOX"

    def __init__(
        self,
        directory: str | os.PathLike[str] | None = None,
        *,
        clock: Clock | None = None,
        broker: str | RabbitMqNode = "embedded",
        dialect: str | None = None,
        seed: int = 0,
        certificates: int = 2,
        crowd: Crowd | bool = False,
    ) -> None:
        if not isinstance(crowd, Crowd | bool):
            raise InvalidInput(f"{crowd!r} is no crowd. Give True, or Crowd(prices=...).")
        self._temporary: tempfile.TemporaryDirectory[str] | None = None
        if directory is None:
            self._temporary = tempfile.TemporaryDirectory(
                prefix="omie-sandbox-", ignore_cleanup_errors=True
            )
            directory = self._temporary.name
        self.directory = Path(directory).resolve()
        self.clock = MarketClock(clock)
        self.limits = Limits()
        self.faults = Faults(seed)
        self.referee = Referee(self.clock, self.limits, self.agent)
        self.pki = Pki(self.directory, self.agent, clients=certificates)
        context = Context(
            self.directory, self.agent, self.pki, self.clock, self.limits, self.faults, self.referee
        )
        self.auctions = Auctions(context, seed)
        try:
            self.mic = MicMarket(context, broker, dialect)
            if crowd:
                self.mic.add_crowd(Crowd() if crowd is True else crowd, self._day_ahead, seed)
        except OmieError:
            self._remove_temporary()
            raise
        Catalogue(context, self.auctions, self._standing_trades).install()
        self._router = Router(context, self.auctions)
        self._port = 0
        self._thread: threading.Thread | None = None
        self._stop: Future[None] = Future()
        self._ended: Future[None] = Future()

    def __enter__(self) -> Self:
        return self.start()

    def __exit__(self, *exception: object) -> None:
        self.stop()

    def start(self) -> Self:
        """Return once every port is listening."""
        if self._thread is not None or self._stop.done():
            raise OmieError("This sandbox has been started or stopped before. Make a new one.")
        ready: Future[None] = Future()
        self._thread = threading.Thread(
            target=self._run, args=(ready,), name="omie-sandbox", daemon=True
        )
        self._thread.start()
        try:
            ready.result()
        except BaseException:
            self.stop()
            raise
        return self

    def stop(self) -> None:
        """Cut every connection and return once all is closed. Stopping twice is harmless."""
        if self._stop.done():
            return
        self._stop.set_result(None)
        try:
            if self._thread is not None:
                self._thread.join()
                self._ended.result()
        finally:
            self._remove_temporary()

    @property
    def ws_url(self) -> str:
        return self._origin() + _SOAP_PATH

    def env(self, certificate: int = 0) -> dict[str, str]:
        """The `OMIE_*` variables that point a bot here, with one of the agent's certificates."""
        client = self.pki.clients[certificate]
        return {
            "OMIE_AGENT": self.agent,
            "OMIE_CERT": str(client.certificate_path),
            "OMIE_KEY": str(client.key_path),
            "OMIE_CA_BUNDLE": str(self.pki.ca_path),
            "OMIE_WS_URL": self.ws_url,
            "OMIE_STORE": str(self.directory / "store.sqlite"),
            "OMIE_MAX_OFFERS_PER_FILE": str(self.limits.offers_per_file),
            "OMIE_MIC_LOGIN_URL": self._origin() + _LOGIN_PATH,
            **self.mic.env(),
        }

    def _day_ahead(self, day: date) -> Prices:
        return [(each.price_es, each.price_pt) for each in self.auctions.results.prices("MD", day)]

    def _standing_trades(self) -> list[VenueTrade]:
        return [trade for trade in self.mic.trades() if not trade.annulled]

    def _remove_temporary(self) -> None:
        if self._temporary is not None:
            self._temporary.cleanup()

    def _origin(self) -> str:
        if not self._port:
            raise OmieError("The sandbox has no address yet. Call start(), or use it in `with`.")
        return f"https://127.0.0.1:{self._port}"

    def _run(self, ready: Future[None]) -> None:
        try:
            asyncio.run(self._serve(ready))
        except BaseException as error:
            (self._ended if ready.done() else ready).set_exception(error)
        if not self._ended.done():
            self._ended.set_result(None)

    async def _serve(self, ready: Future[None]) -> None:
        async with AsyncExitStack() as stack:
            await self.mic.start()
            stack.push_async_callback(self.mic.stop)
            server = HttpsServer(self.pki.server_context(), self._route)
            stack.push_async_callback(server.stop)
            self._port = server.port
            ready.set_result(None)
            await asyncio.wrap_future(self._stop)

    async def _route(self, request: HttpRequest) -> Response | NoResponse:
        client = self.pki.find(request.certificate_der)
        if client is None:
            return plain(403, "This certificate is not one of the agent's.")
        if request.path == _SOAP_PATH:
            if request.method != "POST":
                return plain(405, "The web services take POST.")
            return await self._router.handle(request.body, client)
        if request.method == "GET" and request.path.startswith(f"{_LOGIN_PATH}/"):
            return await self._login(client, request.path.removeprefix(f"{_LOGIN_PATH}/"))
        return plain(404, f"The sandbox serves {_SOAP_PATH} and {_LOGIN_PATH}/<application>.")

    async def _login(self, client: Credential, application: str) -> Response | NoResponse:
        fault = self.faults.take("mic", "login", named_only=True)
        answer = None
        if fault is None or fault.processed:
            answer = await self.mic.login(client.der, application)
        kind = fault.kind if fault else ""
        self.referee.note("login", client.name, accepted=answer is not None, fault=kind)
        if fault and fault.kind == "slow-reply":
            await self.clock.sleep(fault.seconds)
        if answer is None:
            return spoil(plain(403, "This application is not authorised."), fault)
        return spoil(Response(200, "application/json", [json.dumps(answer).encode()]), fault)
