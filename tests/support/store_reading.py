"""What a client finds in a stored sample. The release that wrote it recorded the same readings.

Only `FORMS`, `stay_in_place`, `documents` and `late_reports` use internal names. When those move,
follow them here, and leave the samples as they are.
"""

import contextlib
import dataclasses
import json
from datetime import datetime, timedelta
from decimal import Decimal
from pathlib import Path

import msgspec

from omie_client import HeldBack, Offer, Omie, Step, position
from omie_client.doctor.recording import Exchange
from omie_client.governor import (
    lag,
    limits,
    open_requests,
    rate_limiter,
    server_time,
    split_state,
    streaks,
)
from omie_client.governor.guards import action_rate, exposure
from omie_client.governor.offers import file_size, ledger, poras, reconciliation
from omie_client.governor.orders import bots, indicators, updates
from omie_client.governor.rules import exclusions, halt, minimum_times, rejections, restarts
from omie_client.market.calendar import delivery_day
from omie_client.market.kpi import Tally
from omie_client.market.orders import Contract, OrderState, Trade
from omie_client.orders.correlation import Habits
from omie_client.orders.facts import Heard
from omie_client.orders.record import Record
from omie_client.sandbox import Sandbox
from omie_client.store import lineage
from omie_client.ws.files.downloaded import Copy
from omie_client.ws.files.ledger import Wanted
from omie_client.ws.offers.contents import Content
from omie_client.ws.queries.results import Kept
from support.clients import settings_for
from support.clocks import ManualClock
from support.ledger import unreported
from support.markets import bid

FOLDER = Path(__file__).parents[1] / "store/released"
NOWHERE = "https://127.0.0.1:1/"
SCOPE = "SBOX@127.0.0.1:1"
MRA_SECONDS = 600
NO_VERDICT = {"mic_doubt_seconds": 3600}
"""A client with this setting concludes nothing from an order's absence from the lists."""

FORMS = {
    "announced": int,
    "bot-lease": bots._Lease,
    "doctor-pace": dict[str, float],
    "doctor-refusal": Exchange,
    "downloaded": datetime,
    "downloaded-copies": list[Copy],
    "halt": halt.Halt,
    "history": int,
    "history-asked": bool,
    "lag": lag.Lag,
    "life": restarts._Life,
    "limits-freshness": limits.Freshness,
    "lineage": lineage._State,
    "offer-content": Content,
    "offer-file-size": file_size._Learned,
    "offer-note": bool,
    "offer-read-back": reconciliation._Tries,
    "offer-sent": int,
    "offer-slot": ledger.Slot,
    "offer-stray": ledger.Stray,
    "open-request": open_requests._Open,
    "order": Record,
    "order-actions": dict[str, action_rate._Message],
    "order-contract": exposure.ContractAccount,
    "order-day": dict[int, Tally],
    "order-funds": exposure.Funds,
    "order-habits": Habits,
    "order-news": float,
    "order-owners": dict[str, str],
    "order-request-ended": float,
    "order-target": bots._Claim,
    "order-unsettled": Record,
    "poras": poras.Poras,
    "recorded": int,
    "rejection": rejections.Rejection,
    "retry-after": float,
    "seen": bool,
    "split-state": split_state._Sign,
    "streak": streaks.Streak,
    "sync-cursor": int,
    "sync-done": str,
    "sync-name": str,
    "sync-wanted": Wanted,
    "thresholds": bool,
    "turn": rate_limiter._State,
    "unit-auctions": position._Account,
    "unit-programme": dict[int, Decimal],
    "unlisted-exclusion": datetime,
    "warned": bool,
    "ws-result": Kept,
    "ws-result-sizes": dict[str, int],
}

