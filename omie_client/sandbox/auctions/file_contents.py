"""A session's results, in the layouts of OMIE's published files."""

from datetime import date, datetime

from omie_client.market.calendar import Session
from omie_client.sandbox.auctions.results import Results


def make(
    results: Results, pattern: str, session: Session, day: date, version: int, now: datetime
) -> bytes:
    if pattern.startswith("marginal"):
        rows = [f"{p.period};{p.price_pt};{p.price_es}" for p in results.prices(session, day)]
    else:
        units = (results.cumulative if pattern == "phf" else results.cleared)(session, day)
        lead = f"{session.number};" if session.number else ""
        tail = {"pdbc": "0;1;1", "pdbf": ";1;1", "pdvd": "1"}.get(pattern, "0;1")
        rows = [
            f"{period};{lead}{unit};{power};{tail}"
            for unit, powers in sorted(units.items())
            for period, power in powers.items()
        ]
    lines = [f"{pattern.upper()};"]
    if pattern == "pdvd":
        lines.append(f"{now:%Y;%m;%d;%H;%M};{version};")
    lines += (f"{day:%Y;%m;%d};{row};" for row in rows)
    return "\r\n".join([*lines, "*", ""]).encode("latin-1")
