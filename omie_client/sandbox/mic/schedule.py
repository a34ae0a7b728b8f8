"""Which contracts exist, and the state that the clock gives each."""

from datetime import UTC, date, datetime, time, timedelta

from omie_client.market.calendar import MADRID
from omie_client.sandbox.mic.model import Contract, Refusal

_DAY = timedelta(days=1)
_QUARTER = timedelta(minutes=15)
_GATE = timedelta(minutes=60)
_PAUSE = timedelta(minutes=20)
_NEVER = datetime.min.replace(tzinfo=UTC)


def _at(day: date, hour: int, minute: int = 0) -> datetime:
    return datetime.combine(day, time(hour, minute), MADRID).astimezone(UTC)


def _label(moment: datetime) -> str:
    """The hour that autumn repeats is told apart by A and B."""
    local = moment.astimezone(MADRID)
    repeated = local.utcoffset() != local.replace(fold=1 - local.fold).utcoffset()
    return f"{local:%Y%m%d %H:%M}{'AB'[local.fold] if repeated else ''}"


def _contracts_of(day: date) -> list[Contract]:
    midnight = _at(day, 0)
    count = (_at(day + _DAY, 0) - midnight) // _QUARTER
    edges = [midnight + number * _QUARTER for number in range(count + 1)]
    labels = [_label(edge) for edge in edges]
    return [
        Contract(
            id=day.toordinal() * 100 + number,
            name=f"{labels[number]}-{labels[number + 1]}",
            day=day,
            period=number + 1,
            delivery_start=edges[number],
            delivery_end=edges[number + 1],
            trading_start=_NEVER,
            trading_end=edges[number] - _GATE,
        )
        for number in range(count)
    ]


class Schedule:
    """Today's and tomorrow's quarter-hours. Call `changed` after setting an attribute."""

    def __init__(self) -> None:
        self.auction_pauses = False
        self.open_early = True
        self.forced: dict[int, str] = {}
        self._contracts: dict[int, Contract] = {}
        self._days: dict[date, list[Contract]] = {}
        self._today = date.min
        self._steady = (_NEVER, _NEVER)

    def changed(self) -> None:
        self._steady = (_NEVER, _NEVER)

    def find(self, contract_id: int) -> Contract:
        if contract_id not in self._contracts:
            raise Refusal("CONTRACT_NOT_FOUND", f"There is no contract {contract_id}.")
        return self._contracts[contract_id]

    def require_open(self, contract_id: int, zone: str) -> None:
        if (state := self.find(contract_id).state_in(zone)) != "TRADE":
            raise Refusal("CONTRACT_NOT_OPEN", f"Contract {contract_id} is in {state}.")

    def listed(self) -> list[Contract]:
        return self._days[self._today] + self._days[self._today + _DAY]

    def advance(self, now: datetime) -> list[Contract]:
        """Bring the states up to `now`, and return the contracts that changed or are new."""
        if self._steady[0] <= now < self._steady[1]:
            return []
        before = {self._today, self._today + _DAY}
        self._today = now.astimezone(MADRID).date()
        fresh = {self._today, self._today + _DAY} - before
        for day in fresh - self._days.keys():
            self._days[day] = _contracts_of(day)
            self._contracts.update((contract.id, contract) for contract in self._days[day])
        changed, turns = [], [_at(self._today + _DAY, 0)]
        for day, contracts in sorted(self._days.items()):
            opening = _at(day - _DAY, 0) if self.open_early else _at(day - _DAY, 15, 20)
            evening, morning, noon = _at(day - _DAY, 22), _at(day, 10), _at(day, 12)
            turns += [opening, evening, evening + _PAUSE, morning, morning + _PAUSE]
            for contract in contracts:
                turns.append(contract.trading_end)
                auctions = (evening, morning) if contract.delivery_start >= noon else (evening,)
                state = self._state(contract, now, opening, auctions)
                if day in fresh or (state, opening) != (contract.state, contract.trading_start):
                    contract.state, contract.trading_start = state, opening
                    changed.append(contract)
        self._steady = now, min(turn for turn in turns if turn > now)
        return changed

    def _state(
        self, contract: Contract, now: datetime, opening: datetime, auctions: tuple[datetime, ...]
    ) -> str:
        if now >= contract.trading_end:
            return "FIN"
        if contract.id in self.forced:
            return self.forced[contract.id]
        if now < opening:
            return "UPC"
        if self.auction_pauses and any(start <= now < start + _PAUSE for start in auctions):
            return "INT"
        return "TRADE"
