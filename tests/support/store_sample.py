"""Writes stores of the current format to tests/store/released, with what they must always say.

Run `python -m support.store_sample` from tests/, once for each format, before its release.
It leaves a sample that exists as it is.
"""

import asyncio
import contextlib
import json
import os
import shutil
import sqlite3
import tempfile
from dataclasses import replace
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

from omie_client import Omie, OutcomeUnknown, Rejected, Session, position
from omie_client.doctor.recording import Exchange
from omie_client.governor import lag, rate_limiter, server_time, split_state, streaks
from omie_client.governor.guards import exposure, unit_power
from omie_client.governor.offers import reconciliation
from omie_client.governor.offers.ledger import Stray
from omie_client.governor.offers.offline_cancellations import OfflineCancellationLog
from omie_client.governor.orders import bots, updates
from omie_client.governor.orders.ledger import Ledger as OrderLedger
from omie_client.governor.rate_limiter import MinimumTime
from omie_client.governor.rules import back_off, bulk_history, exclusions, restarts, retry_after
from omie_client.market.calendar import delivery_day
from omie_client.orders import facts
from omie_client.sandbox import Sandbox
from omie_client.store.schema import MIGRATIONS
from omie_client.ws.files.announcements import NewFile, NewFiles
from omie_client.ws.files.ledger import Ledger
from support import store_reading
from support.clients import settings_for, until
from support.clocks import ManualClock
from support.ledger import NOON, fill, intent, opened
from support.markets import asked, bid, resting
from support.store_reading import FOLDER, MRA_SECONDS, NO_VERDICT, SCOPE, named, offer, reading

SETTINGS = {
    "mra_actions": 1000,
    "mra_interval_seconds": MRA_SECONDS,
    "mic_ack_timeout_seconds": 60,
    "kpi_warning_percent": 3,
    "executed_by": "sample-algorithm",
    "trading_capacity": "DEAL",
}


def copy_store(source, target, scope=None):
    """The copy is what a process leaves behind if it dies now."""
    with contextlib.closing(sqlite3.connect(source, isolation_level=None)) as database:
        if scope:
            database.execute("UPDATE omie_scopes SET name = ?", (scope,))
        database.execute("VACUUM INTO ?", (str(target),))


async def trade(sandbox, store, folder, clock=None):
    today = delivery_day(sandbox.clock.now())
    auction = {"session": "MD", "day": today + timedelta(days=2)}
    sandbox.limits.add_exclusion(5603, "03:00:00", "03:10:00")
    sandbox.auctions.reject_unit("REJECTED")
    sandbox.auctions.files.publish("marginalpdbc", today)
    settings = settings_for(sandbox, store=store)
    async with Omie(settings, clock=clock) as omie, omie.mic.connect() as market:
        await omie.ws.prices(today)
        assert [file async for file in omie.ws.sync_files(folder)]
        with contextlib.suppress(Rejected):
            units = ("STANDS", "CANCELLED", "REJECTED")
            await omie.ws.submit_offers(map(offer, units), **auction)
        await omie.ws.cancel_offers("CANCELLED", **auction)
        sandbox.faults.cut_after(match="AltaOfertasMD")
        with contextlib.suppress(OutcomeUnknown):
            await omie.ws.submit_offers(offer("LOST"), **auction)
        order = await market.buy(
            market.contracts()[-1], unit="UNIT1", quantity_mw=5, price_eur_mwh=40
        )
        await (await order.confirmed()).modify(price_eur_mwh=41)
        sandbox.mic.hit(order.id, quantity_mw=2)
        await order.cancel()
        await omie.halt("kept for later releases")


async def write(target):
    with Sandbox() as sandbox, tempfile.TemporaryDirectory() as folder:
        store = Path(folder, "store.sqlite")
        await trade(sandbox, store, Path(folder, "files"))
        copy_store(store, target, SCOPE)
        moment = sandbox.clock.now()
        expected = {"time": moment.isoformat(), "reading": await reading(sandbox, store, moment)}
    target.with_suffix(".json").write_text(json.dumps(expected, indent=1) + "\n", "utf-8")


