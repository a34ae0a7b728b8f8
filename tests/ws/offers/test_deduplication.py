import asyncio
import sqlite3
from contextlib import closing

import pytest

from omie_client import HeldBack, Omie, OutcomeUnknown, Rejected
from omie_client.sandbox import Sandbox
from support.clients import settings_for, until
from support.offers import DAY, IDA, MD, file_sizes, garble, offer, prices, statuses

A, B = offer(50), offer(60)


async def submit(omie, *offers, auction=MD, **options):
    return statuses(await omie.ws.submit_offers(offers, **auction, **options))


async def test_offer_that_stands_is_skipped(omie, sandbox):
    first = await omie.ws.submit_offers(A, **MD)
    again = await omie.ws.submit_offers(offer("50.00", quantity=10.0), **MD)
    assert statuses(first) + statuses(again) == ["accepted", "unchanged"]
    (standing,) = sandbox.auctions.standing()
    assert again.results[0].transaction == first.results[0].transaction == (standing.code, 0)
    assert file_sizes(sandbox) == [1]


async def test_offer_restored_after_a_change_is_sent_again_and_counts_as_a_repeat(omie, sandbox):
    assert [await submit(omie, each) for each in (A, B)] == [["accepted"]] * 2
    receipt = await omie.ws.submit_offers(A, **MD)
    assert prices(sandbox) == {"UNIT1": 50}
    judged = sandbox.referee.poras()["MD", DAY]
    assert (receipt.poras.repeated, receipt.poras.sent) == (1, 3)
    assert (judged.numerator, judged.denominator) == (1, 3)


async def test_offer_is_skipped_after_a_rejected_change(omie, sandbox):
    await submit(omie, A)
    sandbox.auctions.reject_unit("UNIT1")
    with pytest.raises(Rejected):
        await submit(omie, B)
    assert await submit(omie, A) == ["unchanged"]
    assert prices(sandbox) == {"UNIT1": 50}


async def test_cancelled_offer_is_sent_again(omie, sandbox):
    await submit(omie, A)
    await omie.ws.cancel_offers(A, **MD)
    assert await submit(omie, A) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": 50}


@pytest.mark.parametrize("following", [A, B])
@pytest.mark.parametrize("processed", [False, True])
async def test_any_offer_is_sent_after_an_unknown_outcome(omie, sandbox, following, processed):
    await submit(omie, A)
    garble(sandbox, processed=processed, match="AltaOfertasMD")
    with pytest.raises(OutcomeUnknown):
        await submit(omie, B)
    assert await submit(omie, following) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": following.steps[0].price_eur_mwh}


async def test_offer_is_sent_again_after_a_dead_process_changed_it_and_a_rejection(
    sandbox, clock, tmp_path
):
    doomed_store, store = tmp_path / "doomed.sqlite", tmp_path / "store.sqlite"
    # The survivor is already running, so no read-back at its start can help it.
    async with Omie(settings_for(sandbox, store=store), clock=clock) as survivor:
        assert await survivor.in_doubt() == []
        async with Omie(settings_for(sandbox, store=doomed_store), clock=clock) as doomed:
            await submit(doomed, A)
            sandbox.faults.slow_reply(10, match="AltaOfertasMD")
            sending = asyncio.create_task(submit(doomed, B))
            await until(lambda: prices(sandbox) == {"UNIT1": 60})
            # The survivor gets the store as a death at this moment leaves it.
            with (
                closing(sqlite3.connect(doomed_store)) as source,
                closing(sqlite3.connect(store)) as target,
            ):
                source.backup(target)
            clock.advance(15)
            await sending
        assert len(await survivor.in_doubt()) == 1
        sandbox.auctions.reject_unit("UNIT1")
        with pytest.raises(Rejected):
            await submit(survivor, offer(70))
        sandbox.auctions.accept_unit("UNIT1")
        assert await submit(survivor, A) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": 50}


