from datetime import UTC, datetime

import pytest

from omie_client.errors import InvalidInput
from omie_client.sandbox.clock import MarketClock, MovableClock


@pytest.mark.parametrize("clock", [MarketClock, MovableClock])
@pytest.mark.parametrize("year", [1, 9999])
def test_a_clock_cannot_be_set_outside_the_calendar(clock, year):
    with pytest.raises(InvalidInput, match="outside the calendar"):
        clock().set(datetime(year, 12, 31, 23, tzinfo=UTC))
