"""What a run must end with. Each criterion gives its figure, and what is wrong."""

from collections import Counter, defaultdict

from soak import infringements, plan, waits

LONGEST_WAIT_SECONDS = 15
_WRITES = ("AltaOfertas", "AnulacionOfertas", "NewOrder", "ModifyOrder", "CancelOrder")


def no_infringement(evidence):
    wrong = infringements.unexcused(evidence)
    excused = len(evidence.infringements) - len(wrong)
    figure = f"{len(wrong)} infringements, besides {excused} at unannounced changes of limits"
    return figure, [*wrong, *evidence.violations]


def offers_stand_as_wanted(evidence):
    standing = {_slot(offer): _price(offer) for offer in evidence.standing_offers}
    slots = standing.keys() | evidence.wanted.keys()
    wrong = [
        f"{slot} stands at {standing.get(slot)}, and {evidence.wanted.get(slot)} was wanted"
        for slot in slots
        if standing.get(slot) != evidence.wanted.get(slot)
    ]
    return f"{len(slots) - len(wrong)} of {len(slots)} offers stand as last wanted", wrong


def receipts_are_true(evidence):
    """An offer said to be accepted or unchanged stood at some moment of its call."""
    spells, accepted = defaultdict(list), iter(evidence.accepted_offers)
    for request in evidence.requests:
        entered = [next(accepted) for e in request.details.get("offers", ()) if e["accepted"]]
        changes = [(_slot(offer), _price(offer)) for offer in entered]
        for gone in request.details.get("cancelled", ()):
            changes.append(((str(gone["session"]), gone["unit"], gone["number"]), None))
        for slot, price in changes:
            if spells[slot]:
                spells[slot][-1][2] = request.reply_seconds
            spells[slot].append([price, request.arrival_seconds, float("inf")])
    claims, wrong = Counter(), []
    for call in evidence.calls:
        told = zip(call.facts.get("wanted", ()), call.facts.get("statuses", ()), strict=False)
        for (unit, number, price), status in told:
            if status in ("accepted", "unchanged"):
                claims[status] += 1
                if not any(
                    price == stood and start <= call.ended and call.began <= end
                    for stood, start, end in spells[call.facts["session"], unit, number]
                ):
                    wrong.append(f"{unit} #{number} at {price} was not standing: {call}")
    figure = f"{claims['unchanged']} skips and {claims['accepted']} acceptances"
    return f"{len(wrong)} untrue among {figure}", wrong


def orders_are_journalled_once(evidence):
    events = [row for row in evidence.journal if row.kind == "order"]
    seen = {
        "order": Counter(order.order_id for order in evidence.orders),
        "trade": Counter((trade.trade_id, trade.order_id) for trade in evidence.trades),
        "reference": Counter(
            reference
            for request in evidence.requests
            if request.key in ("NewOrder", "ModifyOrder")
            for reference in request.details["references"]
        ),
    }
    written = {
        "order": Counter(row.detail["order_id"] for row in events if row.detail["opens"]),
        "trade": Counter(
            (row.detail["trade_id"], row.detail["order_id"])
            for row in events
            if row.detail["trade_id"]
        ),
        "reference": Counter(r.detail["reference"] for r in events if r.outcome == "submitted"),
    }
    # A reference is journalled before it is sent, so some never arrive.
    unsent = written["reference"].keys() - seen["reference"].keys()
    wrong = [
        f"{what} {name}: {seen[what][name]} at the sandbox, {written[what][name]} in the journal"
        for what in seen
        for name in (seen[what] | written[what]).keys() - unsent
        if (seen[what][name], written[what][name]) != (1, 1)
    ]
    counts = ", ".join(f"{len(seen[what])} {what}s" for what in seen)
    return f"{len(wrong)} missing from the journal or repeated, of {counts}", wrong


def no_key_stays_stuck(evidence):
    spells = waits.after_deaths(evidence)
    seconds, key = spells[0] if spells else (0, "none")
    wrong = [f"{key} for {each:.1f} s" for each, key in spells if each > LONGEST_WAIT_SECONDS]
    return f"{seconds:.1f} s was the longest wait after a death (key: {key})", wrong


def doubts_are_listed_and_settled(evidence):
    found = evidence.doubts
    before = _open_requests(row for row in evidence.journal if row.sequence <= found["listed_at"])
    wrong = [f"{each} is in doubt or listed, not both" for each in before ^ set(found["listed"])]
    crashed = [
        row.request_id
        for row in evidence.journal
        if row.kind == "request" and plan.CRASH_UNIT in str(row.detail.get("offers"))
    ][1]
    if crashed not in found["listed"] or ["ws", crashed] in found["after_start"]:
        wrong.append("the last crash's file was not listed, or not settled by starting")
    left = _open_requests(evidence.journal)
    wrong += [f"{each} is still in doubt" for each in left]
    settled = sum(row.kind == "settled" for row in evidence.journal)
    figure = f"{len(left)} left in doubt; {settled} settled, {len(before)} after the last crash"
    return figure, wrong


def store_stays_whole(evidence):
    """A store that had split would lack requests that the sandbox saw."""
    sent = Counter(r.operation.removeprefix("Servicio") for r in evidence.requests if r.api == "ws")
    written = Counter(row.name for row in evidence.journal if row.kind == "request")
    wrong = [
        f"{name}: {count} at the sandbox, {written[name]} in the journal"
        for name, count in sent.items()
        if name.startswith("AltaOfertas") and written[name] < count
    ]
    wrong += [f"{row}" for row in evidence.journal if row.outcome == "store-restored"]
    met = Counter(call.key for call in evidence.calls if call.kind == "mishaps")
    after = ", ".join(f"{count} {name}" for name, count in sorted(met.items()))
    wrong += evidence.damage
    return f"{len(wrong)} signs of a split or damaged store, after {after or 'no mishap'}", wrong


def nothing_unforeseen(evidence):
    bugs = [call.facts["error"] for call in evidence.calls if call.result == "bug"]
    wrong = bugs + evidence.logged_errors
    return f"{len(wrong)} errors other than the SDK's four outcomes", wrong


ALL = (
    no_infringement,
    offers_stand_as_wanted,
    receipts_are_true,
    orders_are_journalled_once,
    no_key_stays_stuck,
    doubts_are_listed_and_settled,
    store_stays_whole,
    nothing_unforeseen,
)


def _open_requests(rows):
    found = set()
    for row in rows:
        if row.kind == "request" and row.name.startswith(_WRITES):
            found.add(row.request_id)
        elif row.kind == "settled" or (row.kind == "outcome" and row.outcome != "unknown"):
            found.discard(row.request_id)
    return found


def _slot(offer):
    return str(offer.session), offer.unit, offer.number


def _price(offer):
    return offer.steps[0].price_eur_mwh
