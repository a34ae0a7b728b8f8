import random

from omie_client import Omie
from omie_client.ws.offers import OffersFailed
from support.clients import settings_for
from support.offers import DAY, IDA, MD, garble, offer


async def test_whatever_is_called_standing_does_stand(sandbox, clock, store_location):
    seed, auction = (2, IDA) if isinstance(store_location, str) else (1, MD)
    chance, skipped = random.Random(seed), 0
    sandbox.auctions.processing_seconds = 0
    settings = settings_for(
        sandbox, store=store_location, max_offers_per_file=2, rejection_hold_seconds=0
    )
    async with Omie(settings, clock=clock) as omie:
        for _ in range(45):
            units = chance.sample("ABC", chance.randint(1, 3))
            wanted = [offer(chance.choice((50, 50, 60)), unit) for unit in units]
            if chance.random() < 0.2:
                garble(sandbox, processed=True)
            if chance.random() < 0.2:
                sandbox.auctions.reject_unit("A")
            try:
                if (action := chance.random()) < 0.1:
                    await omie.ws.cancel_offers(wanted, **auction)
                elif action < 0.15:
                    await omie.ws.cancel_all_offers(**auction)
                receipt = await omie.ws.submit_offers(wanted, **auction)
            except OffersFailed as failure:
                receipt = failure.receipt
            sandbox.faults.clear()
            sandbox.auctions.accept_unit("A")

            standing = {each.unit: each for each in sandbox.auctions.standing()}
            for result in receipt:
                if result.status in ("accepted", "unchanged"):
                    (sent,) = (each for each in wanted if each.unit == result.unit)
                    there = standing[result.unit]
                    assert there.steps[0].price_eur_mwh == sent.steps[0].price_eur_mwh
                    assert result.transaction == (there.code, there.version)
            skipped += receipt.counts["unchanged"]
        counted = (await omie.ws.submit_offers([], **auction)).poras
    judged = sandbox.referee.poras()[auction["session"], DAY]
    assert (counted.repeated, counted.sent) == (judged.numerator, judged.denominator)
    assert skipped > 10
    assert not sandbox.referee.infringements
