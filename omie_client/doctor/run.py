"""A diagnosis: gather exchanges, from OMIE or from a recording, and then judge them."""

import asyncio
import dataclasses
from collections.abc import Coroutine, Iterable
from pathlib import Path
from typing import Any

from omie_client.clock import Clock
from omie_client.doctor import assumptions, local, mic_probe, recording, ws_replies
from omie_client.doctor.mic_probe import MicProbe
from omie_client.doctor.mic_replies import MicJudge
from omie_client.doctor.probe import Probe
from omie_client.doctor.recording import Exchange, Recording
from omie_client.doctor.redaction import Redactor
from omie_client.doctor.report import Check, Report, Verdict, from_error, skipped
from omie_client.doctor.ws_probe import WsProbe
from omie_client.errors import InvalidInput, OmieError, SettingsError
from omie_client.formats.text import FilePath
from omie_client.governor import Governor
from omie_client.identity import Identity
from omie_client.mic.wire.adapter import Translator
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings
from omie_client.settings.connection import scope
from omie_client.store import Store

_WS = tuple(name for names in ws_replies.CHECKS.values() for name in names)
_ORDER = (
    "settings",
    "certificate",
    "trust",
    "store",
    "store.sqlite",
    *_WS,
    "mic.profile",
    *mic_probe.CHECKS,
)
_LONGEST_LISTEN_SECONDS = 3600


async def diagnose(
    settings: Settings | None = None,
    *,
    record: FilePath | None = None,
    listen_seconds: float | None = None,
) -> Report:
    """Check the set-up against OMIE, with reads only. What is wrong is reported, not raised.

    `record` saves the exchanges without secrets or personal data. Broadcasts are listened to for
    `listen_seconds`, or by default until the first one comes.
    """
    if listen_seconds is not None and not 0 <= listen_seconds <= _LONGEST_LISTEN_SECONDS:
        raise InvalidInput(f"Listen for 0 to {_LONGEST_LISTEN_SECONDS} s, not {listen_seconds:g}.")
    if record is not None:
        ensure_writable(Path(record))
    try:
        setup = local.read_setup(settings)
    except SettingsError as error:
        rest = (skipped(name, "The settings cannot be read.") for name in _ORDER[1:])
        return _report([from_error("settings", error, "OMIE_CONFIG"), *rest], None)
    settings, probe = setup.settings, Probe()
    profile_check, profile = local.check_profile(setup)
    try:
        Translator(settings.mic_adapter, settings.mic_max_message_bytes)
    except SettingsError as error:
        profile_check, profile = from_error("mic.profile", error), None
        settings = dataclasses.replace(settings, mic_adapter=None)
    probe.checks += [setup.check(), profile_check]
    await _probe(setup, probe, profile, listen_seconds)
    judge = _judge(settings, profile or Profile(), probe.exchanges)
    checks = [*probe.checks, *ws_replies.checks(settings, probe.exchanges), *judge.checks()]
    if record is not None and probe.exchanges:
        private = {*probe.passwords, *probe.personal, settings.cert_password or ""}
        redactor = Redactor(settings, profile or Profile(), private)
        redactor.plain = judge.plain_values() if settings.mic_adapter else set()
        exchanges = [
            redactor.redact(each, judge.roles(each) if each.api == "mic" else {})
            for each in probe.exchanges
        ]
        try:
            Recording(agent=settings.agent, exchanges=exchanges).save(record)
        except (OmieError, OSError) as error:
            checks.append(from_error("recording", InvalidInput(str(error))))
    elif record is not None:
        checks.append(skipped("recording", f"No reply came, so {record} was not written."))
    return _report(checks, judge)


