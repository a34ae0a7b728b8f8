"""The checks that send no request: settings, certificate, store, profile and trust chain."""

import asyncio
import contextlib
import dataclasses
import sqlite3
from collections.abc import Mapping
from datetime import datetime
from typing import Any
from urllib.parse import urlsplit

from omie_client import workers
from omie_client.doctor.report import (
    Check,
    Difference,
    failed,
    from_error,
    passed,
    skipped,
    variables_in,
    warned,
)
from omie_client.errors import OmieError, SettingsError, UntrustedServer
from omie_client.governor.rules import halt
from omie_client.identity import EXPIRY_WARNING, Identity
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings
from omie_client.settings.connection import endpoint
from omie_client.settings.section import variable
from omie_client.settings.sources import gather
from omie_client.store import Store, Transaction
from omie_client.store.sqlite import has_wal_reset_bug
from omie_client.ws.wire import failures

MIC_ADDRESS = ("mic_login_url", "mic_port", "mic_exchange", "mic_app_id")


@dataclasses.dataclass
class Setup:
    """The settings that can be used, and what is wrong with the others, by field."""

    settings: Settings
    faults: dict[str, str]

    def obstacle(self, *prefixes: str) -> str:
        names = [variable(name) for name in self.faults if name.startswith(prefixes)]
        return f"It needs {', '.join(names)}: see settings." if names else ""

    def check(self) -> Check:
        if not self.faults:
            return passed("settings", f"Agent {self.settings.agent} at {endpoint(self.settings)}")
        differences = [Difference(variable(name), text) for name, text in self.faults.items()]
        return failed("settings", "Some are missing or wrong.", differences, 2)


def read_setup(given: Settings | None) -> Setup:
    """Each wrong setting is set aside in turn, so that it hides no other."""
    faults: dict[str, str] = {}
    settings = given
    values = {} if given else gather(Settings, {}, None)
    while settings is None:
        try:
            settings = Settings(**values)
        except SettingsError as error:
            named = [name for name in values if variable(name) in variables_in(error)]
            culprits = named or [name for name in values if _fault(values, name) != str(error)]
            if not culprits:
                raise
            faults |= dict.fromkeys(culprits, str(error))
            values = {name: value for name, value in values.items() if name not in culprits}
    needed = {"agent": "the agent's code", "cert": "a PKCS#12 or PEM file"}
    if not (settings.ws_url or "ws_url" in faults):
        needed["environment"] = "test or production, or else set OMIE_WS_URL"
    if any(getattr(settings, name) or name in faults for name in MIC_ADDRESS):
        needed |= dict.fromkeys(MIC_ADDRESS, "it with the other MIC settings, as OMIE hands them")
    for name, what in needed.items():
        if not getattr(settings, name):
            faults.setdefault(name, f"It is not set. Give {what}.")
    return Setup(settings, faults)


def _fault(values: Mapping[str, Any], without: str) -> str:
    try:
        Settings(**{name: value for name, value in values.items() if name != without})
    except SettingsError as error:
        return str(error)
    return ""


def check_certificate(setup: Setup, now: datetime) -> tuple[Check, Identity | None]:
    name, identity = "certificate", None
    if reason := setup.obstacle("cert", "key"):
        return skipped(name, reason), None
    try:
        identity = Identity.load(dataclasses.replace(setup.settings, ca_bundle=None))
        identity.check_valid(now)
    except OmieError as error:
        return from_error(name, error, *variables_in(error) or ("OMIE_CERT",)), identity
    until = f"{identity.expires_at:%Y-%m-%d}"
    if identity.expires_at - now < EXPIRY_WARNING:
        renewal = Difference("OMIE_CERT", "Ask OMIE for a new certificate in good time.")
        return warned(name, f"It expires on {until}.", [renewal]), identity
    return passed(name, f"It matches its key, and is valid until {until}."), identity


async def check_trust(setup: Setup) -> tuple[Check, Identity | None]:
    """A TLS handshake with the SOAP host, and no request. The identity now has its roots."""
    name, settings = "trust", setup.settings
    if reason := setup.obstacle("ca_bundle"):
        return skipped(name, reason), None
    try:
        identity = Identity.load(settings)
    except OmieError as error:
        return from_error(name, error, "OMIE_CA_BUNDLE"), None
    if reason := setup.obstacle("environment", "ws_url", "ws_proxy"):
        return skipped(name, reason), identity
    if settings.ws_proxy:
        return skipped(name, "Behind OMIE_WS_PROXY, ws.agent verifies the server."), identity
    url = urlsplit(endpoint(settings))
    address = "OMIE_WS_URL" if settings.ws_url else "OMIE_ENVIRONMENT"
    try:
        context = await workers.to_thread(identity.ssl_context)
        async with asyncio.timeout(settings.connect_timeout_seconds):
            _, writer = await asyncio.open_connection(url.hostname, url.port or 443, ssl=context)
    except OmieError as error:
        return from_error(name, error, "OMIE_CERT"), None
    except (OSError, UnicodeError) as cause:
        failure = failures.classify(cause, "The greeting", url.netloc, left=False, met=False)
        keys = variables_in(failure) or (address, "OMIE_WS_PROXY")
        if isinstance(failure, UntrustedServer):
            keys = ("OMIE_CA_BUNDLE", address)
        return from_error(name, failure, *keys), identity
    writer.transport.abort()
    with contextlib.suppress(OSError):
        await writer.wait_closed()
    roots = "OMIE_CA_BUNDLE" if identity.roots else "the system's roots"
    return passed(name, f"{url.hostname} is verified by {roots}."), identity


async def check_store(store: Store) -> Check:
    def try_out(tx: Transaction) -> halt.Halt | None:
        tx.put("doctor", "write", True)
        tx.delete("doctor", "write")
        return halt.current(tx)

    try:
        halted = await store.write(try_out)
    except OmieError as error:
        return from_error("store", error, "OMIE_STORE")
    if halted:
        since = f"{halted.since:%Y-%m-%d %H:%M} UTC"
        return warned("store", f"The agent is halted since {since}. `omie resume` lifts it.")
    return passed("store", f"{store.name} can be written.")


def check_sqlite(store: Store | None) -> list[Check]:
    """A warning, if the store is a file and this Python's SQLite can damage it."""
    if store is None or store.name.startswith("postgresql://") or not has_wal_reset_bug():
        return []
    summary = (
        f"SQLite {sqlite3.sqlite_version} has the rare WAL-reset bug, which can damage a file that "
        "several processes write. It is mended in 3.51.3, 3.50.7 and 3.44.6. Use a Python with one "
        "of those, or PostgreSQL; until then, run `omie store backup` regularly."
    )
    return [warned("store.sqlite", summary)]


def check_profile(setup: Setup) -> tuple[Check, Profile | None]:
    name, path = "mic.profile", setup.settings.mic_profile
    if reason := setup.obstacle("mic_profile"):
        return skipped(name, reason), None
    try:
        profile = Profile.load(path)
        Decoders(profile)
    except SettingsError as error:
        return from_error(name, error, "OMIE_MIC_PROFILE"), None
    return passed(name, f"{path} is valid." if path else "The default, with no override."), profile