async def test_rejection_after_an_unknown_outcome_does_not_end_the_doubt(omie, sandbox):
    await submit(omie, A)
    garble(sandbox, processed=True, match="AltaOfertasMD")
    with pytest.raises(OutcomeUnknown):
        await submit(omie, B)
    with pytest.raises(Rejected):
        await submit(omie, offer(9000), override=["price-limits"])
    assert await submit(omie, A) == ["accepted"]


@pytest.mark.parametrize("auction", [MD, IDA])
async def test_offer_is_sent_again_after_the_units_other_side(omie, sandbox, auction):
    for each in (A, offer(side="buy"), A):
        assert await submit(omie, each, auction=auction) == ["accepted"]
    assert [standing.side for standing in sandbox.auctions.standing()] == ["sell"]


async def test_offer_accepted_on_one_system_is_sent_to_another(omie, sandbox, clock, tmp_path):
    await submit(omie, A)
    with Sandbox(tmp_path / "other", clock=clock) as other:
        async with Omie(settings_for(other, store=omie.settings.store), clock=clock) as there:
            assert await submit(there, A) == ["accepted"]
        assert prices(other) == {"UNIT1": 50}


async def test_sessions_days_and_numbers_do_not_hide_each_other(omie, sandbox):
    auctions = [MD, IDA, {**IDA, "session": "IDA2"}, {**MD, "day": "2026-11-13"}]
    for auction in auctions:
        assert await submit(omie, A, auction=auction) == ["accepted"]
    assert await submit(omie, A, offer(number=2), auction=IDA) == ["unchanged", "accepted"]
    assert len(sandbox.auctions.standing()) == 5


@pytest.mark.parametrize("way_out", ["force", "expiry"])
async def test_rejected_offer_is_held_back_with_its_reason(omie, sandbox, clock, way_out):
    sandbox.auctions.reject_unit("UNIT1", text="Sin garantías.")
    with pytest.raises(Rejected, match="Sin garantías"):
        await submit(omie, A)
    sandbox.auctions.accept_unit("UNIT1")
    with pytest.raises(HeldBack, match="Sin garantías") as held:
        await submit(omie, A, offer(unit="OTHER"))
    assert statuses(held.value.receipt) == ["held_back", "accepted"]
    assert held.value.rule == "rejected-before"
    if way_out == "expiry":
        clock.advance((held.value.retry_at - clock.now()).total_seconds() + 1)
    assert await submit(omie, A, force=way_out == "force") == ["accepted"]
    assert [await submit(omie, each) for each in (B, A)] == [["accepted"]] * 2


async def test_force_restores_an_offer_withdrawn_on_the_web_page(omie, sandbox):
    await submit(omie, A)
    sandbox.auctions.withdraw("MD", DAY, "UNIT1")
    assert await submit(omie, A, force=True) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": 50}


async def test_poras_above_its_limit_warns_and_never_holds_back(sandbox, clock):
    async with Omie(settings_for(sandbox, poras_limit_percent=50), clock=clock) as omie:
        receipts = [await omie.ws.submit_offers(A, **MD, force=True) for _ in range(3)]
    assert [len(receipt.warnings) for receipt in receipts] == [0, 0, 1]
    assert "66.67 %" in receipts[2].warnings[0]
    assert file_sizes(sandbox) == [1, 1, 1]


async def test_dry_run_tells_what_would_go_and_the_poras_that_follows(omie, sandbox):
    await submit(omie, *(offer(50, unit) for unit in "ABC"))
    await submit(omie, offer(60, "C"))
    wanted = [offer(50, "A"), offer(70, "B"), offer(50, "C"), offer(50, "D")]
    dry = await omie.ws.submit_offers(wanted, **MD, dry_run=True)
    assert statuses(dry) == ["unchanged", "changed", "changed", "new"]
    forced = await submit(omie, *wanted, dry_run=True, force=True)
    assert forced == ["repeated", "changed", "changed", "new"]
    assert file_sizes(sandbox) == [3, 1]
    real = await omie.ws.submit_offers(wanted, **MD)
    assert dry.poras == real.poras
    assert (real.poras.repeated, real.poras.sent) == (1, 7)