def replay(path: FilePath, settings: Settings | None = None) -> Report:
    """Judge a recording with the real decoders and today's settings and profile, offline."""
    recorded = recording.load(path)
    settings = dataclasses.replace(settings or Settings.from_env(), agent=recorded.agent)
    exchanges = recorded.exchanges
    judge = _judge(settings, Profile.load(settings.mic_profile), exchanges)
    checks = [*ws_replies.checks(settings, exchanges), *judge.checks()]
    live_only = ("mic.login", "mic.subscription")
    judged = {*live_only, *(check.name for check in checks)}
    absent = [name for name in (*_WS, *mic_probe.CHECKS) if name not in judged]
    return _report([*checks, *(skipped(n, "Not in the recording.") for n in absent)], judge)


def _judge(settings: Settings, profile: Profile, exchanges: Iterable[Exchange]) -> MicJudge:
    translator = Translator(settings.mic_adapter, settings.mic_max_message_bytes)
    return MicJudge(settings, profile, [e for each in exchanges for e in each.adapted(translator)])


def ensure_writable(path: Path) -> None:
    if path.is_dir():
        raise InvalidInput(f"{path} is a folder. Name a file.")
    if not path.absolute().parent.is_dir():
        raise InvalidInput(f"There is no folder {path.parent} to write into.")


async def _probe(
    setup: local.Setup, probe: Probe, profile: Profile | None, listen_seconds: float | None
) -> None:
    settings, identity = setup.settings, None
    certificate, loaded = local.check_certificate(setup, Clock().now())
    trust = skipped("trust", "It needs the certificate.")
    if loaded:
        trust, identity = await local.check_trust(setup)
        probe.personal |= {str(part.value) for part in loaded.certificate.subject}
    store, stored = await _open_store(setup)
    probe.checks += [certificate, trust, stored, *local.check_sqlite(store)]

    blocked = ""
    if certificate.exit_code or not loaded:
        blocked = "It needs a valid certificate."
    elif stored.exit_code or not store:
        blocked = "It needs the store, without which no request can be governed."
    elif not identity:
        blocked = "It needs the roots to trust."
    no_ws = blocked or setup.obstacle("ws_", "exclusion_")
    if not no_ws and trust.verdict is Verdict.FAILED:
        no_ws = "trust failed."
    no_mic = setup.obstacle("mic_")
    if not (no_mic or settings.mic_login_url):
        no_mic = "The MIC is not configured (OMIE_MIC_LOGIN_URL)."
    no_mic = no_mic or blocked or ("" if profile else "mic.profile failed.")
    probe.checks += [skipped(name, no_ws) for name in _WS if no_ws]
    probe.checks += [skipped(name, no_mic) for name in mic_probe.CHECKS if no_mic]
    if store is None:
        return
    try:
        if identity and not blocked:
            await _ask(store, settings, identity, probe, not no_ws, not no_mic, listen_seconds)
    finally:
        await store.close()


async def _open_store(setup: local.Setup) -> tuple[Store | None, Check]:
    if reason := setup.obstacle("store", "agent", "environment", "ws_url"):
        return None, skipped("store", reason)
    try:
        store = Store(setup.settings.store, scope(setup.settings))
    except OmieError as error:
        return None, from_error("store", error, "OMIE_STORE")
    return store, await local.check_store(store)


async def _ask(
    store: Store,
    settings: Settings,
    identity: Identity,
    probe: Probe,
    ws: bool,
    mic: bool,
    listen_seconds: float | None,
) -> None:
    async def survive(work: Coroutine[Any, Any, None]) -> None:
        try:
            await work
        except OmieError as error:
            probe.checks.append(from_error("interrupted", error))

    governor = Governor(settings, store, identity.fingerprint)
    try:
        async with asyncio.TaskGroup() as group:
            if ws:
                group.create_task(survive(WsProbe(governor, identity, probe).run()))
            if mic:
                group.create_task(survive(MicProbe(governor, identity, probe).run(listen_seconds)))
    finally:
        await governor.close()


def _report(checks: Iterable[Check], judge: MicJudge | None) -> Report:
    places = {name: place for place, name in enumerate(_ORDER)}
    ordered = sorted(checks, key=lambda check: places.get(check.name, len(places)))
    guesses = judge.guesses() if judge else ()
    return Report(tuple(ordered), tuple(assumptions.unchecked(judge)), guesses)
