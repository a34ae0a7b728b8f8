"""The MIC's login, its thirteen inquiries, and a while of listening to its broadcasts."""

import asyncio
import contextlib
from collections import Counter
from datetime import datetime, timedelta
from typing import Any

from omie_client.doctor import envelopes, vocabulary
from omie_client.doctor.matching import pair
from omie_client.doctor.mic_replies import (
    INQUIRIES,
    REFUSAL,
    check_name,
    looks_like_seconds,
    passing_refusal,
)
from omie_client.doctor.probe import Probe
from omie_client.doctor.recording import Exchange
from omie_client.doctor.report import Check, Difference, failed, from_error, passed, skipped, warned
from omie_client.doctor.throttle import BLIND_SECONDS, Throttle, longest_readings
from omie_client.errors import (
    BadReply,
    OmieError,
    OutcomeUnknown,
    Rejected,
    UntrustedServer,
)
from omie_client.governor import Governor, Permit
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.identity import Identity
from omie_client.market.orders import ContractState, Zone
from omie_client.mic.transport.amqp import SubscriptionRefused
from omie_client.mic.transport.channel import RequestChannel
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.outcomes import Error
from omie_client.mic.wire.shapes import ProfileMismatch, parse, to_json
from omie_client.settings.continuous import BROADCAST_SOURCES

CHECKS = (
    *("mic.login", *map(check_name, (*INQUIRIES, REFUSAL))),
    *("mic.subscription", "mic.broadcasts"),
)

_NO_SUCH_ORDER = 2**31 - 1
_FIRST_BROADCAST_SECONDS = 5.0
_SAMPLES_PER_TYPE, _MOST_SAMPLES = 10, 300


