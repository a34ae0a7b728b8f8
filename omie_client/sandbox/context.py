"""What the auction side and the continuous market of one sandbox share."""

from dataclasses import dataclass
from pathlib import Path

from omie_client.sandbox.clock import MarketClock
from omie_client.sandbox.faults import Faults
from omie_client.sandbox.limits import Limits
from omie_client.sandbox.pki import Pki
from omie_client.sandbox.referee import Referee


@dataclass(frozen=True, slots=True)
class Context:
    directory: Path
    agent: str
    pki: Pki
    clock: MarketClock
    limits: Limits
    faults: Faults
    referee: Referee