async def lose(sandbox, type, request):
    """The request is never processed, and its reply is unreadable. Returns its references."""
    sandbox.faults.raw_reply(b"<html>", api="mic", match=type, times=1000)
    try:
        await request
    except OutcomeUnknown as doubt:
        return doubt.references
    finally:
        sandbox.faults.clear()
    raise AssertionError(f"{type} is not in doubt.")


async def use_web_services(sandbox, omie):
    auction = {"session": "IDA1", "day": delivery_day(NOON) + timedelta(days=1)}
    sandbox.limits.offers_per_file = 2
    await omie.ws.submit_offers([offer(f"U{number}") for number in range(5)], **auction)
    for price in (60, 50):
        await omie.ws.submit_offers(offer("U0", price), **auction)
    await omie.ws.query_configuration(5603)


async def give_up_orders(sandbox, connect, folder, contract):
    """The references of an order that was not placed, and of one that is only not resting."""
    Path(folder, "profile.toml").write_text("", "utf-8")
    references = []
    for price, more in ((12, {}), (13, {"mic_profile": Path(folder, "profile.toml")})):
        async with connect(mic_doubt_seconds=0.2, mic_poll_seconds=0.1, **more) as (omie, market):
            (reference,) = await lose(sandbox, "NewOrder", market.place(bid(contract, price)))
            await market.order(reference).wait()
            while any(entry.api == "mic" for entry in await omie.in_doubt()):
                await asyncio.sleep(0.05)
            references.append(reference)
    return references


async def leave_orders(sandbox, market, contracts):
    """The last order is in flight on return. Returns its reference and that of one in doubt."""
    first, second, third = contracts[:3]
    part_filled = await resting(market, first, 40, 5, parties={"decided_by": "sample-desk"})
    sandbox.mic.hit(part_filled.id, 2)
    await until(lambda: part_filled.trades)
    gtd = await resting(market, first, 30, 4, valid_until=NOON + timedelta(minutes=45))
    await gtd.modify(price_eur_mwh=31)
    iceberg = {"side": "sell", "peak_mw": 2, "peak_step_eur_mwh": 1}
    await resting(market, first, 70, 6, **iceberg)
    hibernated = await resting(market, first, 45, 7)
    sandbox.mic.hibernate([hibernated.id])
    await hibernated.wait("hibernated")
    for price in (5, 6):
        sandbox.mic.reject_next_order()
        await (await market.place(bid(first, price, 1))).wait()

    modified = await resting(market, second, 90, 2, side="sell")
    cancelled = await resting(market, second, 10, 1)
    gtd = {"valid_until": NOON + timedelta(minutes=50)}
    (lost,) = await lose(sandbox, "NewOrder", market.place(bid(second, 20, 3, **gtd)))
    await lose(sandbox, "ModifyOrder", modified.modify(price_eur_mwh=85, quantity_mw=4))
    await lose(sandbox, "CancelOrder", cancelled.cancel())

    sent = asked(sandbox, "NewOrder")
    sandbox.faults.lose_reply(api="mic", match="NewOrder").processed = False
    (dying,) = market.submit([bid(third, 60, 8, **iceberg)])
    await until(lambda: asked(sandbox, "NewOrder") > sent)
    return lost, dying.reference


def reported(contract, side, mw, price, number, reference=None):
    state = opened(intent(side, mw, price, contract=contract))
    return replace(state, id=number, first_id=number, reference=reference or f"outside-{number}")


def report_by_halves(tx, settings, contracts):
    """A trade without its order, and a report without its trade. Returns the other halves."""
    known = {each.id: each for each in contracts}
    unreported, trade = fill(reported(contracts[3], "sell", 9, 80, 9001), 3, 81)
    accepted = reported(contracts[3], "sell", 5, 82, 9002)
    state, unheard = fill(accepted, "1.5", 83)
    ledger, heard = OrderLedger(tx, settings, known), facts.Heard("sequence", tx.ticks, tx.ticks)
    ledger.take([accepted, state], [replace(trade, id=9101)], heard)

    # An order that the server stopped listing.
    ledger.take([reported(contracts[4], "sell", 1, 95, 9003)], [], heard)
    unlisted = ledger.apply(ledger.get(9003), facts.Unlisted(None, tx.now, tx.ticks))
    ledger.apply(unlisted, facts.Verified(True))
    ledger.save()
    return [unreported], [replace(unheard, id=9102)]


