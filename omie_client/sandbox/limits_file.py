"""Limits from a TOML file, as changes to the defaults."""

import codecs
import tomllib
from datetime import time

import msgspec

from omie_client.errors import InvalidInput
from omie_client.sandbox.limits import Limits


class _MinimumTime(msgspec.Struct, forbid_unknown_fields=True):
    per_certificate_seconds: float
    per_agent_seconds: float | None = None


class _Exclusion(msgspec.Struct, forbid_unknown_fields=True):
    code: int
    start: time
    end: time
    access: str = "AMBAS"


class _ActionRate(msgspec.Struct, forbid_unknown_fields=True):
    actions: int
    seconds: float


class _File(msgspec.Struct, forbid_unknown_fields=True):
    offers_per_file: int | None = None
    minimum_times: dict[int, float | _MinimumTime] = {}
    mic_minimum_times: dict[str, float] = {}
    exclusions: list[_Exclusion] = []
    action_rate: _ActionRate | None = None


def read_limits(data: bytes) -> Limits:
    utf16 = data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        text = data.decode("utf-16" if utf16 else "utf-8-sig", "replace")
        file = msgspec.convert(tomllib.loads(text), _File, str_keys=True)
    except (tomllib.TOMLDecodeError, msgspec.ValidationError, RecursionError) as error:
        raise InvalidInput(str(error)) from None
    limits = Limits()
    if file.offers_per_file is not None:
        limits.offers_per_file = file.offers_per_file
    for code, entry in file.minimum_times.items():
        times = entry if isinstance(entry, _MinimumTime) else _MinimumTime(entry)
        limits.set_minimum_time(code, times.per_certificate_seconds, times.per_agent_seconds)
    known = limits.mic_minimum_times()
    for name, seconds in file.mic_minimum_times.items():
        if name not in known:
            raise InvalidInput(f"{name} is no MIC message type. Use {', '.join(sorted(known))}.")
        limits.set_mic_minimum_time(name, seconds)
    for window in file.exclusions:
        limits.add_exclusion(window.code, window.start, window.end, window.access)
    if file.action_rate:
        limits.set_action_rate(file.action_rate.actions, file.action_rate.seconds)
    return limits