class MicProbe:
    def __init__(self, governor: Governor, identity: Identity, probe: Probe) -> None:
        self._governor = governor
        self._settings = governor.settings
        self._clock = governor.clock
        self._probe = probe
        self._throttle = Throttle(governor, "mic")
        self._channel = RequestChannel(governor, identity)
        self._profile = self._channel.profile
        self._heard: Counter[str] = Counter()
        self._first_heard = asyncio.Event()
        self._last_heard: Packet | None = None

    async def run(self, listen_seconds: float | None) -> None:
        # It would ask for the list again after a refusal, at a pace that it may not know.
        await self._channel.stop_refreshing()
        try:
            try:
                subscription = await self._connect()
            except OmieError as error:
                self._probe.checks.append(self._login_failure(error))
                self._probe.checks += [skipped(name, "mic.login failed.") for name in CHECKS[1:]]
                return
            agent = self._channel.supervisor.agent
            self._probe.checks.append(passed("mic.login", f"Connected as agent {agent}."))
            await self._inquire()
            if subscription or self._profile.has_broadcasts:
                self._probe.checks.append(subscription or await self._listen(listen_seconds))
            elif not self._exchange("login"):
                self._probe.checks.append(envelopes.no_source())
            if not self._heard:
                self._probe.checks.append(skipped("mic.broadcasts", "None was heard."))
        finally:
            await self._channel.close()

    async def _connect(self) -> Check | None:
        """Returns what is wrong with the subscription, which must not hide the inquiries."""
        channel, name = self._channel, "mic.subscription"
        channel.supervisor.on_message = self._hear
        channel.supervisor.on_up = self._note_credentials
        try:
            await channel.supervisor.open()
        except SubscriptionRefused as error:
            given = [k for k in BROADCAST_SOURCES if self._profile[k]]
            await channel.supervisor.open(subscribe=False)
            self._note_credentials()
            problem = "Only OMIE's manual can give the name. A running bot may hold a named queue."
            source = Difference(given[0], problem, alternatives=tuple(given[1:]))
            return failed(name, str(error), [source])
        self._note_credentials()
        fields = channel.supervisor.connection("The diagnosis").credentials.text_fields
        if not self._profile.has_broadcasts and (path := envelopes.queue_field(fields)):
            outline: Any = ""
            for step in reversed(path.split(".")):
                outline = {step: outline}
            self._keep("login", "", Packet("", to_json(outline)), self._clock.now())
        return None

    def _note_credentials(self) -> None:
        with contextlib.suppress(OmieError):
            credentials = self._channel.supervisor.connection("The diagnosis").credentials
            self._probe.hide(credentials.password)
            self._probe.personal.add(credentials.user)

    def _login_failure(self, error: OmieError) -> Check:
        if isinstance(error, ProfileMismatch):
            scores = {
                (each.key, field): vocabulary.likeness(each.key.removeprefix("login."), field)
                for each in error.mismatches
                for field in each.found
            }
            paired = pair(scores)
            differences = [
                Difference(key, f"{path} {problem}.", found, paired.get(key))
                for key, path, problem, found in error.mismatches
            ]
            return failed("mic.login", "Its reply does not match the profile.", differences)
        keys: tuple[str, ...] = ()
        if isinstance(error, UntrustedServer):
            keys = ("OMIE_CA_BUNDLE", "OMIE_MIC_LOGIN_URL")
        elif isinstance(error, Rejected) and error.code != "404":
            keys = ("OMIE_MIC_APP_ID", "OMIE_MIC_LOGIN_URL", "OMIE_CERT")
        elif isinstance(error, BadReply):
            keys = ("OMIE_MIC_LOGIN_URL",)
        elif "OMIE_MIC_PORT" in str(error):
            keys = ("OMIE_MIC_PORT", "requests.virtual_host")
        return from_error("mic.login", error, *keys)

    async def _inquire(self) -> None:
        await self._minimum_times()
        await self._ask("server_time")
        if not any(map(self._exchange, INQUIRIES[:2])):
            reason = "The first two inquiries got no reply, so no more were sent."
            names = (*INQUIRIES[2:], REFUSAL)
            self._probe.checks += [skipped(check_name(name), reason) for name in names]
            return
        await asyncio.gather(
            self._contracts(),
            self._orders(),
            self._ask("operating_limit", agent=self._channel.supervisor.agent),
            *map(self._ask, ("represented_agents", "order_limits", "notices")),
        )

    async def _minimum_times(self) -> None:
        times = await self._ask("minimum_times")
        if times is not None and not looks_like_seconds(list(times.values())):
            await self._throttle.know({type: MinimumTime(s, 0.0) for type, s in times.items()})
            return
        types = [self._profile[f"{name}.type"] for name in INQUIRIES]
        if exchange := self._exchange("minimum_times"):
            seconds = dict.fromkeys(types, BLIND_SECONDS)
            with contextlib.suppress(BadReply):
                seconds |= longest_readings(parse(exchange.reply.encode(), "The list"), types)
            await self._throttle.presume(seconds)
        else:
            await self._throttle.presume_the_worst(types)

    async def _contracts(self) -> None:
        user, trades = await asyncio.gather(self._ask("user_info"), self._ask("trade_list"))
        zone = user.units[0].zone if user and user.units else Zone("ES")
        market = await self._ask("market_info", zone=zone)
        names = ("contract_info", "reference_price")
        if not (market and market[0]):
            why = "listed none" if market else "gave none that could be read"
            reason = f"It needs a contract's id, and mic.MarketInfo {why}."
            self._probe.checks += [skipped(check_name(name), reason) for name in names]
            return
        booked = {book.contract_id for book in market[1] or () if book.entries}
        ranked = sorted(
            market[0], key=lambda c: (c.state is not ContractState.TRADING, c.id not in booked)
        )
        # One that has never traded may have no reference price.
        traded = {trade.contract_id for trade in trades[1]} if trades else set()
        priced = next((each for each in ranked if each.id in traded), ranked[0])
        await asyncio.gather(
            self._ask("contract_info", zone=zone, contract_id=ranked[0].id),
            self._ask("reference_price", zone=zone, contract_id=priced.id),
        )

    async def _orders(self) -> None:
        listed = await self._ask("order_list")
        if listed and listed[1]:
            await self._ask("order_info", order_id=listed[1][-1].id)
        await self._provoke_refusal()
        if not (listed and listed[1]):
            why = "listed none" if listed else "gave none that could be read"
            reason = f"It needs an order's id, and mic.OrderList {why}. See mic.refusal."
            check = skipped(check_name("order_info"), reason)
            if listed and self._knows_no_such_order():
                check = passed(check.name, "It answers. The agent has no order to show.")
            self._probe.checks.append(check)

    def _knows_no_such_order(self) -> bool:
        exchange = self._exchange(REFUSAL)
        status = self._channel.decoders.statuses.find(exchange.packet) if exchange else None
        errors = (status.errors or [Error(status.code, status.text)]) if status else []
        said = [text or "" for each in errors for text in (each.code, each.text)]
        return self._profile.matches("order_not_found", *said)

    async def _provoke_refusal(self) -> None:
        """What OMIE refused is not sent again unchanged, so the reply is kept for later runs."""
        body = self._channel.encoders.inquiry("order_info", order_id=_NO_SUCH_ORDER).decode()
        key, store = f"{self._profile['order_info.type']}/{body}", self._governor.store
        if kept := await store.read(lambda tx: tx.get("doctor-refusal", key, Exchange)):
            self._probe.exchanges.append(kept)
            return
        await self._ask(REFUSAL, order_id=_NO_SUCH_ORDER)
        if (exchange := self._exchange(REFUSAL)) and not passing_refusal(self._profile, exchange):
            keep = timedelta(seconds=self._settings.rejection_hold_seconds)
            sent = next(each for each in self._probe.exchanges if each.name == REFUSAL)
            await store.write(lambda tx: tx.put("doctor-refusal", key, sent, keep=keep))

    async def _ask(self, name: str, **fields: Any) -> Any:
        """None if no usable reply came. A reply of any kind is left to be judged."""
        channel, section = self._channel, "order_info" if name == REFUSAL else name
        type = self._profile[f"{section}.type"]

        async def transmit(permit: Permit[None]) -> bytes:
            sent_at = self._clock.now()
            reply = await channel.exchange(
                channel.supervisor.connection(type), permit, "inquiry", channel.inquiry(type, body)
            )
            self._keep(name, type, reply, sent_at, body)
            if reply.problem:
                raise BadReply(reply.problem)
            channel.check(channel.decoders.statuses.find(reply), type)
            return reply.body

        try:
            body = channel.encoders.inquiry(section, **fields)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(self._settings.connect_timeout_seconds):
                    await channel.supervisor.up()
            reply = await self._throttle.send(type, transmit, detail={"parameters": body.decode()})
            return channel.decoders.read(section, reply)
        except OmieError as error:
            if not self._exchange(name):
                keys = ["OMIE_MIC_EXCHANGE", "requests.inquiry_routing_key", f"{section}.type"]
                keys.append("OMIE_MIC_ADAPTER")
                if any(each.api == "mic" and each.request for each in self._probe.exchanges):
                    keys = [f"{section}.type", "OMIE_MIC_TIMEOUT_SECONDS"]
                if isinstance(error, BadReply) or not isinstance(error, OutcomeUnknown):
                    keys = []
                self._probe.checks.append(from_error(check_name(name), error, *keys))
            return None

    async def _listen(self, seconds: float | None) -> Check:
        if seconds is None:
            seconds = _FIRST_BROADCAST_SECONDS
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await self._first_heard.wait()
        else:
            await asyncio.sleep(seconds)
        exchange = self._profile["broadcast.exchange"]
        source = exchange or self._profile["broadcast.queue"] or "The login's queue"
        if self._heard:
            return passed("mic.subscription", f"{source} delivers broadcasts.")
        problem = "The broker accepts any key. If the market is just quiet, raise --listen."
        key = "broadcast.routing_keys" if exchange else "broadcast.queue"
        summary = f"Nothing came from {source} in {seconds:g} s."
        return warned("mic.subscription", summary, [Difference(key, problem)])

    def _hear(self, message: Packet) -> None:
        type, sent = message.type, message.original or message
        full = self._heard.total() >= _MOST_SAMPLES
        if not (full or (type and self._heard[type] >= _SAMPLES_PER_TYPE)):
            self._heard[type] += 1
            if sent is not self._last_heard:
                self._keep("broadcast", type, message, self._clock.now())
            self._last_heard = sent
            self._first_heard.set()

    def _keep(self, name: str, type: str, reply: Packet, sent: datetime, body: bytes = b"") -> None:
        """As the server sent it, before any adapter."""
        exchange = Exchange(
            api="mic",
            name=name,
            type=type,
            sent_at=sent,
            received_at=self._clock.now(),
            request=body.decode(),
            reply="",
        )
        unzipped = reply.original or (reply._replace(body=b"") if reply.problem else reply)
        self._probe.keep(exchange.holding(unzipped))

    def _exchange(self, name: str) -> Exchange | None:
        found = (each for each in self._probe.exchanges if each.name == name)
        return next((each.adapted(self._channel.translator)[0] for each in found), None)