# The contract's place in the sample, side, MW and EUR/MWh of an order, and the rule that stops it.
# `action-rate` is judged last and has no room left, so it means that the other guards let it by.
PROBES = {
    "at the part-filled bid": (0, "sell", "1", "40", "self-cross"),
    "above it, at the hibernated bid": (0, "sell", "1", "40.01", "action-rate"),
    "at the iceberg": (0, "buy", "1", "70", "self-cross"),
    "below the iceberg": (0, "buy", "1", "69.99", "action-rate"),
    "power left by the fill and two bids": (0, "buy", "11", "1", "action-rate"),
    "more than the fill and two bids leave": (0, "buy", "11.1", "1", "unit-power"),
    "power left by the whole iceberg": (0, "sell", "16", "99", "action-rate"),
    "more than the whole iceberg leaves": (0, "sell", "16.1", "99", "unit-power"),
    "at the bid in doubt": (1, "sell", "1", "20", "self-cross"),
    "above the bid in doubt": (1, "sell", "1", "20.01", "action-rate"),
    "at the modification in doubt": (1, "buy", "1", "85", "self-cross"),
    "below the modification in doubt": (1, "buy", "1", "84.99", "action-rate"),
    "power left by the modification": (1, "sell", "16", "99", "action-rate"),
    "more than the modification leaves": (1, "sell", "16.1", "99", "unit-power"),
    "power left by a bid and a cancellation in doubt": (1, "buy", "16", "1", "action-rate"),
    "more than those two leave": (1, "buy", "16.1", "1", "unit-power"),
    "at the dead process's ask": (2, "buy", "1", "60", "self-cross"),
    "below the dead process's ask": (2, "buy", "1", "59.99", "action-rate"),
    "power left by the dead process": (2, "sell", "12", "99", "action-rate"),
    "more than the dead process leaves": (2, "sell", "12.1", "99", "unit-power"),
    "at the bids not placed and not resting": (3, "sell", "1", "12", "action-rate"),
    "power left by fills half reported": (3, "sell", "12", "99", "action-rate"),
    "more than fills half reported leave": (3, "sell", "12.1", "99", "unit-power"),
    "funds left": (4, "buy", "10", "352.40", "action-rate"),
    "more than the funds left": (4, "buy", "10", "352.41", "operating-limit"),
    "as rejected before": (0, "buy", "1", "5", "rejected-before"),
}


def offer(unit, price=50):
    return Offer(unit, "sell", [Step(1, quantity_mw="1.5", price_eur_mwh=price)])


def stay_in_place(tx):
    """An upgrade finds the store where it was. A copy would count as restored from a backup."""
    if state := tx.get("lineage", "", lineage._State):
        tx.put("lineage", "", msgspec.structs.replace(state, place=tx.place))


async def reading(sandbox, store, moment):
    """What a client finds in the store at that moment, as plain JSON. It sends nothing."""
    settings = settings_for(sandbox, store=store, ws_url=NOWHERE)
    omie = Omie(settings, clock=ManualClock(moment, rate=0))
    auction = {"session": "MD", "day": delivery_day(moment) + timedelta(days=2)}
    try:
        await omie._store.write(stay_in_place)
        status = await omie.status()
        found = {
            "journal": [entry async for entry in omie.journal()],
            "in_doubt": [entry.sequence for entry in await omie.in_doubt()],
            "offers": [(o.unit, o.state) for o in await omie.ws.known_offers(**auction)],
            "halt": status.halt.reason,
            "indicators": sorted((each.name, str(each.value)) for each in status.indicators),
            "exclusions": len(status.exclusions),
            "minimum_times": len(status.limits.minimum_times),
        }
        await omie.resume()
        again = [offer(unit) for unit in ("STANDS", "CANCELLED", "REJECTED", "LOST")]
        receipt = await omie.ws.submit_offers(again, dry_run=True, **auction)
        found["resubmitted"] = [(result.unit, result.status) for result in receipt]
    finally:
        await omie.close()
    return json.loads(msgspec.json.encode(found))


