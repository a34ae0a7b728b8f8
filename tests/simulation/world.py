"""A venue, a network and the processes of one agent, put together on a virtual-time loop."""

import asyncio
import contextlib
import contextvars
import functools
import random
import sqlite3
import sys
import traceback
import uuid
from datetime import UTC, datetime
from types import SimpleNamespace
from unittest import mock

import msgspec

from omie_client.governor import Governor
from omie_client.mic import ContinuousMarket
from omie_client.mic.transport.login import Credentials
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.profile import Profile
from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.context import Context
from omie_client.sandbox.faults import Faults
from omie_client.sandbox.limits import Limits
from omie_client.sandbox.mic.desk import Desk
from omie_client.sandbox.mic.dialect import Dialect
from omie_client.sandbox.mic.habits import Habits
from omie_client.sandbox.mic.m7 import M7Dialect
from omie_client.sandbox.mic.venue import Venue
from omie_client.sandbox.referee import Referee
from omie_client.settings import Settings
from simulation.network import Link, Network
from support.markets import FITTED
from support.virtual_time import ThreadlessStore, VirtualClock

FIRST_M7_SEED = 1_000_000
"""From here on, the venue speaks the M7 dialect."""
BY_HAND, TARGETED = ("UNIT1", "UNIT2"), "UNITPT"
UNITS = (*BY_HAND, TARGETED)
_START = datetime(2026, 3, 2, 11, tzinfo=UTC)
_SWITCHES = (
    *("keeps_initial_quantity", "reduction_keeps_id", "modification_as_delete_and_add"),
    *("ended_orders_show_zero", "unknown_end_actions", "basket_errors", "errors_after_ack"),
    *("no_revisions", "no_sequence_numbers"),
)
_running = contextvars.ContextVar("process", default=None)


class _M7(M7Dialect):
    def broadcast(self, key, batch):
        message = super().broadcast(key, batch)
        if batch[0].kind == "Heartbeat":
            return SimpleNamespace(
                exchange="m7", properties=message.read_properties(), body=message.body
            )
        return message


class Process:
    """One run of a bot, from its start to its death."""

    def __init__(self, world, name, certificate):
        self.world, self.name, self.certificate = world, name, certificate
        self.dead = self.store_down = False
        self.market, self.store_failed_at = None, float("-inf")
        self.events, self.tasks = [], {}
        self.references, self.sent, self.history = set(), set(), set()
        self.after_message = lambda: None
        self.store = ThreadlessStore(world.path, "SBOX@simulation", world.clock, world.loop)
        database = self.store._runner._database
        database.name = "store.sqlite"
        for method in ("begin", "connect"):
            setattr(database, method, self._unless_down(getattr(database, method)))
        identity = mock.NonCallableMock(fingerprint=certificate)
        identity.latest.return_value = identity
        self.mic = ContinuousMarket(Governor(world.settings, self.store, certificate), identity)

    def run(self, work):
        context = contextvars.copy_context()
        context.run(_running.set, self)
        return context.run(asyncio.create_task, work)

    def kill(self):
        self.dead = True
        self.store.die()
        for link in self.links():
            link._abort()
        for task in list(self.tasks):
            task.cancel()

    def shares_its_certificate(self):
        return sum(each.certificate == self.certificate for each in self.world.processes) > 1

    def links(self):
        return [e for e in self.world.network.links if e.process is self and not e.lost.done()]

    def _unless_down(self, method):
        def call(*arguments, **options):
            if self.store_down or self.world.store_down:
                self.store_failed_at = self.world.loop.time()
                raise sqlite3.OperationalError("an outage")
            return method(*arguments, **options)

        return call


