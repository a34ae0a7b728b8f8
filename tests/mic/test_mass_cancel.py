"""`halt(cancel=True)` while other things fail."""

import pytest

from omie_client.client import Omie
from omie_client.errors import OutcomeUnknown, StoreError
from omie_client.governor import Purpose, Request
from omie_client.governor.orders import admission
from support.clients import settings_for
from support.ledger import intent
from support.markets import asked, resting


async def test_halt_cancels_with_nothing_but_the_list_of_orders(
    sandbox, market, contract, tmp_path
):
    order = await resting(market, contract)
    for type in ("UserInfo", "MarketInfo", "TradeList", "MinimumTimeList"):
        sandbox.faults.raw_reply(b"{}", api="mic", match=type, times=100)
    (profile := tmp_path / "profile.toml").write_text('broadcast.queue = "held-by-a-bot"')
    async with Omie(settings_for(sandbox, 1, mic_profile=profile, mic_poll_seconds=0.1)) as omie:
        (swept,) = await omie.halt(cancel=True)
        assert await omie.in_doubt() == []
    assert (swept.id, swept.stage) == (order.id, "cancelled")
    assert sandbox.mic.orders(open_only=True) == []


async def test_halt_without_the_store_cancels_and_says_that_it_did_not_halt(
    sandbox, market, contract, tmp_path
):
    await resting(market, contract)
    await market.close()
    sandbox.limits.set_mic_minimum_time("OrderList", 1.2)
    (blocker := tmp_path / "down").touch()
    async with Omie(settings_for(sandbox, 1, store=blocker / "store.sqlite")) as omie:
        with pytest.raises(StoreError, match=r"not halted.*orders were cancelled"):
            await omie.halt(cancel=True)
    assert sandbox.mic.orders(open_only=True) == []
    assert (asked(sandbox, "CancelOrder"), sandbox.referee.infringements) == (1, [])


async def test_halt_waits_only_so_long_for_another_process(sandbox, market, contract):
    await resting(market, contract)
    governor, stuck = market._channel.governor, intent(contract=contract, price=30)
    request = Request("mic", "NewOrder", Purpose.WRITE)
    view = market._cache.view([stuck.order])
    patience = {"mic_ack_timeout_seconds": 0.3, "mic_doubt_seconds": 0.1}

    async def halt_meanwhile(turn):
        async with Omie(settings_for(sandbox, 1, **patience)) as omie:
            await omie.halt(cancel=True)

    def admit(tx):
        admission.admit(tx, governor.settings, request, [stuck], view)

    with pytest.raises(OutcomeUnknown, match=r"is halted.*may still reach") as doubt:
        await governor.perform(request, halt_meanwhile, admit=admit)
    assert doubt.value.references == (stuck.reference,)
    assert sandbox.mic.orders(open_only=True) == []
