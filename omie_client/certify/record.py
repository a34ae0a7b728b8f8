"""What the server saw in one scenario. The checks read nothing else."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from datetime import date
from typing import Literal

from omie_client.certify.bot import Ending
from omie_client.certify.options import Options
from omie_client.sandbox.mic import VenueOrder, VenueTrade
from omie_client.sandbox.referee import Event, Finding, Ratio, Request


@dataclass(frozen=True, slots=True)
class Evidence:
    """A `breach` fails a check and `kept` passes it. A `remark` does neither."""

    kind: Literal["breach", "kept", "remark"]
    scenario: str
    text: str
    request: int | None = None


@dataclass(frozen=True, slots=True)
class Run:
    """`began` is monotonic. Requests and infringements are those of the chosen APIs."""

    scenario: str
    options: Options
    day: date
    began: float
    seconds: float
    ending: Ending
    requests: list[Request]
    infringements: list[Finding]
    events: list[Event]
    orders: list[VenueOrder]
    trades: list[VenueTrade]
    poras: Mapping[tuple[str, date], Ratio]
    ruc: Mapping[tuple[str, int | str], Ratio]
    rad: Mapping[date, Ratio]
    most_connections: int = 1
    """To the broker, at one time."""

    def where(self, wanted: Callable[[Request], object]) -> list[Request]:
        return [request for request in self.requests if wanted(request)]

    def grouped(
        self, wanted: Callable[[Request], object], by: Callable[[Request], Hashable]
    ) -> list[list[Request]]:
        groups: dict[Hashable, list[Request]] = {}
        for request in self.where(wanted):
            groups.setdefault(by(request), []).append(request)
        return list(groups.values())

    def happened(self, *kinds: str) -> list[Event]:
        return [event for event in self.events if event.kind in kinds]

    def breach(self, text: str, request: Request | None = None) -> Evidence:
        return Evidence("breach", self.scenario, text, request.number if request else None)

    def kept(self, text: str) -> Evidence:
        return Evidence("kept", self.scenario, text)

    def remark(self, text: str, request: Request | None = None) -> Evidence:
        return Evidence("remark", self.scenario, text, request.number if request else None)


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
