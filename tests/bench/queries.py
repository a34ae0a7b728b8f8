"""A large table, from the call to typed values."""

import hashlib
import tempfile
from datetime import date
from decimal import Decimal
from pathlib import Path
from statistics import median

import httpx
from lxml import etree

from bench import jobs
from bench.figures import Cost, at_least, at_most, ms, verify
from bench.processes import in_turns, started
from bench.sides import SOAP_HEADERS, Peer, Sdk
from support import raw_soap

ROUNDS = 5
_READERS = {
    f"{{{raw_soap.OMIE}}}{kind}": read
    for kind, read in {"Num": Decimal, "Fec": date.fromisoformat, "Txt": str}.items()
}


def check(rows, cells):
    same = all(tuple(a) == b for a, b in zip(rows, jobs.table(cells), strict=True))
    verify(same, "the table has other values")


class Governed(Sdk):
    async def query(self, code, cells):
        with Cost() as cost:
            table = await self.omie.ws.query(code, force=True)
        check(table.tuples, cells)
        return cost

    async def download(self, code, digest):
        with tempfile.TemporaryDirectory() as folder:
            with Cost() as cost:
                await (await self.omie.ws.query(code, force=True)).attachment.save(
                    Path(folder, "file")
                )
            with Path(folder, "file").open("rb") as file:
                saved = hashlib.file_digest(file, "sha256").hexdigest()
        verify(saved == digest, "the file has other bytes")
        return cost


class Zeep(Peer):
    def open(self):
        _, self.service = self.zeep()

    def query(self, code, cells):
        with Cost() as cost:
            reply = self.service.ServicioEjecucionConsultaEncolumnada(
                {"CodConsulta": {"v": code}, "Parametros": {"_value_1": []}}
            )
        rows = reply.Fila
        check(([cell.v for one in row._value_1 for cell in one.values()] for row in rows), cells)
        return cost


class Lxml(Peer):
    def open(self):
        self.http = self.stack.enter_context(httpx.Client(verify=self.tls(), trust_env=False))

    def query(self, code, cells):
        with Cost() as cost:
            rows = self._rows(code)
        check(rows, cells)
        return cost

    def _rows(self, code):
        content = raw_soap.envelope("EjecucionConsultaEncolumnada", raw_soap.query(code))
        reply = self.http.post(self.env["OMIE_WS_URL"], content=content, headers=SOAP_HEADERS)
        return [
            [_READERS[cell.tag](cell.get("v")) for cell in row]
            for row in etree.fromstring(reply.content).iter(f"{{{raw_soap.OMIE}}}Fila")
        ]


def run(venue, sized):
    env, cells = venue.open(), sized(100_000)
    venue.add_table(jobs.TABLE, cells)
    with started([Governed, Zeep, Lxml], env) as sides:
        seconds = {side: [] for side in sides}
        for side in sides:
            side.open()
        for side in in_turns(sides, 1 + ROUNDS):
            seconds[side].append(side.query(jobs.TABLE, cells).seconds)
    arrivals = venue.arrivals(jobs.TABLE)
    verify(len(arrivals) == len(sides) * (1 + ROUNDS), "a table came from memory")
    ours, zeep, lxml = (median(each[1:]) for each in seconds.values())
    work = f"a query of {cells:,} cells"
    yield at_least(f"{work}, speed", f"SDK {ms(ours)}, zeep {ms(zeep)}", zeep / ours, 6)
    yield at_most(f"{work}, time", f"SDK {ms(ours)}, httpx and lxml {ms(lxml)}", ours / lxml, 1.5)