def note_the_rest(tx, omie, folder):
    """What takes a failure, or a long time, to come about. No two fields hold the same value."""
    now, day = tx.now, delivery_day(tx.now)
    key = rate_limiter.RateLimitSlot(tx, "ws/5603")
    key.note_reply("certificate-1", tx.ticks - 3)
    key.take(rate_limiter.Ticket("ws/5603", "holder", "certificate-2", 0, urgent=False))
    for name, urgent in (("patient", False), ("hurried", True)):
        ticket = rate_limiter.Ticket("ws/5603", name, "certificate-3", 1001.5 + urgent, urgent)
        key.wait_for(ticket, MinimumTime(1, 0.5), evict=False)
    back_off.record_infringement(tx, key)
    key.save()

    failure = {"failed": tx.ticks - 1, "failure": "No reply.", "claimed_until": tx.ticks + 4}
    exclusions.FEED.note(tx, doubted=tx.ticks - 2, **failure)
    server_time.note(tx, now + timedelta(seconds=2), omie._store.clock.monotonic() - 0.5)
    lag.note(tx, "slow-bot", 1.5, 7)
    bulk_history.count(omie.settings, "old prices", [day - timedelta(days=900)], tx)
    OfflineCancellationLog(omie._store, 0).cover(tx, Session.MD, day, "cancelled-offline")
    hour = timedelta(hours=1)
    tx.put("offer-read-back", "unread", reconciliation._Tries(2, now + hour), keep=hour)
    tx.put("unlisted-exclusion", "5606", now + hour, keep=hour)
    tx.put("doctor-pace", "mic", {"OrderList": 2.5}, keep=hour)
    times = {"sent_at": now - timedelta(seconds=1), "received_at": now}
    texts = {"type": "OrderInfo", "request": '{"orderId":1}', "reply": "No such order."}
    refusal = Exchange(api="mic", name="refusal", http_status=404, **times, **texts)
    tx.put("doctor-refusal", "OrderInfo/1", refusal, keep=hour)

    files = Ledger(Path(folder, "settlements"))
    file = NewFile("market", "pibca_2026030202.1", "pibca", now, day, 2, "1", {"Agente": "SBOX"})
    files.announce("market/pibca", 0, NewFiles((file,), 17), tx)
    ((name, _),) = files.wanted(tx)
    wanted, _ = files.claim(name, tx)
    files.release(name, wanted.claim, True, tx)
    ((_, wanted),) = files.wanted(tx)
    wanted.claim = "second-try"
    tx.put("sync-wanted", name, wanted)


def note_what_format_2_added(tx, omie, contract):
    """Of units and keys that the readings do not ask about, so that it holds none of them back."""
    day, hour = delivery_day(tx.now), timedelta(hours=1)
    bots.renew(tx, "sample-bot", cancel_on_exit=True)
    bots.claim(tx, omie.settings, "sample-bot", "UNIT2", contract)
    exposure.note_owner(tx, "UNIT3", "REPRESENTED")
    auctions = position._Account({}, {}, Session.IDA1)
    auctions.add(7, Decimal("2.5"), Decimal(11))
    tx.put("unit-auctions", f"UNIT2/{day}", auctions, keep=hour)
    unit_power.note_programme(tx, "UNIT2", day, auctions.net_mw, tx.now + hour)
    tx.put(updates._NEWS, "", tx.ticks - 5, keep=hour)
    tx.put("offer-stray", "unrecorded", Stray(tx.ticks - 6, "unknown"), keep=hour)
    retry_after.note(tx, "mic", 8)
    split_state.warn(tx, "order", "OMIE shows an order that the SDK sent without this store.")
    streaks.note(tx, "sample", 6, restarts.PAUSES, "unchanged", "OrderInfo", "The same.", "mark", 2)


