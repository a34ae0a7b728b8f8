"""A made-up day of quarter-hourly curves, read beside pandas."""

import gc
import random
import tempfile
import time
from pathlib import Path
from statistics import median

from bench.figures import Line, at_most, ms, verify
from bench.processes import in_turns

_HEAD = (
    "OMIE - Mercado de electricidad;Fecha Emisión :30/09/2025 - 13:54;;01/10/2025;Mercado diario;",
    "",
    "Periodo;Fecha;Pais;Unidad;Tipo Oferta;Potencia Compra/Venta;Precio Compra/Venta;"
    "Ofertada (O)/Casada (C);Tipología de Oferta;",
)
_SPANISH = str.maketrans(",.", ".,")


def curve(venue, sized):
    import pandas

    from omie_client.formats.published import read_file

    lines = list(_lines(sized(4600)))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "curva_pbc_uof_20251001.1")
        path.write_bytes("\r\n".join((*_HEAD, *lines, ";" * 9)).encode("latin-1"))
        work = f"Read {path.stat().st_size / 1e6:.0f} MB of curves"
        options = {"sep": ";", "skiprows": 2, "decimal": ",", "thousands": "."}
        readers = {
            "table": lambda: read_file(path),
            "rows": lambda: read_file(path).tuples,
            "pandas": lambda: pandas.read_csv(path, encoding="latin-1", **options)[:-1],
        }
        seconds = {name: [] for name in readers}
        for name in in_turns(list(readers), 7):
            gc.collect()
            began = time.process_time()
            result = readers[name]()
            seconds[name].append(time.process_time() - began)
            verify(len(result) == len(lines), "rows are missing")
            del result
    table, rows, peer = map(median, seconds.values())
    yield at_most(work, f"{ms(table)} of CPU, pandas.read_csv {ms(peer)}", table / peer, 2)
    yield Line("The same, and make a tuple of every row", f"{ms(rows)}: {rows / peer:.2f}x")


def _lines(per_period):
    chance = random.Random(1)
    for quarter in range(96):
        for step in range(per_period):
            price = chance.choice([0, 0, 1500, chance.uniform(-50, 300), chance.uniform(0, 150)])
            amounts = f"{chance.expovariate(1 / 60) + 0.1:,.1f};{price:,.2f}".translate(_SPANISH)
            period, unit = f"H{quarter // 4 + 1}Q{quarter % 4 + 1}", chance.randrange(2500)
            side, status = "CV"[step > per_period // 4], "OC"[step % 3 == 0]
            yield f"{period};01/10/2025;MI;UNIT{unit:03};{side};{amounts};{status};S;"
