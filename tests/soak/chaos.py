"""Everything that goes wrong: some of it by seeded chance, the rest on a seeded timetable."""

import contextlib
import random
import time
from datetime import timedelta
from functools import partial

from omie_client.errors import OmieError
from soak import mishaps, plan

_OUTAGE_SECONDS = 2.0
_LANE = ("AltaOfertasMD", "AltaOfertasMI", "AnulacionOfertasMD", "AnulacionOfertasMIUnidad")


def set_limits(sandbox):
    for code, seconds in plan.QUERY_SECONDS.items():
        sandbox.limits.set_minimum_time(code, *seconds)
    for name in ("OrderList", "TradeList", "MarketInfo", "MinimumTimeList"):
        sandbox.limits.set_mic_minimum_time(name, plan.LIST_SECONDS)
    sandbox.limits.offers_per_file = plan.OFFERS_PER_FILE
    sandbox.clock.skew(plan.SKEW_SECONDS)
    # Published from the start. Only a client that follows the server's clock keeps out of them.
    for seconds in range(15, 1800, 100):
        start = sandbox.clock.local() + timedelta(seconds=seconds)
        end = start + timedelta(seconds=8)
        sandbox.limits.add_exclusion(plan.EXCLUDED_QUERY, start.time(), end.time())


def arm_faults(faults, stall_probability):
    faults.jitter(0.04)
    gateway_errors = [
        partial(faults.http_error, 503),
        partial(faults.http_error, 504, processed=True),
    ]
    silences = [faults.lose_reply, faults.cut_before, faults.cut_after]
    for arm in (*silences, *gateway_errors):
        for operation in _LANE:
            arm(match=operation, probability=stall_probability / 5)
        arm(match="EjecucionConsultaEncolumnada", probability=0.008)
    faults.slow_reply(plan.SLOW_SECONDS, probability=0.01)
    faults.slow_reply(plan.SLOW_SECONDS, api="mic", probability=0.005)
    faults.lose_reply(api="mic", probability=0.005)
    # A cut drops every connection of a certificate, which is half the fleet.
    faults.cut_before(api="mic", probability=0.001)
    faults.cut_after(api="mic", probability=0.001)
    faults.http_error(503, api="mic", match="login", probability=0.05)


class Chaos:
    """Each mishap is due once a share of the calls has been made."""

    def __init__(self, the_plan, sandbox, fleet, postgres):
        self._sandbox, self._fleet, self._postgres = sandbox, fleet, postgres
        self._chance = chance = random.Random(the_plan.seed)
        self.outages = []
        due = [(chance.uniform(0.05, 0.95), self._kill) for _ in range(the_plan.kills)]
        due += [
            (chance.uniform(0.05, 0.95), partial(self._tell, name))
            for name in mishaps.NAMES * the_plan.mishaps
        ]
        for change in self._changes():
            at = chance.uniform(0.1, 0.7)
            due += [(at, partial(change, True)), (at + 0.2, partial(change, False))]
        due += [(share / 10, self._drift) for share in range(1, 10)]
        due += [(chance.random(), self._trade) for _ in range(the_plan.calls // 40)]
        if postgres:
            due.append((chance.uniform(0.4, 0.6), self._restart_postgres))
        self._due = sorted(due, key=lambda each: each[0])

    @property
    def spent(self):
        return not self._due

    def advance(self, share):
        while self._due and self._due[0][0] <= share:
            self._due.pop(0)[1]()

    def _changes(self):
        limits = self._sandbox.limits

        def query(code, tighter):
            seconds = plan.QUERY_SECONDS[code]
            limits.set_minimum_time(code, *(each + 0.4 * tighter for each in seconds))

        def message(name, usual, tighter):
            limits.set_mic_minimum_time(name, usual + 0.2 * tighter)

        def file_size(tighter):
            limits.offers_per_file = plan.OFFERS_PER_FILE - 2 * tighter

        messages = [
            partial(message, name, limits.mic_minimum_time(name))
            for name in ("NewOrder", "ContractInfo")
        ]
        return [partial(query, 5202), partial(query, 5603), *messages, file_size]

    def _kill(self):
        """Half the victims have waited longest for some key, and so most likely hold it."""
        workers, chance = self._fleet.workers, self._chance
        place = chance.choice(list(workers))
        key = chance.choice(["lane", "5202", "5603", "0/NewOrder", "1/CancelOrder"] + [None] * 5)
        waiting = [(since, n) for n, w in workers.items() if (since := w.waiting_since(key))]
        self._fleet.replace_worker(min(waiting)[1] if waiting else place)

    def _tell(self, mishap):
        self._chance.choice(list(self._fleet.workers.values())).tell(mishap)

    def _drift(self):
        self._sandbox.clock.skew(plan.SKEW_SECONDS + self._chance.uniform(-1, 1))

    def _trade(self):
        if orders := self._sandbox.mic.orders(open_only=True):
            with contextlib.suppress(OmieError):  # It has just been cancelled.
                self._sandbox.mic.hit(self._chance.choice(orders).order_id, quantity_mw=1)

    def _restart_postgres(self):
        began = time.monotonic()
        self._postgres.stop("immediate")
        time.sleep(_OUTAGE_SECONDS)
        self._postgres.start()
        self.outages.append((began, time.monotonic()))
