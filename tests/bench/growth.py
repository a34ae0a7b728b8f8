"""Each job at its size and at ten times that, in a new process each time."""

from statistics import median

from bench import jobs, offers, orders, queries
from bench.figures import Line, at_most, ms, verify
from bench.processes import Process


def run(venue, sized):
    for work, size, measure in (
        ("cells", sized(100_000), _query),
        ("offers", sized(100), _offers),
        ("orders", sized(300), _orders),
        ("real days, sent twice", 1, lambda venue, days: _days(venue, days, sized(1000) / 1000)),
        ("MB attached", sized(20), _attachment),
    ):
        small = [measure(venue, size)]
        large = measure(venue, 10 * size)
        small.append(measure(venue, size))
        seconds = median(cost.seconds for cost in small)
        # Below a megabyte, the allocator's habits are all that is measured.
        peak_mb = max(1.0, median(cost.peak_mb for cost in small))
        name = f"{size:,} to {10 * size:,} {work}"
        figures = f"{ms(seconds)} to {ms(large.seconds)}"
        yield at_most(f"{name}, time", figures, large.seconds / seconds, 10)
        figures = f"{peak_mb:.0f} MB to {large.peak_mb:.0f} MB"
        yield at_most(f"{name}, memory", figures, large.peak_mb / peak_mb, 10)
        if measure is _attachment:
            figures = f"{large.peak_mb:.0f} MB of memory"
            reached = large.peak_mb < 10 * size
            yield Line(f"an attachment of {10 * size} MB", figures, "less than its size", reached)


def _query(venue, cells):
    env = venue.open()
    venue.add_table(jobs.TABLE, 10)
    venue.add_table(jobs.LARGE_TABLE, cells)
    with Process(queries.Governed, env) as sdk:
        sdk.open()
        sdk.query(jobs.TABLE, 10)
        return sdk.query(jobs.LARGE_TABLE, cells)


def _attachment(venue, megabytes):
    env = venue.open()
    empty = venue.add_attachment(jobs.FILE, 0)
    digest = venue.add_attachment(jobs.LARGE_FILE, megabytes)
    with Process(queries.Governed, env) as sdk:
        sdk.open()
        sdk.download(jobs.FILE, empty)
        return sdk.download(jobs.LARGE_FILE, digest)


def _offers(venue, count):
    with Process(offers.Governed, venue.open()) as sdk:
        sdk.open()
        sdk.prepare(1, 0)
        cost = sdk.prepare(count, 1)
    verify(venue.offers_received() == 1 + count, "offers are missing")
    return cost


def _days(venue, days, share):
    cost, second, _, files = offers.submit_twice(venue, days, share)
    verify(not files, "an unchanged offer was sent")
    cost.seconds += second.seconds
    cost.peak_mb = max(cost.peak_mb, second.peak_mb)
    return cost


def _orders(venue, count):
    with Process(orders.Governed, venue.open(True)) as sdk:
        cost = sdk.burst(venue.contracts(), count)
    verify(venue.cancel_orders() == count, "an order is not in the book")
    return cost
