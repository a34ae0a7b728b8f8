"""Rule `unreadable`: no new order where an order or a trade of the agent could not be read."""

from omie_client.governor.guards.context import GuardContext, Refusal


def check(context: GuardContext) -> Refusal | None:
    for each in context.view.blind_spots:
        if each.covers(context.order.unit, context.order.contract_id):
            return Refusal(f"The position may be wrong for {str(each).rstrip('.')}.")
    return None
