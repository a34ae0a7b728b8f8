"""Rule `order-state`: no change to an order that any process is changing or cancelling."""

from omie_client.governor.guards.context import GuardContext, Refusal


def check(context: GuardContext) -> Refusal | None:
    record = context.record
    if record and (record.request or record.cancellation or record.cancel_wanted):
        what = "being changed" if record.request else "being cancelled"
        what = what if record.is_open else record.state
        return Refusal(f"Order {record.key} is {what}. See how it ends, and decide again.")
    return None
