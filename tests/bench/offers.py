"""Day-ahead offers: preparing a hundred, and submitting a whole market day twice."""

import time
from statistics import median

from lxml import etree

from bench import jobs
from bench.figures import Cost, Line, at_least, at_most, ms, verify
from bench.processes import Process, in_turns, started
from bench.sides import Peer, Sdk

ROUNDS = 9
DAY_ROUNDS = 3


class Governed(Sdk):
    async def open(self):
        await super().open()
        await self.omie.ws.server_time()
        self.wire_seconds = 0.0
        transport = self.omie.ws._soap._transports[-1]
        exchange = transport.exchange

        async def timed(*arguments):
            began = time.perf_counter()
            try:
                return await exchange(*arguments)
            finally:
                self.wire_seconds += time.perf_counter() - began

        transport.exchange = timed

    async def prepare(self, count, seed):
        """A whole submission, journal and receipt included, less its HTTP exchanges."""
        self.wire_seconds = 0.0
        cost = await self._submit(jobs.offers(count, seed), jobs.DAY, "accepted")
        cost.seconds -= self.wire_seconds
        return cost

    async def submit_day(self, copies, share, status):
        offers = jobs.real_day(copies, share)
        cost = await self._submit(offers, jobs.REAL_DAY, status)
        return cost, len(offers), sum(len(offer.steps) for offer in offers)

    async def _submit(self, offers, day, status):
        with Cost() as cost:
            receipt = await self.omie.ws.submit_offers(offers, session="MD", day=day)
        verify([each.status for each in receipt] == [status] * len(offers), f"not all {status}")
        return cost


class Zeep(Peer):
    def open(self):
        self.client, self.service = self.zeep()

    def prepare(self, count, seed):
        curves = jobs.curves(count, seed)
        message = {
            "IdMensaje": {"v": str(seed)},
            "IdRemitente": {"v": self.env["OMIE_AGENT"]},
            "Oferta": [_offer(unit, steps) for unit, steps in curves.items()],
        }
        with Cost() as cost:
            envelope = self.client.create_message(self.service, "ServicioAltaOfertasMD", message)
            content = etree.tostring(envelope)
        verify(content.count(b"Blq num=") == sum(map(len, curves.values())), "steps are missing")
        return cost


def _offer(unit, steps):
    blocks = [
        {"num": 1, "Per": {"v": period}, "Ctn": {"v": quantity}, "Prc": {"v": price}}
        for period, quantity, price in steps
    ]
    return {
        "IdOferta": {"v": unit},
        "IdUnidad": {"v": unit},
        "Validez": {"TipoMercado": {"v": "MD"}, "Sesion": {"fecha": jobs.DAY}},
        "ClaseOferta": {"v": "V"},
        "UniPotencia": {"v": "MW"},
        "UniPrecio": {"v": "EURO/MWh"},
        "Detalle": {"Dia": {"v": jobs.DAY}, "Resolucion": {"v": "PT15M"}, "Blq": blocks},
    }


def build(venue, sized):
    count = sized(100)
    with started([Governed, Zeep], venue.open()) as sides:
        seconds = {side: [] for side in sides}
        for side in sides:
            side.open()
        for side in in_turns(sides, 1 + ROUNDS):
            seconds[side].append(side.prepare(count, len(seconds[side])).seconds)
    verify(venue.offers_received() == (1 + ROUNDS) * count, "offers are missing")
    verify(not venue.infringements(), "a file infringed")
    ours, zeep = (median(each[1:]) for each in seconds.values())
    figures = f"SDK {ms(ours)}, zeep serialising alone {ms(zeep)}"
    yield at_least(f"prepare {count} offers, speed", figures, zeep / ours, 2)


def submit_twice(venue, copies, share):
    """Both costs, how many offers there are, and how many files the second time sent."""
    with Process(Governed, venue.open()) as sdk:
        sdk.open()
        first, count, steps = sdk.submit_day(copies, share, "accepted")
        files = venue.offer_files()
        second, *_ = sdk.submit_day(copies, share, "unchanged")
    verify(venue.standing_steps(jobs.REAL_DAY) == steps, "steps are missing")
    verify(not venue.infringements(), "a file infringed")
    return first, second, count, venue.offer_files() - files


def resubmit(venue, sized):
    rounds = [submit_twice(venue, 1, sized(1000) / 1000) for _ in range(DAY_ROUNDS)]
    firsts, seconds, counts, files = zip(*rounds, strict=True)
    first, second = (median(cost.seconds for cost in costs) for costs in (firsts, seconds))
    work = f"a real day of {counts[0]:,} offers, again"
    yield at_most(work, f"{ms(second)}, after {ms(first)} the first time", second / first, 0.25)
    yield Line(work, f"{sum(files)} files sent", "none", not any(files))
