"""Runs the guards over a message's orders, and reserves room for those that may go."""

from collections.abc import Callable, Sequence
from functools import partial

from omie_client.errors import HeldBack
from omie_client.governor.guards import (
    action_rate,
    contract_state,
    operating_limit,
    order_limits,
    order_state,
    own_limits,
    price_collar,
    rad,
    rejected_before,
    ruc,
    self_cross,
    target,
    tick,
    unit_power,
    unreadable,
)
from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.guards.intents import Intent, MarketView
from omie_client.governor.orders import indicators
from omie_client.governor.orders.ledger import Ledger
from omie_client.governor.request import Request
from omie_client.market.orders import Basket
from omie_client.orders.record import Request as OrderRequest
from omie_client.settings import Settings
from omie_client.settings.guards import OPTIONAL_GUARDS
from omie_client.store import Transaction

# What is wrong with the order itself is said before what merely leaves no room for it.
GUARDS: dict[str, Callable[[GuardContext], Refusal | None]] = {
    "order-state": order_state.check,
    "contract-state": contract_state.check,
    "tick": tick.check,
    "order-limits": order_limits.check,
    "price-collar": price_collar.check,
    "rejected-before": rejected_before.check,
    "unreadable": unreadable.check,
    "target": target.check,
    "self-cross": self_cross.check,
    "unit-power": unit_power.check,
    "operating-limit": operating_limit.check,
    "net-position": own_limits.check_position,
    "daily-spend": own_limits.check_spend,
    "ruc": ruc.check,
    "rad": rad.check,
    "action-rate": action_rate.check,
}
_NOUNS = {"new": "order", "modify": "modification", "activate": "activation"}


def admit(
    tx: Transaction,
    settings: Settings,
    request: Request,
    intents: Sequence[Intent],
    view: MarketView,
    basket: Basket = Basket.NONE,
) -> list[HeldBack | None]:
    """A verdict for each intent: None if it may go. Each is judged with those before it counted."""
    ledger = Ledger(tx, settings, view.contracts)
    accounts, message = ledger.accounts, rejected_before.fingerprint(intents, basket)
    admitted: list[Intent] = []
    verdicts: list[HeldBack | None] = []
    for intent in intents:
        contract_id = intent.order.contract_id
        contract, account = view.contract_of(intent.order), accounts.contract(contract_id)
        replaced = None if intent.replaces is None else ledger.get(intent.replaces)
        context = GuardContext(
            intent,
            contract,
            account,
            accounts,
            view,
            settings,
            message,
            len(admitted),
            replaced,
            partial(ledger.under_way, contract_id),
        )
        verdicts.append(_judge(context))
        if verdicts[-1] is None:
            admitted.append(intent)
            parties = dict(settings.parties(intent.order.parties))
            # An order rejected with its basket may be sound on its own.
            blamed = rejected_before.fingerprint([intent]) if basket is Basket.NONE else message
            ledger.send(
                OrderRequest(
                    order=intent.order,
                    origin=intent.origin(request.id, parties=parties, submitted_at=tx.now),
                    shared=basket is Basket.NONE and len(intents) > 1,
                    fingerprint=blamed,
                )
            )
    if basket is not Basket.NONE and (cause := next(filter(None, verdicts), None)):
        admitted = []
        verdicts = [verdict or _with_its_basket(cause) for verdict in verdicts]
    for intent, verdict in zip(intents, verdicts, strict=True):
        if verdict:
            _journal_hold(tx, request, intent, verdict)
    request.detail["references"] = [intent.reference for intent in admitted]
    if admitted:
        ledger.save()
        action_rate.count(tx, settings, request.id, len(admitted))
        indicators.warn(accounts, settings, [intent.order for intent in admitted])
    return verdicts


def admit_cancellation(tx: Transaction, settings: Settings, request: Request) -> set[int]:
    """No guard holds back a cancellation, but each of `detail["order_ids"]` counts for MRA.

    Returns those of them that some process is modifying.
    """
    order_ids, ledger = request.detail["order_ids"], Ledger(tx, settings)
    action_rate.count(tx, settings, request.id, len(order_ids))
    contested = {int(record.key) for record in ledger.load(order_ids) if record.request}
    ledger.cancel(request.id, order_ids)
    ledger.save()
    return contested


def _judge(context: GuardContext) -> HeldBack | None:
    skipped = context.intent.override.union(context.settings.guards_off).intersection(
        OPTIONAL_GUARDS
    )
    for rule, check in GUARDS.items():
        if rule not in skipped and (refusal := check(context)):
            order = context.order
            way_out = f' To send it anyway, pass override=["{rule}"].'
            if context.intent.target_mw is not None:
                way_out = f" OMIE_GUARDS_OFF={rule} switches this guard off."
            return HeldBack(
                f"The {_NOUNS[context.intent.action]} to {order.side} {order.quantity_mw} MW at "
                f"{order.price_eur_mwh} EUR/MWh for {order.unit} on contract "
                f"{context.contract.name if context.contract else order.contract_id} was not sent. "
                f"{refusal.reason}{way_out if rule in OPTIONAL_GUARDS else ''}",
                rule=rule,
                retry_at=refusal.retry_at,
            )
    return None


def _with_its_basket(cause: HeldBack) -> HeldBack:
    return HeldBack(
        f"A basket goes whole or not at all, and another of its orders was held back. {cause}",
        rule=cause.rule,
        retry_at=cause.retry_at,
    )


def _journal_hold(tx: Transaction, request: Request, intent: Intent, held: HeldBack) -> None:
    order = intent.order
    detail = {
        "reference": intent.reference,
        "previous_id": intent.replaces,
        "unit": order.unit,
        "side": order.side,
        "contract_id": order.contract_id,
        "quantity_mw": order.quantity_mw,
        "price_eur_mwh": order.price_eur_mwh,
        "reason": str(held),
        "retry_at": held.retry_at,
    }
    tx.journal.append("held_back", detail, api="mic", name=request.name, outcome=held.rule)