class World:
    def __init__(self, seed, loop, path):
        self.chance = chance = random.Random(seed)
        self.loop, self.path, self.began = loop, path, loop.time()
        self.history, self.processes, self.crashes, self.store_down = [], [], [], 0
        self.unshared = set()
        """Each certificate and type that was sent without the store while others used it."""
        self.clock = VirtualClock(loop, _START)
        self.network = Network(chance, self.note)
        clock, limits = MarketClock(self.clock), Limits()
        self.referee = Referee(clock, limits)
        context = Context(None, "SBOX", None, clock, limits, Faults(), self.referee)
        m7 = seed >= FIRST_M7_SEED
        self.venue = Venue(context, self.network, _M7() if m7 else Dialect(), first_id=100)
        self.engine = self.venue.engine
        desk = Desk(self.venue)
        # What the venue starts must not die with the process that asked for it.
        self.network.on_request = lambda *request: contextvars.Context().run(desk.receive, *request)
        listed = self.engine.schedule.listed()[-2:]
        self.engine.schedule.listed = lambda: listed
        self.contracts = [each.id for each in listed]
        self.targets = {contract: [(0, 0)] for contract in self.contracts}
        """Each net MW and price that the bots have wanted of `TARGETED`, the latest last."""

        switches = {name: chance.random() < 0.3 for name in _SWITCHES}
        switches["trade_list_lag_seconds"] = (0, 0, 1, 4)[seed % 4]
        self.venue.habits = Habits(acceptance_seconds=chance.choice((0, 0, 0, 2, 15)), **switches)
        self.live, self.lists_finished = chance.random() < 0.8, chance.random() < 0.6
        self.venue.inquiries.lists_finished_orders = self.lists_finished
        limits.set_mic_minimum_time("NewOrder", chance.choice((0.02, 0.5)))
        self.limit = chance.choice((3, 6, 100))
        self.settings = _settings(self.limit)
        self.profile = _profile(self.live, self.lists_finished, m7)
        habits = [name for name, on in switches.items() if on]
        self.note(f"habits {habits}, acceptance after {self.venue.habits.acceptance_seconds} s")
        self.note(f"broadcasts {self.live}, lists finished {self.lists_finished}, RUC {self.limit}")

    def note(self, text, quiet=False):
        """`text` may be a function, so that only a history that is printed costs anything."""
        self.history.append((self.loop.time() - self.began, text, quiet))

    def start(self, certificate):
        self.venue.logins.users[certificate] = certificate
        self.processes.append(Process(self, f"P{len(self.processes)}", certificate))
        return self.processes[-1]

    def warned(self, text, **fields):
        self.note(f"log: {text} {fields}")
        if "goes without it" in text and (process := _running.get()).shares_its_certificate():
            self.unshared.add((process.certificate, fields["request"]))

    def connected(self):
        return [each for each in self.processes if each.market and not each.dead]

    @contextlib.contextmanager
    def installed(self):
        """No socket, no RSA and no chance but the seed's."""
        names = random.Random(self.chance.random())
        random.seed(names.random())

        def new_task(loop, work, **options):
            task = asyncio.Task(work, loop=loop, **options)
            if process := _running.get():
                process.tasks[task] = None
                task.add_done_callback(process.tasks.pop)
                if process.dead:
                    loop.call_soon(task.cancel)
            return task

        async def log_in(*_):
            return Credentials("SBOX", _running.get().certificate, "")

        def encode(exchange, key, kind, document, correlation_id=None, headers=None):
            properties = SimpleNamespace(
                message_type=kind, correlation_id=correlation_id, headers=headers
            )
            body = msgspec.json.encode(document)
            return SimpleNamespace(
                exchange=exchange, routing_key=key, properties=properties, body=body
            )

        transport, sandbox = "omie_client.mic.transport", "omie_client.sandbox.mic"
        replaced = {
            f"{transport}.supervisor.AmqpConnection": lambda *a: Link(
                self.network, _running.get(), *a
            ),
            f"{transport}.supervisor.log_in": log_in,
            f"{transport}.channel.Signer": lambda *_, **__: SimpleNamespace(sign=bytes),
            f"{transport}.channel.Profile.load": lambda _: self.profile,
            f"{transport}.channel.Decoders": _decoders,
            f"{sandbox}.desk.verified_payload": lambda body, *_: body,
            f"{sandbox}.desk.encode": encode,
            f"{sandbox}.dialect.encode": encode,
            f"{sandbox}.m7.encode": encode,
            "secrets.token_hex": lambda size: names.randbytes(size).hex(),
            "uuid.uuid4": lambda: uuid.UUID(int=names.getrandbits(128)),
            "omie_client.log._Logger.warning": lambda _, text, **fields: self.warned(
                text, **fields
            ),
            "omie_client.log._Logger.exception": lambda *_, **__: self.crashed(sys.exception()),
        }
        self.loop.set_task_factory(new_task)
        self.loop.set_exception_handler(
            lambda _, context: self.crashed(context.get("exception"), context["message"])
        )
        with contextlib.ExitStack() as stack:
            for name, value in replaced.items():
                stack.enter_context(mock.patch(name, value))
            yield

    def crashed(self, error, message="logged"):
        self.crashes.append(f"{message}: {''.join(traceback.format_exception(error))}")


@functools.cache
def _settings(limit):
    address = {"mic_login_url": "https://127.0.0.1:1/", "mic_port": 1, "mic_exchange": "none"}
    return Settings(agent="SBOX", mic_app_id="none", ruc_limit=limit, rad_limit=limit, **address)


@functools.cache
def _profile(live, lists_finished, m7):
    values = Profile.load(FITTED["m7"]["mic_profile"]).given if m7 else {}
    values |= {"order_list.includes_finished": lists_finished, "broadcast.exchange": ""}
    values |= {"broadcast.queue": "feed"} if live else {}
    return Profile(values)


_decoders = functools.cache(Decoders)
