"""The sandbox, in a process of its own, and what its referee and its books say afterwards."""

import contextlib
import gc
import hashlib
import random
import threading

from bench import jobs
from bench.processes import Actor


class Venue(Actor):
    def __init__(self):
        super().__init__()
        self._node = None
        self._row = contextlib.ExitStack()

    async def leave(self):
        self._row.close()
        await super().leave()

    def open(self, mic=False):
        """The variables of a new sandbox and store, without minimum times or processing delay."""
        from omie_client.sandbox import Sandbox
        from omie_client.sandbox.mic import RabbitMqNode

        self._row.close()
        if mic and self._node is None:
            self._node = self.stack.enter_context(RabbitMqNode())
        self.sandbox = self._row.enter_context(Sandbox(broker=self._node if mic else "embedded"))
        self.sandbox.limits.zero_minimum_times()
        self.sandbox.auctions.processing_seconds = 0
        # The sandbox keeps every request, and a pass over them would land in some side's time.
        gc.collect()
        gc.set_threshold(700, 10, 10**6)
        return self.sandbox.env()

    def infringements(self):
        return len(self.sandbox.referee.infringements)

    def add_limited_query(self, code, seconds, jitter_seconds):
        self.sandbox.auctions.queries.add_table(code, {"N": "Num"}, [[1]], parameters={"N": "Num"})
        self.sandbox.limits.set_minimum_time(code, seconds, seconds)
        self.sandbox.faults.jitter(jitter_seconds)

    def arrivals(self, code):
        requests = self.sandbox.referee.requests_for(code)
        return [(request.arrival_seconds, request.outcome) for request in requests]

    def add_table(self, code, cells):
        self.sandbox.auctions.queries.add_table(code, jobs.COLUMNS, jobs.table(cells))
        self.sandbox.limits.set_minimum_time(code, 0)

    def add_attachment(self, code, megabytes):
        """Gives the file's SHA-256."""
        path, chance = self.sandbox.directory / f"{code}.bin", random.Random(code)
        with path.open("w+b") as file:
            for _ in range(megabytes):
                file.write(chance.randbytes(1_000_000))
            file.seek(0)
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        self.sandbox.auctions.queries.add_attachment(code, path.name, path)
        self.sandbox.limits.set_minimum_time(code, 0)
        return digest

    def offers_received(self):
        return len(self.sandbox.auctions.history)

    def offer_files(self):
        return len(self.sandbox.referee.requests_for("AltaOfertasMD"))

    def standing_steps(self, day):
        return sum(len(offer.steps) for offer in self.sandbox.auctions.standing("MD", day))

    def contracts(self):
        """Those that trade for another hour."""
        first = self.sandbox.mic.open_contract()
        found = self.sandbox.mic.contracts("TRADE")
        return [each.contract_id for each in found if each.trading_end >= first.trading_end]

    def cancel_orders(self):
        """Gives how many were resting."""
        mic = self.sandbox.mic
        return sum(mic.cancel(order.order_id) for order in mic.orders(open_only=True))

    def flood(self, count, contract_id, max_backlog):
        self.sandbox.mic.flood(count, contract_id=contract_id, max_backlog=max_backlog).result()

    def book(self, contract_id):
        book = self.sandbox.mic.book(contract_id)
        return book.revision, entries(book)

    def keep_trading(self, contract_id, per_second):
        """A counterparty enters and removes orders until the next `open`."""
        mic, stop = self.sandbox.mic, threading.Event()

        def trade():
            while not stop.wait(2 / per_second):
                mic.cancel(mic.place(contract_id, "sell", quantity_mw=1, price_eur_mwh=99).order_id)

        thread = threading.Thread(target=trade)
        thread.start()
        self._row.callback(thread.join)
        self._row.callback(stop.set)


def entries(book):
    return [
        [(each.order_id, each.price_eur_mwh, each.quantity_mw) for each in side]
        for side in (book.bids, book.asks)
    ]
