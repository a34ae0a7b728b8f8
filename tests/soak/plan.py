"""What the fleet trades, and the limits that it trades under."""

from dataclasses import dataclass

from omie_client import Offer, Step

CERTIFICATES = 2
UNITS = [f"SOAK{n}" for n in range(10)]
SLOTS = [("MD", unit, None) for unit in UNITS] + [
    ("IDA1", unit, number) for unit in UNITS[:5] for number in (1, 2)
]
# Few contents, so that an offer often repeats one that stands, or one that stood before.
PRICES = (10, 20, 30)
CRASH_UNIT, PROBE_UNIT = "CRASH", "PROBE"

QUERY_SECONDS = {5202: (0.2, 0.1), 5603: (0.1, 0.1), 5218: (0.15, 0.05), 5181: (0.05, 0.0)}
EXCLUDED_QUERY = 5181
OFFERS_PER_FILE = 4
LIST_SECONDS = 0.2
SKEW_SECONDS = 47
SLOW_SECONDS = 1.5
LATE_SECONDS = 3

SETTINGS = {
    "OMIE_WS_TIMEOUT_SECONDS": "3",
    "OMIE_WS_LATE_ARRIVAL_SECONDS": str(LATE_SECONDS),
    "OMIE_MIC_TIMEOUT_SECONDS": "3",
    "OMIE_MIC_DOUBT_SECONDS": "2",
    "OMIE_LIMITS_REFRESH_SECONDS": "30",
}


@dataclass(frozen=True)
class Plan:
    store: str
    seed: int = 1
    calls: int = 10_000
    kills: int = 50
    processes: int = 8
    mishaps: int = 10
    """How often a worker forks, copies its store's folder, or breaks its log: each this often."""
    stall_probability: float = 0.01
    """Of each fault that leaves an offer file unanswered, and so closes the lane for 10 s."""


def offer(unit, number, price):
    steps = [Step(period, quantity_mw=5, price_eur_mwh=price) for period in (1, 2)]
    return Offer(unit, "sell", steps, number=number or 1)
