"""Rule `contract-state`: an order goes only to a contract that is trading.

Market rules 45.2.2. The states and times are the server's own.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.orders import ContractState


def check(context: GuardContext) -> Refusal | None:
    contract, now, until = context.contract, context.view.now, context.order.valid_until
    if contract is None:
        return Refusal("The server has not listed that contract. Choose one that it lists.")
    if contract.state is ContractState.UPCOMING and contract.trading_start > now:
        return Refusal(
            f"The contract opens at {contract.trading_start.isoformat()}.", contract.trading_start
        )
    if contract.state is not ContractState.TRADING:
        return Refusal(f"The contract is {contract.state}, and takes no orders.")
    if now >= contract.trading_end:
        return Refusal(f"The contract closed at {contract.trading_end.isoformat()}.")
    if until and not now < until <= contract.trading_end:
        return Refusal(
            f"valid_until ({until.isoformat()}) must lie between now and the contract's close "
            f"at {contract.trading_end.isoformat()}."
        )
    return None
