import pytest

from omie_client.governor import Purpose, Request
from omie_client.governor.rate_limiter import MinimumTime, RateLimitSlot
from omie_client.governor.rules import back_off
from omie_client.store import Store


@pytest.mark.parametrize(
    ("purpose", "age_seconds", "seconds"),
    [(Purpose.WRITE, 600, 160), (Purpose.CANCEL, 0, 5), (Purpose.CANCEL, 600, 1)],
)
async def test_refusals_slow_an_orders_cancellation_little_and_not_for_long(
    tmp_path, purpose, age_seconds, seconds
):
    def slowed(tx):
        key, request = RateLimitSlot(tx, "key"), Request("mic", "AnyType", purpose)
        key.state.struck, key.state.strikes = tx.ticks - age_seconds, 6
        unrefreshed = back_off.awaits_refresh(tx, key, request)
        return back_off.slowed(tx, MinimumTime(1, 0), key, request, unrefreshed=unrefreshed)

    store = Store(tmp_path / "store.sqlite", "A@test")
    assert max(await store.write(slowed)) == seconds
    await store.close()
