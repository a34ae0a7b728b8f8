"""Runs the guards over a message's orders, and reserves room for those that may go."""

from collections.abc import Callable, Sequence

from omie_client.errors import HeldBack
from omie_client.governor.guards import (
    action_rate,
    contract_state,
    operating_limit,
    order_limits,
    price_collar,
    rad,
    rejected_before,
    ruc,
    self_cross,
    tick,
    unit_power,
)
from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.governor.orders import events, indicators, records, submissions
from omie_client.governor.orders.exposure import ZERO, Accounts, Pending
from omie_client.governor.orders.intents import Intent, MarketView
from omie_client.governor.request import Request
from omie_client.market.orders import Basket, Execution, OrderEventKind
from omie_client.settings import Settings
from omie_client.settings.guards import OPTIONAL_GUARDS
from omie_client.store import Transaction

# What is wrong with the order itself is said before what merely leaves no room for it.
GUARDS: dict[str, Callable[[GuardContext], Refusal | None]] = {
    "contract-state": contract_state.check,
    "tick": tick.check,
    "order-limits": order_limits.check,
    "price-collar": price_collar.check,
    "rejected-before": rejected_before.check,
    "self-cross": self_cross.check,
    "unit-power": unit_power.check,
    "operating-limit": operating_limit.check,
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
    accounts = Accounts(tx)
    admitted: dict[str, GuardContext] = {}
    verdicts: list[HeldBack | None] = []
    message = rejected_before.fingerprint(intents, basket)
    for number, intent in enumerate(intents):
        contract = view.contracts.get(intent.order.contract_id)
        account = accounts.contract(intent.order.contract_id, contract)
        context = GuardContext(
            intent, contract, account, accounts, view, settings, message, len(admitted)
        )
        verdicts.append(_judge(context))
        if verdicts[-1] is None:
            key = f"{request.id}/{number}"
            accounts.reserve(intent.order.contract_id, key, _pending(context, request.id))
            admitted[key] = context
    if basket is not Basket.NONE and (cause := next(filter(None, verdicts), None)):
        admitted = {}
        verdicts = [verdict or _with_its_basket(cause) for verdict in verdicts]
    for intent, verdict in zip(intents, verdicts, strict=True):
        if verdict:
            _journal_hold(tx, request, intent, verdict)
    request.detail["references"] = [context.intent.reference for context in admitted.values()]
    if admitted:
        _submit(tx, request, admitted, basket)
        action_rate.count(tx, settings, request.id, len(admitted))
        indicators.warn(accounts, settings, [context.order for context in admitted.values()])
        accounts.save()
    return verdicts


def admit_cancellation(tx: Transaction, settings: Settings, request: Request) -> None:
    """No guard holds back a cancellation, but each of `detail["order_ids"]` counts for MRA."""
    action_rate.count(tx, settings, request.id, len(request.detail["order_ids"]))


def _judge(context: GuardContext) -> HeldBack | None:
    skipped = context.intent.override.union(context.settings.guards_off).intersection(
        OPTIONAL_GUARDS
    )
    for rule, check in GUARDS.items():
        if rule not in skipped and (refusal := check(context)):
            order = context.order
            way_out = f' To send it anyway, pass override=["{rule}"].'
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


def _pending(context: GuardContext, request_id: str) -> Pending:
    order = context.order
    return Pending(
        order.unit,
        order.side,
        order.zone,
        order.price_eur_mwh,
        order.quantity_mw,
        request_id,
        context.intent.reference,
        context.intent.replaces,
        rests=order.execution is Execution.NON,
        cost_eur=max(ZERO, operating_limit.added_cost(context)),
    )


def _submit(
    tx: Transaction, request: Request, contexts: dict[str, GuardContext], basket: Basket
) -> None:
    message = rejected_before.fingerprint([context.intent for context in contexts.values()], basket)
    submission = submissions.Submission(request.id, {}, message)
    for key, context in contexts.items():
        intent = context.intent
        event = events.of_intent(intent, context.settings.parties(intent.order.parties), tx.now)
        if intent.replaces is not None and (earlier := records.get(tx, intent.replaces)):
            event.submitted_at, event.received = earlier.submitted_at, earlier.received
            if not intent.order.parties:
                event.parties = earlier.parties or event.parties
        events.write(tx, OrderEventKind.SUBMITTED, event, context.account.facts, request.id)
        # An order rejected with its basket may be sound on its own.
        blamed = rejected_before.fingerprint([intent]) if basket is Basket.NONE else message
        submission.orders[key] = submissions.Submitted(event, blamed)
    submissions.save(tx, submission)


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
