"""Rule `order-state`: no change to an order that any process is changing or cancelling."""

from omie_client.governor.guards.context import GuardContext, Refusal


def check(context: GuardContext) -> Refusal | None:
    record = context.record
    if record and (record.request or record.cancellation or record.cancel_wanted):
        what = "changed" if record.request else "cancelled"
        return Refusal(f"Order {record.key} is being {what}. Wait for that, and decide again.")
    return None
