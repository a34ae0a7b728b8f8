"""What is always true, and what is true once the faults have stopped. The venue is the truth."""

from collections import Counter, defaultdict
from decimal import Decimal

from omie_client.governor import open_requests
from omie_client.governor.orders.ledger import Ledger
from omie_client.orders.record import Record
from simulation.world import TARGETED, UNITS

_SIDES = {"C": "buy", "V": "sell"}
_STAGES = {"ACTI": "active", "HIBE": "hibernated", "FEXE": "filled", "SEXP": "expired"}
_STAGES |= dict.fromkeys(("SREJ", "SERR"), "rejected")
_GONE = ("not_placed", "rejected", "cancelled")


def mw(tenths):
    return Decimal(tenths).scaleb(-1)


class Checks:
    def __init__(self, world):
        self.world, self.engine = world, world.engine
        self.failures = []
        self._called_gone = {}

    def fail(self, text):
        if text not in self.failures:
            self.failures.append(text)
            self.world.note(f"FAILED: {text}")

    def chain(self, handle):
        """Every id that the venue has given this order."""
        orders = self.engine.orders.values()
        first = {
            o.initial_id
            for o in orders
            if o.id == handle.id or (o.reference and o.reference == handle.reference)
        }
        return [each for each in orders if each.initial_id in first]

    def verdict(self, process, tracked):
        """Nothing called not placed, rejected or cancelled rests or trades later."""
        handle = process.market._manager.handle(tracked)
        if handle.stage in _GONE and handle not in self._called_gone:
            self._called_gone[handle] = process, handle.stage, self._life(handle)
            if any(order.status != "IACT" for order in self.chain(handle)):
                self.fail(f"{process.name} calls {handle}, and it rests")

    def _life(self, handle):
        return {
            (each.id, each.remaining)
            for each in self.chain(handle)
            if each.action not in ("SREJ", "SERR")
        }

    def exposure(self, process):
        """One that is not stale is no less than what the process has sent or been told of."""
        market, own = process.market, process.market._cache.own
        traded, truth = Counter(), Counter()
        for trade in self.engine.trades:
            record = own.get(trade.order_id)
            if not (record and trade.id in record.annulled_ids):
                traded[trade.order_id] += trade.quantity
        for order in self.engine.orders.values():
            key, record = (order.contract_id, order.unit, _SIDES[order.side]), own.get(order.id)
            truth[*key, "traded"] += traded[order.id]
            activated = order.previous_id and self.engine.orders[order.previous_id].action == "UACT"
            sent = order.reference in process.sent and not activated
            if sent or (record and record.report):
                truth[key] += traded[order.id] + (order.remaining if order.status != "IACT" else 0)
        for contract in self.world.contracts:
            for unit in UNITS:
                seen, held = (
                    market.exposure(contract, unit=unit),
                    market.position(contract, unit=unit),
                )
                sides = (
                    ("buy", held.bought_mw, seen.open_buy_mw),
                    ("sell", held.sold_mw, seen.open_sell_mw),
                )
                for side, done_mw, open_mw in () if seen.stale else sides:
                    key = contract, unit, side
                    if done_mw + open_mw < mw(truth[key]) or done_mw > mw(truth[*key, "traded"]):
                        real = f"{mw(truth[*key, 'traded'])} traded of {mw(truth[key])}"
                        self.fail(f"{process.name} sees {held} {seen}, with {side} {real}")

    def limits(self):
        """No order is sent twice, and no minimum time, RUC or RAD is broken."""
        referee, world = self.world.referee, self.world
        by_hand = sum(
            not order.reference and order.previous_id is None
            for order in self.engine.orders.values()
        )
        for key, ratio in (*referee.ruc().items(), *referee.rad().items()):
            if ratio.numerator - by_hand > world.limit * ratio.denominator:
                self.fail(f"{key} has {ratio.numerator} orders to {ratio.denominator} matched")
        for finding in referee.infringements:
            # Nobody can know when a broker will deliver what it holds of another process.
            # Nor can two processes of one certificate take turns to cancel without their store.
            if (finding.certificate, finding.key) not in world.network.orphaned | world.unshared:
                self.fail(f"infringement: {finding.text}")

    def targets(self):
        """One order at most, and never past the furthest that has been asked."""
        net, open_mw = self._totals()
        for contract, wanted in self.world.targets.items():
            key, asked = (contract, TARGETED), [net_mw for net_mw, _ in wanted]
            if sum((each.contract_id, each.unit) == key for each in self._open()) > 1:
                self.fail(f"the target on {contract} has two orders")
            if net[key] + open_mw[*key, "C"] > max(asked) or net[key] - open_mw[*key, "V"] < min(
                asked
            ):
                self.fail(f"the target on {contract} is passed")

    def _of_targets(self):
        net, open_mw = self._totals()
        working = [target for each in self.world.connected() for target in each.market.targets()]
        for contract, wanted in self.world.targets.items():
            key, (net_mw, price) = (contract, TARGETED), wanted[-1]
            prices = {each.price for each in self._open() if (each.contract_id, each.unit) == key}
            done = net[key] + open_mw[*key, "C"] - open_mw[*key, "V"] == net_mw and prices <= {
                100 * price
            }
            reasons = [each.status.reason for each in working if each.contract_id == contract]
            if not (
                done
                or any(
                    "RUC and RAD leave" in each or "rejected the same" in each for each in reasons
                )
            ):
                yield f"the target on {contract} is not worked: {reasons}"

    def at_the_end(self):
        sent = Counter(
            r
            for each in self.world.referee.requests_for("NewOrder")
            for r in each.details["references"]
        )
        for reference in (reference for reference, count in sent.items() if count > 1):
            self.fail(f"order {reference} was sent twice")
        for handle, (process, stage, life) in self._called_gone.items():
            if self._life(handle) != life or (
                life and stage != "cancelled" and not self._came_and_went(stage, self.chain(handle))
            ):
                self.fail(f"{process.name} called {handle} {stage}, and it had a life")
        for crash in self.world.crashes:
            self.fail(crash)

    def differences(self, tx):
        """How the handles, events, positions, ledger and journal differ from the venue."""
        for process in self.world.connected():
            yield from (f"{process.name}: {each}" for each in self._of_process(process))
        yield from self._of_targets()
        yield from self._of_ledger(Ledger(tx, self.world.settings))
        yield from self._of_journal(tx.journal.between(1, 10**9, equal={"kind": "order"}))
        yield from (f"{entry.name} is in doubt" for entry in open_requests.in_doubt(tx))

    def _totals(self):
        net, open_mw = Counter(), Counter()
        for trade in self.engine.trades:
            sign = 0 if trade.annulled else 1 if trade.side == "C" else -1
            net[trade.contract_id, trade.unit] += sign * mw(trade.quantity)
        for order in self._open():
            open_mw[order.contract_id, order.unit, order.side] += mw(order.remaining)
        return net, open_mw

    def _open(self):
        return [each for each in self.engine.orders.values() if each.status != "IACT"]

    def _stage(self, order):
        return _STAGES.get(order.status) or _STAGES.get(order.action, "cancelled")

    def _may_be_called(self, order, stage):
        """Without its action, a rejected order or a modified and filled one looks cancelled."""
        habits, true = self.engine.habits, self._stage(order)
        changes = self.world.referee.requests_for("ModifyOrder")
        reduced = any(order.id in each.details.get("order_ids", ()) for each in changes)
        filled = true == "filled" and (
            (habits.keeps_initial_quantity and order.previous_id)
            or (habits.reduction_keeps_id and reduced)
        )
        alike = habits.unknown_end_actions and (filled or true == "rejected")
        return stage == true or (alike and stage == "cancelled")

    def _came_and_went(self, stage, chain):
        """A list of open orders cannot show which order of a message the error was about."""
        blamed = stage == "rejected" and all(each.remaining == each.quantity for each in chain)
        return not self.world.lists_finished and (blamed or stage == "unknown")

    def _of_process(self, process):
        market, (net, open_mw) = process.market, self._totals()
        theirs = {
            (e.id, self._stage(e), mw(e.remaining), Decimal(e.price) / 100) for e in self._open()
        }
        ours = {
            (e.id, e.stage, e.order.quantity_mw, e.order.price_eur_mwh) for e in market.orders()
        }
        yield from (f"open order {each}" for each in ours ^ theirs)
        for handle in market.orders(include_done=True):
            chain = [
                e
                for e in self.chain(handle)
                if not (e.previous_id and self._stage(e) == "rejected")
            ]
            unknowable = self._came_and_went(handle.stage, chain)
            if chain and not (unknowable or self._may_be_called(chain[-1], handle.stage)):
                yield f"{handle} is {self._stage(chain[-1])}"
            if handle._tracked.current.cancel_wanted and handle in market.orders():
                yield f"{handle} is still to be cancelled"
        standing = {(t.id, _SIDES[t.side]) for t in self.engine.trades if not t.annulled}
        yield from (
            f"trade {each}" for each in standing ^ {(t.id, t.side) for t in market.trades()}
        )
        fills = Counter(
            (e.trade.id, e.trade.side) for e in process.events if e.trade and not e.trade.annulled
        )
        yield from (
            f"fill {each} told {fills[each]} times"
            for each in standing - process.history
            if fills[each] != 1
        )
        told = Counter(
            (e.kind, e.order.id)
            for e in process.events
            if e.order and e.kind in ("accepted", "filled", "cancelled", "cancelled_by_market")
        )
        for (kind, order_id), count in told.items():
            if count > 1 or not self._is_true(kind, self.engine.orders[order_id]):
                yield f"{kind} of {order_id} told {count} times"
        for contract in self.world.contracts:
            for unit in UNITS:
                seen = market.exposure(contract, unit=unit)
                real = net[contract, unit], *(open_mw[contract, unit, side] for side in "CV"), False
                if (seen.net_mw, seen.open_buy_mw, seen.open_sell_mw, seen.stale) != real:
                    yield f"{seen} is {real}"

    def _is_true(self, kind, order):
        if kind in ("cancelled", "cancelled_by_market"):
            # With a list of open orders only, a modification can come and go unseen.
            unseen = not self.world.lists_finished and order.id in {
                o.previous_id for o in self.engine.orders.values()
            }
            replaced = order.id in {
                o.previous_id for o in self.engine.orders.values() if self._stage(o) != "rejected"
            }
            return unseen or (not replaced and self._may_be_called(order, "cancelled"))
        return kind != "filled" or order.action == "FEXE"

    def _of_ledger(self, ledger):
        yield from (f"the ledger awaits {each}" for each in ledger.unsettled.values())
        net, _ = self._totals()
        hidden = sum(record.hidden_id for record in ledger.tx.scan("order", Record).values())
        matched = {trade.order_id for trade in self.engine.trades if not trade.annulled}
        for contract in self.world.contracts:
            account = ledger.accounts.contract(contract)
            resting = {
                e.id: mw(e.remaining)
                for e in self._open()
                if (e.contract_id, e.status) == (contract, "ACTI")
            }
            if {
                id: each.quantity_mw for id, each in account.resting.items()
            } != resting or account.pending:
                yield f"the ledger has {account.resting} {account.pending} for {resting}"
            for unit in UNITS:
                ids = {
                    e.id
                    for e in self.engine.orders.values()
                    if (e.contract_id, e.unit) == (contract, unit)
                }
                tally, sold = account.tally(unit), account.net_sold_mw.get(unit, 0)
                if (tally.matched, tally.pending, -sold) != (
                    len(ids & matched),
                    0,
                    net[contract, unit],
                ):
                    yield f"the ledger has {tally} and {sold} sold for {unit} on {contract}"
                by_hand = {
                    id for id in ids if not ledger.get(id) and not self.engine.orders[id].reference
                }
                if not len(ids - by_hand) <= tally.sent <= len(ids) + hidden:
                    yield f"the ledger has {tally} for {len(ids)} ids of {unit} on {contract}"

    def _of_journal(self, entries):
        by_kind, orders = defaultdict(Counter), self.engine.orders.values()
        placed = {each.reference for each in orders if self._stage(each) != "rejected"}
        for entry in entries:
            detail, kind = entry.detail, entry.outcome
            if detail["trade_id"]:
                by_kind["annulled" if kind == "trade_annulled" else "fill"][
                    detail["trade_id"], detail["side"]
                ] += 1
            if order := self.engine.orders.get(detail["order_id"]):
                by_kind["opens" if detail["opens"] else kind][order.id] += 1
                if not self._is_true(kind, order):
                    yield f"the journal says {kind} of {order.id}"
            elif kind in _GONE and detail["action"] != "activate" and detail["reference"] in placed:
                chain = [each for each in orders if each.reference == detail["reference"]]
                if not self._came_and_went(kind, chain):
                    yield f"the journal says {kind} of {detail['reference']}"
        trades = [(t.id, _SIDES[t.side], t.annulled) for t in self.engine.trades]
        wanted = {
            "fill": Counter(each[:2] for each in trades),
            "annulled": Counter(each[:2] for each in trades if each[2]),
        }
        if self.world.lists_finished:
            wanted["opens"] = Counter(self.engine.orders.keys())
        for kind, counts in wanted.items():
            if by_kind[kind] != counts:
                yield f"the journal's {kind}: +{by_kind[kind] - counts} -{counts - by_kind[kind]}"
        ends = by_kind["cancelled"] + by_kind["cancelled_by_market"] + by_kind["filled"]
        yield from (f"the journal ends {id} twice" for id, count in ends.items() if count > 1)
        for order in self.engine.orders.values() if self.world.lists_finished else ():
            if self._is_true("cancelled", order) and order.action != "FEXE" and not ends[order.id]:
                yield f"the journal lacks the end of {order.id}"
