"""The audit trail of what was let past the rules: force, overrides and changed thresholds."""

import dataclasses
import hashlib
from collections.abc import Iterable
from datetime import timedelta
from typing import Any

from omie_client.governor.request import Request
from omie_client.market.calendar import delivery_day
from omie_client.settings import Settings
from omie_client.settings.guards import GuardSettings
from omie_client.store import Transaction

_THRESHOLDS = {
    *(field.name for field in dataclasses.fields(GuardSettings)),
    *("max_offers_per_file", "rejection_hold_seconds", "quiet_before_gate_seconds"),
    *("history_days", "history_requests_per_day", "exclusion_margin_seconds"),
    *("limits_refresh_seconds", "ws_operation_seconds", "ws_result_keep_seconds"),
    *("ws_late_arrival_seconds", "mic_poll_seconds", "day_ahead_max_steps", "ida_max_steps"),
}


def journal(tx: Transaction, request: Request, rules: Iterable[str], **about: Any) -> None:
    """`rules` are the names given in `override`, or `force`."""
    for rule in sorted(rules):
        tx.journal.append(
            "override",
            about,
            api=request.api,
            name=request.name,
            outcome=rule,
            request_id=request.id,
        )


def changed_thresholds(settings: Settings) -> dict[str, Any]:
    return {
        field.name: value
        for field in dataclasses.fields(settings)
        if field.name in _THRESHOLDS
        and (value := getattr(settings, field.name)) not in (field.default, {})
    }


def journal_thresholds(changed: dict[str, Any], certificate: str, tx: Transaction) -> None:
    """Once a day for each set of values, so that the report of any day has them."""
    key = f"{delivery_day(tx.now)}/{hashlib.sha256(repr(changed).encode()).hexdigest()[:32]}"
    if not tx.get("thresholds", key, bool):
        tx.put("thresholds", key, True, keep=timedelta(days=2))
        tx.journal.append("settings", changed, outcome="changed", certificate=certificate)
