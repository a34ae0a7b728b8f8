from collections import Counter

from omie_client.formats.published import read_published_offers
from support.offers import file_sizes


async def test_real_day_stands_value_for_value_and_is_not_sent_twice(omie, sandbox, shared):
    cab, det = (shared / "data/files" / f"{name}_20250621.1" for name in ("CAB", "DET"))
    published = read_published_offers(cab, det)
    sandbox.auctions.processing_seconds = 0
    first = await omie.ws.submit_offers(published.offers, session="MD", day=published.day)
    files = len(file_sizes(sandbox))
    second = await omie.ws.submit_offers(published.offers, session="MD", day=published.day)

    # Sliced here, so that a fault of the SDK's reader cannot cancel out.
    heads = {line[:15]: line for line in cab.read_text("latin-1").splitlines()}
    rows = [
        (heads[r[:15]][15:22].strip(), heads[r[:15]][52], int(r[15:18]), r)
        for r in det.read_text("latin-1").splitlines()
    ]
    wanted = Counter((*row[:3], float(row[3][41:48]), float(row[3][24:41])) for row in rows)
    standing = Counter(
        (o.unit, "V" if o.side == "sell" else "C", period, float(quantity), float(price))
        for o in sandbox.auctions.standing("MD", "2025-06-21")
        for period, _, quantity, price in o.steps
    )
    assert not standing - wanted
    missing, explained = Counter(row[0] for row in (wanted - standing).elements()), Counter()
    for left_out in published.left_out:
        explained[left_out.unit] += left_out.rows
    assert missing == explained
    assert len(rows) == 66_630
    assert standing.total() > 60_000

    assert first.counts == {"accepted": len(published.offers)}
    assert second.counts == {"unchanged": len(published.offers)}
    assert len(file_sizes(sandbox)) == files
    assert not sandbox.referee.infringements