async def fill_store(sandbox, clock, folder):
    """A store with every kind of document, and what its readings need to know."""
    store, left = Path(folder, "store.sqlite"), Path(folder, "left.sqlite")

    @contextlib.asynccontextmanager
    async def connect(**more):
        settings = settings_for(sandbox, store=store, **SETTINGS, **more)
        async with Omie(settings, clock=clock) as omie, omie.mic.connect() as market:
            yield omie, market

    for type in sandbox.limits.mic_minimum_times():
        sandbox.limits.set_mic_minimum_time(type, 0.01 if type == "NewOrder" else 0)
    sandbox.mic.set_operating_limit(1000)
    await trade(sandbox, store, Path(folder, "files"), clock)
    async with connect() as (omie, market):
        await omie.resume()
        await use_web_services(sandbox, omie)
        contracts = [market.contract(sandbox.mic.open_contract(n).contract_id) for n in range(5)]
    given_up = await give_up_orders(sandbox, connect, folder, contracts[3])
    async with connect(**NO_VERDICT) as (omie, market):
        lost, dying = await leave_orders(sandbox, market, contracts)
        auction = {"session": "MD", "day": delivery_day(NOON) + timedelta(days=3)}
        await omie.ws.submit_offers(offer("DYING"), **auction)
        sandbox.faults.lose_reply(match="AltaOfertasMD")
        offering = asyncio.create_task(omie.ws.submit_offers(offer("DYING", 60), **auction))
        await until(lambda: sandbox.auctions.history[-1].version)
        await omie.halt("kept for later releases")
        copy_store(store, left, SCOPE)
        offering.cancel()
    await asyncio.gather(offering, return_exceptions=True)
    clock.advance(rate_limiter.LEASE_SECONDS + 1)

    omie = Omie(settings_for(sandbox, store=left, ws_url=store_reading.NOWHERE), clock=clock)
    states, trades = await omie._store.write(
        lambda tx: report_by_halves(tx, omie.settings, contracts)
    )
    await omie._store.write(lambda tx: note_the_rest(tx, omie, folder))
    await omie._store.write(lambda tx: note_what_format_2_added(tx, omie, contracts[4]))
    await omie.close()
    states += [
        reported(contracts[3], "buy", 5, 12, 9004, given_up[0]),
        reported(contracts[3], "buy", 5, 13, 9005, given_up[1]),
        reported(contracts[1], "buy", 3, 20, 9006, lost),
        replace(reported(contracts[2], "sell", 8, 60, 9007, dying), peak_mw=Decimal(2)),
    ]
    sample = {"time": clock.now(), "contracts": contracts}
    return left, named({**sample, "late_states": states, "late_trades": trades})


async def write_full(target):
    clock = ManualClock(NOON)
    with Sandbox(clock=clock) as sandbox, tempfile.TemporaryDirectory() as folder:
        store, sample = await fill_store(sandbox, clock, folder)
        written = Path(folder, "written.sqlite")
        copy_store(store, written)

        def fresh(name):
            return shutil.copy(written, Path(folder, f"{name}.sqlite"))

        moment = datetime.fromisoformat(sample["time"])
        sample["reading"] = await reading(sandbox, fresh("reading"), moment)
        async with store_reading.offline(sandbox, fresh("offline"), sample) as omie:
            sample["overview"] = await store_reading.overview(omie)
            sample["documents"] = await store_reading.documents(omie)
            sample["late_reports"] = await store_reading.late_reports(omie, sample)
        with store_reading.empty_market(sample) as (market, clock, scope):
            copy_store(store, live := Path(folder, "live.sqlite"), scope)
            sample["guards"] = await store_reading.guards(market, clock, live, sample)
        shutil.copy(written, target)
    target.with_suffix(".json").write_text(json.dumps(sample, indent=1) + "\n", "utf-8")


if __name__ == "__main__":
    restarts._host = lambda: "sample-host"  # The samples are published, and the real name is not.
    for suffix, writer in (("", write), ("-full", write_full)):
        if not (path := FOLDER / f"format-{len(MIGRATIONS)}{suffix}.sqlite").exists():
            with tempfile.TemporaryDirectory() as os.environ["XDG_STATE_HOME"]:
                asyncio.run(writer(path))
