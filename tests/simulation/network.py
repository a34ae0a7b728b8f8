"""The broker between the sandbox's venue and the clients, with all that a link can do wrong."""

import asyncio
import contextvars
import itertools
import json
import re
from collections import deque
from types import SimpleNamespace

from omie_client.errors import NeverSent
from omie_client.governor.rate_limiter import LEASE_SECONDS
from omie_client.mic.transport.connection import Connection
from omie_client.mic.wire.messages import Packet
from omie_client.sandbox.mic.logins import APP_ID

_WAITED_OUT_SECONDS = 24
"""How long the client reckons with a message that a broker holds of a lost connection."""


class Pipe:
    """One direction of a link. It keeps messages in order, and holds them while `held()`."""

    def __init__(self, deliver, held, latency):
        self.messages = deque()
        self._deliver, self._held, self._latency = deliver, held, latency
        self._loop = asyncio.get_running_loop()

    def put(self, message):
        self.messages.append((self._loop.time() + self._latency, message))
        self._loop.call_later(self._latency + 1e-6, self.flush)

    def flush(self):
        while self.messages and self.messages[0][0] <= self._loop.time() and not self._held():
            self._deliver(self.messages.popleft()[1])


class Network:
    """To the venue it is a broker. `odds` are those of each mishap, for each message."""

    def __init__(self, chance, note):
        self.chance, self.note = chance, note
        self.odds = dict.fromkeys(
            ("request lost", "reply lost", "lost", "repeated", "overtaken"), 0
        )
        self.stalled = self.alarm = 0
        self.links, self.numbers = [], itertools.count()
        self.on_request = None
        self.orphaned = set()
        """Each user and type of which the broker held a request that its sender had abandoned."""

    def befalls(self, mishap, what):
        if happens := self.odds[mishap] and self.chance.random() < self.odds[mishap]:
            self.note(f"{mishap}: {what}")
        return happens

    def publish(self, message):
        properties = message.properties
        packet = Packet(properties.message_type or "", message.body, properties.headers or {})
        for link in self.links:
            if link.lost.done() or link.process.dead:
                continue
            if message.exchange:
                link.broadcast(packet)
            elif message.routing_key == link.name and not self.befalls("reply lost", link.name):
                link.down.put((properties.correlation_id, packet))

    def trouble(self, holder, kind, seconds):
        """Stall the broker or one link, or raise the broker's memory alarm."""

        def end():
            setattr(holder, kind, getattr(holder, kind) - 1)
            self.note(f"{kind} ends")
            for link in self.links:
                link.up.flush()
                link.down.flush()

        setattr(holder, kind, getattr(holder, kind) + 1)
        asyncio.get_running_loop().call_later(seconds, end)


class Link(Connection):
    def __init__(self, network, process, *arguments):
        super().__init__(*arguments)
        self.network, self.process, self.stalled = network, process, 0
        self.name = f"{process.name}/{next(network.numbers)}"
        self._subscribed = self._published_in_alarm = False
        self._overtaken = None
        latency = network.chance.uniform(0.002, 0.03)
        self.up = Pipe(self._arrive, lambda: self._silent() or network.alarm, latency)
        own = contextvars.copy_context()  # What a message starts must die with its process.
        self.down = Pipe(lambda m: own.copy().run(self._hear, m), self._silent, latency)

    @property
    def is_blocked(self):
        self._published_in_alarm &= bool(self.network.alarm)
        return self._published_in_alarm and not self._silent()

    async def open(self, context, *, subscribe):
        give_up_at = self._loop.time() + self._settings.connect_timeout_seconds
        while self.network.stalled:
            if self._loop.time() > give_up_at:
                raise NeverSent("The broker cannot be reached.")
            await asyncio.sleep(0.25)
        await asyncio.sleep(0.05)
        self._subscribed = subscribe and self._profile.has_broadcasts
        self.network.links.append(self)

    async def close(self):
        self.drop("closed")

    def broadcast(self, packet):
        network, what = self.network, f"{packet.type} to {self.name}"
        if not self._subscribed or network.befalls("lost", what):
            return
        if self._overtaken is None and network.befalls("overtaken", what):
            self._overtaken = None, packet
            return
        for _ in range(1 + network.befalls("repeated", what)):
            self.down.put((None, packet))
        if self._overtaken:
            self.down.put(self._overtaken)
            self._overtaken = None

    async def _publish(self, call_id, request):
        type, body, _, routing_key, *_ = request
        if self.process.dead or self.network.befalls("request lost", f"{type} of {self.name}"):
            return
        self.network.note(
            f"{self.name} sends {type} {body.decode()}", quiet=routing_key == "inquiry"
        )
        self.process.sent.update(re.findall(r'"message":"(\w+)"', body.decode()))
        self._published_in_alarm |= bool(self.network.alarm)
        properties = SimpleNamespace(
            message_type=type,
            user_id=self.credentials.user,
            app_id=APP_ID,
            reply_to=self.name,
            correlation_id=call_id,
            headers=None,
        )
        sent = {"routing_key": routing_key, "body": body, "at": self._loop.time()}
        self.up.put(SimpleNamespace(read_properties=lambda: properties, **sent))

    def _arrive(self, message):
        """To the others, a process that could not renew its lease meanwhile is as good as dead."""
        process, held = self.process, self._loop.time() - message.at > LEASE_SECONDS
        if held and process.store_failed_at > message.at and process.shares_its_certificate():
            self.network.orphaned.add((process.certificate, message.read_properties().message_type))
        self.network.on_request(message)

    def _abort(self):
        """What is stuck on the way is discarded. What the broker holds arrives all the same."""
        if self.stalled:
            self.up.messages.clear()
        others = self.process.dead or self.process.shares_its_certificate()
        self._loop.call_later(0 if others else _WAITED_OUT_SECONDS, self._note_orphans)

    def _note_orphans(self):
        for _, message in self.up.messages if self.network.stalled or self.network.alarm else ():
            self.network.orphaned.add(
                (self.credentials.user, message.read_properties().message_type)
            )

    def _silent(self):
        return self.stalled or self.network.stalled

    def _hear(self, message):
        call_id, packet = message
        if self.lost.done() or self.process.dead:
            return
        self.network.note(
            lambda: f"{self.name} hears {packet.type} {_brief(packet.body)}", quiet=True
        )
        if call_id:
            self._take_reply(call_id, packet)
        else:
            self._take_broadcast(packet)
        self.process.after_message()


def _brief(body):
    if not body.startswith(b"{"):
        return body
    document = json.loads(body)
    shown = (
        "orderID",
        "orderIDOrig",
        "tradeID",
        "status",
        "action",
        "prc",
        "qtyIni",
        "qty",
        "state",
    )
    if "order" in document:
        document["orders"] = [document.pop("order")]
    for key in ("orders", "trades"):
        if document.get(key):
            document[key] = [" ".join(str(e[k]) for k in shown if k in e) for e in document[key]]
    return document
