"""Rule `quiet-gate`: invoices and settlement files are not fetched while an auction closes.

Instruction 2/2026, B.I: what trading does not need is downloaded outside the critical hours.
"""

from datetime import timedelta

from omie_client.errors import HeldBack
from omie_client.governor import server_time
from omie_client.market.calendar import coming_gates
from omie_client.settings import Settings
from omie_client.store import Transaction


def check(settings: Settings, tx: Transaction) -> None:
    now = server_time.now(tx)
    closes, session, _ = coming_gates(now)[0]
    if closes - now <= timedelta(seconds=settings.quiet_before_gate_seconds):
        raise HeldBack(
            f"Invoices, settlement files and REMIT messages wait until the {session} gate closes "
            f"at {closes:%H:%M %Z}. Try again then, or choose to wait (wait=True, --wait).",
            rule="quiet-gate",
            retry_at=tx.now + (closes - now),
        )
