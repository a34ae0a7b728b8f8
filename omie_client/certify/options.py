"""What the user chooses about a rehearsal."""

import math
from dataclasses import dataclass
from typing import Literal

from omie_client.errors import InvalidInput
from omie_client.sandbox.limits import ActionRate

API_NAMES = {"ws": "SOAP", "mic": "MIC"}


@dataclass(frozen=True, slots=True)
class Options:
    """With no `api`, both are judged and the bot may use either. No `scenarios` means all."""

    api: Literal["soap", "mic", "both"] | None = None
    scenarios: tuple[str, ...] = ()
    seconds: float = 15.0
    start_seconds: float = 30.0
    jobs: int = 1
    action_rate: ActionRate | None = None
    poras_percent: float | None = None
    broadcasts: bool = True
    """Whether the bot's profile names their source."""

    def __post_init__(self) -> None:
        spans = {"--seconds": self.seconds, "--start-seconds": self.start_seconds}
        for flag, seconds in spans.items():
            if not 0 < seconds <= 3600:
                raise InvalidInput(f"{flag} is {seconds:g}. Give more than 0, and at most 3600.")
        if self.jobs < 1:
            raise InvalidInput(f"--jobs is {self.jobs}. Give 1 or more.")
        if self.poras_percent is not None and not 0 <= self.poras_percent <= 100:
            raise InvalidInput(f"--poras is {self.poras_percent:g}. Give 0 to 100.")
        if (rate := self.action_rate) and not (rate.actions > 0 and 0 < rate.seconds < math.inf):
            raise InvalidInput("--mra needs at least 1 action, in more than 0 seconds.")

    @property
    def apis(self) -> tuple[str, ...]:
        """The referee's names for the APIs that are judged."""
        return {"soap": ("ws",), "mic": ("mic",)}.get(self.api or "both", ("ws", "mic"))
