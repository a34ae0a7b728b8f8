"""Rule `rejected-before`: an order that OMIE rejected is not sent again unchanged.

Instruction 2/2026, B.II. When several orders are refused together the guilty one is not known,
so it is that same set which may not go again.
"""

import hashlib
from collections.abc import Iterable
from datetime import UTC

from omie_client.governor import rejections
from omie_client.governor.orders.intents import Intent
from omie_client.governor.orders.rules.case import Case, Refusal
from omie_client.market.amounts import plain
from omie_client.market.orders import Basket


def check(case: Case) -> Refusal | None:
    for each in {fingerprint([case.intent]), case.message_fingerprint}:
        if rejection := rejections.find(case.accounts.tx, each):
            return Refusal(
                f"OMIE rejected the same content before: {rejection.reason.rstrip('.')}. Change "
                f"it, or wait until {rejection.until:%H:%M:%S} UTC.",
                rejection.until,
            )
    return None


def fingerprint(intents: Iterable[Intent], basket: Basket = Basket.NONE) -> str:
    """Equal for equal content, whatever the references, the order or the trailing zeros."""
    text = "\n".join([basket, *sorted(map(_content, intents))])
    return hashlib.sha256(text.encode()).hexdigest()[:32]


def _content(intent: Intent) -> str:
    order = intent.order
    amounts = (order.quantity_mw, order.price_eur_mwh, order.peak_mw, order.peak_step_eur_mwh)
    parts = (
        *(intent.action, intent.replaces, order.unit, order.side, order.contract_id, order.zone),
        *(order.execution, order.valid_until and order.valid_until.astimezone(UTC)),
        *(amount if amount is None else plain(amount) for amount in amounts),
    )
    return "|".join(map(str, parts))