def named(value):
    """As plain JSON, with each field under its name, however it is stored."""
    if isinstance(value, msgspec.Struct):
        value = msgspec.structs.asdict(value)
    elif dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif hasattr(value, "_asdict"):
        value = value._asdict()
    if isinstance(value, dict):
        return {str(key): named(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [named(each) for each in value]
    return json.loads(msgspec.json.encode(value))


@contextlib.asynccontextmanager
async def offline(sandbox, store, sample):
    """A client at the sample's moment, which can reach no server and settles nothing."""
    clock = ManualClock(datetime.fromisoformat(sample["time"]), rate=0)
    omie = Omie(settings_for(sandbox, store=store, ws_url=NOWHERE), clock=clock)
    try:
        yield omie
    finally:
        await omie.close()


async def overview(omie):
    status = named(await omie.status())
    for name in ("note", "certificate_expires_at", "certificate_days_left"):
        del status[name]
    return {
        "status": status,
        "file_types": named(await omie.ws.file_types()),
        "query_configuration": named(await omie.ws.query_configuration(5603)),
    }


async def documents(omie):
    """Every document but `ws-answer`, which `overview` reads."""
    feeds = (*minimum_times.FEEDS.values(), exclusions.FEED)

    def decode(tx):
        return {kind: tx.scan(kind, form) for kind, form in FORMS.items()} | {
            "limits": {feed.name: feed.values(tx) for feed in feeds},
            "server-time": {"skew": server_time.skew(tx), "readings": server_time.readings(tx)},
        }

    return named(await omie._store.read(decode))


async def late_reports(omie, sample):
    """What the ledger makes of the reports and trades that the sample still waits for."""
    contracts = {each.id: each for each in msgspec.convert(sample["contracts"], list[Contract])}
    states = msgspec.convert(sample["late_states"], list[OrderState])
    trades = msgspec.convert(sample["late_trades"], list[Trade])

    def look(tx):
        return {
            "unsettled": sorted((e.reference, e.message_id) for e in unreported(tx)),
            "budgets": [
                indicators.budget(tx, omie.settings, "UNIT1", c) for c in contracts.values()
            ],
        }

    known = len([entry async for entry in omie.journal()])
    before = await omie._store.read(look)
    heard = Heard("sequence", *[omie._store.clock.monotonic()] * 2)
    await omie._store.write(
        lambda tx: updates.take(tx, omie.settings, contracts, states, trades, heard)
    )
    journal = [(entry.kind, entry.outcome, entry.detail) async for entry in omie.journal()]
    after = await omie._store.read(look)
    return named({"before": before, "journal": journal[known:], "after": after})


@contextlib.contextmanager
def empty_market(sample):
    """A sandbox at the sample's moment, with its clock and the scope that its clients use."""
    clock = ManualClock(datetime.fromisoformat(sample["time"]), rate=0)
    with Sandbox(clock=clock) as sandbox:
        sandbox.limits.zero_minimum_times()
        # A fresh figure would replace the stored one.
        sandbox.faults.raw_reply(b"<html>", api="mic", match="OpLimitDetails", times=1000)
        yield sandbox, clock, scope_of(sandbox)


def scope_of(sandbox):
    return f"SBOX@{settings_for(sandbox).ws_url.split('/')[2]}"


async def guards(sandbox, clock, store, sample):
    """The budgets of a connected client, and the rule that holds back each of `PROBES`."""
    limited = {"unit_power_mw": {"UNIT1": 20}, "mra_actions": 1, **NO_VERDICT}
    settings = settings_for(sandbox, store=store, mra_interval_seconds=MRA_SECONDS, **limited)
    ids, rules = [contract["id"] for contract in sample["contracts"]], {}
    async with Omie(settings, clock=clock) as omie, omie.mic.connect() as market:
        await omie.resume()
        budgets = [await market.budget(each, unit="UNIT1") for each in ids]
        for name, (place, side, quantity, price, _) in PROBES.items():
            try:
                await market.place(bid(ids[place], price, quantity, side=side))
            except HeldBack as held:
                rules[name] = held.rule
    return named({"budgets": budgets, "rules": rules})
