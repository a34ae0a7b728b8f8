"""Rule `halt`: the agent's stop switch, for every process at once.

Instruction 2/2026, part D, lets OMIE ask an agent to stop its applications.
"""

from datetime import datetime

import msgspec

from omie_client.errors import HeldBack
from omie_client.store import Transaction


class Halt(msgspec.Struct, frozen=True):
    since: datetime
    reason: str


def current(tx: Transaction) -> Halt | None:
    return tx.get("halt", "", Halt)


def check(tx: Transaction) -> None:
    if halt := current(tx):
        why = f" ({halt.reason})" if halt.reason else ""
        raise HeldBack(
            f"The agent has been halted since {halt.since:%Y-%m-%d %H:%M:%S} UTC{why}, so no new "
            "offer or order is sent. Cancellations still go. `omie resume` lifts the halt.",
            rule="halt",
        )


def start(tx: Transaction, reason: str) -> None:
    tx.put("halt", "", Halt(tx.now, reason))
    tx.journal.append("halt", {"reason": reason}, outcome="halted")


def lift(tx: Transaction) -> bool:
    """Returns whether there was a halt."""
    if halted := tx.delete("halt", ""):
        tx.journal.append("halt", {}, outcome="resumed")
    return halted
