"""Rule `rejected-before`: an order that OMIE rejected is not sent again unchanged.

Instruction 2/2026, B.II. When several orders are refused together the guilty one is not known,
so it is that same set which may not go again.
"""

import hashlib
from collections.abc import Iterable

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.intents import Intent
from omie_client.governor.rules import rejections
from omie_client.market.orders import Basket


def check(context: GuardContext) -> Refusal | None:
    for each in {fingerprint([context.intent]), context.message_fingerprint}:
        if rejection := rejections.find(context.accounts.tx, each):
            return Refusal(
                f"OMIE rejected the same content before: {rejection.reason.rstrip('.')}. Change "
                f"it, or wait until {rejection.until:%H:%M:%S} UTC.",
                rejection.until,
            )
    return None


def fingerprint(intents: Iterable[Intent], basket: Basket = Basket.NONE) -> str:
    """Equal for messages with the same orders, in any sequence."""
    text = "\n".join([basket, *sorted(intent.content for intent in intents)])
    return hashlib.sha256(text.encode()).hexdigest()[:32]
