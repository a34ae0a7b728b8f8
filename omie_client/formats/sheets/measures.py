"""What a sheet's amounts are measured in, and the exact way from there to MW and EUR/MWh."""

import re

from omie_client.formats.problems import quoted
from omie_client.formats.sheets.header import Column

_POWER = {"mw": 0, "kw": -3, "gw": 3}
_PRICE = {"eurmwh": 0, "eur": 0, "mwh": 0, "eurkwh": 3, "ceurkwh": 1}
_IN_TITLE = {
    "quantity_mw": re.compile(r"(?i)(?<![/0-9])(?<![0-9] )\b[kg]wh?\b"),
    "price_eur_mwh": re.compile(r"(?i)/ ?kwh\b"),
}


def power_of_ten(column: Column, measure: str, title: str, *, hourly: bool) -> int:
    """The shift that takes the column's numbers to MW or EUR/MWh. `title` is the text above it."""
    if not measure and (named := _IN_TITLE[column.role].search(title)):
        raise ValueError(
            f"it names no unit, and the title speaks of {quoted(named[0].strip('/ '))}. "
            "Put the column's unit in its header."
        )
    if column.role == "price_eur_mwh":
        measure = re.sub(r"euros?", "eur", measure or "eurmwh")
        measure = re.sub(r"^(centimos|cents?|cts?)(eur)?", "ceur", measure)
        if measure not in _PRICE:
            raise ValueError("prices must be in EUR/MWh, EUR/kWh or c€/kWh.")
        return _PRICE[measure]
    measure = measure or ("mwh" if column.word in ("energy", "energia") else "mw")
    if measure.removesuffix("h") not in _POWER:
        raise ValueError("quantities must be in MW, kW or GW.")
    if measure.endswith("h") and not hourly:
        raise ValueError(
            "this is energy, and offers are power: in a quarter-hour, 1 MWh is 4 MW. If the "
            "numbers are MW already, say so in the header; if not, multiply them by 4 as well."
        )
    return _POWER[measure.removesuffix("h")]
