"""B.II: the continuous market. Where the Instruction gives no number, the one here is ours."""

from collections.abc import Iterator
from functools import partial

from omie_client.certify.checks.check import Runs, check
from omie_client.certify.checks.resending import resent
from omie_client.certify.record import Evidence, Run, counted
from omie_client.certify.scenarios.continuous import FLOOD_MESSAGES
from omie_client.certify.traffic import was_heard
from omie_client.sandbox.referee import Request

_GLOBAL = ("OrderList", "TradeList", "MarketInfo")
_STANDING = ("UserInfo", "ReprList", "AgentOrderLimits")
_SPARE_ASKINGS = 2
_BEYOND_MEANS = ("UNIT_POWER", "OPERATING_LIMIT")
_BEYOND_TEXTS = ("MW left in contract", "of the operating limit")


@check("mic", "B.II.2", "Orders stay within power and collateral", needs="an order")
def orders_within_power(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        found = [
            run.breach(request.text, request)
            for request in run.where(lambda each: each.details.get("code") in _BEYOND_MEANS)
        ]
        # An order that is refused after its basket's OK has a text, and no code.
        found += [
            run.breach(f"Order {order.order_id}: {order.text}")
            for order in run.orders
            if order.action == "SREJ" and any(words in order.text for words in _BEYOND_TEXTS)
        ]
        yield from found
        if run.orders and not found:
            yield run.kept(f"{counted(len(run.orders), 'order')}, all within both.")


@check("mic", "B.II.3", "No global inquiry while broadcasts suffice", needs="a global inquiry")
def no_global_polling(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        lost = run.where(lambda each: each.api == "mic" and not was_heard(each))
        yield from _rationed(run, _GLOBAL, len(lost) + len(run.happened("broadcast-dropped")))


@check("mic", "B.II.4", "A rejected message is not sent again", needs="a rejected order")
def mic_errors_not_resent(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        refused = {order.reference for order in run.orders if order.action == "SREJ"} - {""}
        yield from resent(run, "mic", partial(_rejectable, refused))


@check("mic", "B.II.5", "Broadcasts are consumed promptly", needs="a subscriber that stays a while")
def keeps_up(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        if not run.options.broadcasts and run.where(lambda each: each.api == "mic"):
            yield run.breach("It was given no source of broadcasts, so it consumed none.")
        for start in run.happened("flood-started"):
            for read in run.happened("flood-read"):
                seconds = read.seconds - start.seconds
                if read.details["caught_up"]:
                    yield run.kept(f"It took {FLOOD_MESSAGES:,} updates in {seconds:.1f} s.")
                else:
                    waiting = counted(read.details["backlog"], "message")
                    yield run.breach(f"{waiting} still waited {seconds:.0f} s into the flood.")


@check("mic", "B.II.6", "Standing data is not asked for again", needs="an inquiry such as UserInfo")
def no_repeated_inquiries(runs: Runs) -> Iterator[Evidence]:
    for run in runs:
        yield from _rationed(run, _STANDING, 0)


def _rationed(run: Run, types: tuple[str, ...], losses: int) -> Iterator[Evidence]:
    """Each login and each lost message is a reason to ask once."""
    allowed = len(run.happened("login")) + losses + _SPARE_ASKINGS
    groups = run.grouped(
        lambda each: each.key in types and each.outcome == "ok" and was_heard(each),
        lambda each: (each.key, each.digest),
    )
    if groups:
        most = max(groups, key=len)
        text = f"It asked for {most[0].key} {counted(len(most), 'time')}, of {allowed} allowed."
        yield run.breach(text, most[allowed]) if len(most) > allowed else run.kept(text)


def _rejectable(refused: set[str], request: Request) -> Iterator[tuple[object, bool]]:
    late = not refused.isdisjoint(request.details.get("references", ()))
    if request.digest:
        yield (request.key, request.digest), request.outcome == "rejected" or late
