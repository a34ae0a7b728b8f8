"""A run through the public client, exported by the command, against the venue's own books."""

import asyncio
import csv
from collections import defaultdict
from datetime import timedelta
from decimal import Decimal

import pytest

from omie_client import Omie
from omie_client.cli.main import main
from omie_client.errors import Rejected
from support.clients import until

LEI = "EXAMPLE0000000000A55"
ZONES = {"10YES-REE------0": "ES"}
LAST_EVENTS = {
    "UADD": "NEWO",
    "UACT": "CHME",
    "UDEL": "CAME",
    "PEXE": "PARF",
    "FEXE": "FILL",
    "SHIB": "CHMO",
    "SDEL": "CAMO",
    "SEXP": "EXPI",
    "SREJ": "REMO",
}


async def trade(sandbox):
    """Returns each order's first id."""
    venue = sandbox.mic
    contracts = [venue.open_contract(index).contract_id for index in range(3)]
    async with Omie.from_env() as omie, omie.mic.connect() as market:

        async def sell(index, price, **terms):
            return await market.sell(
                contracts[index], unit="UNIT1", quantity_mw=10, price_eur_mwh=price, **terms
            )

        changed = await (await sell(0, 50, parties={"decided_by": "desk"})).confirmed()
        venue.hit(changed.id, 1)
        await until(lambda: changed.trades)
        await changed.modify(price_eur_mwh="51.25", quantity_mw=8)
        venue.hit(changed.id, "2.5")
        with pytest.raises(Rejected):
            await changed.modify(price_eur_mwh="52.001", override="tick")

        iceberg = await (await sell(1, 60, peak_mw=6, peak_step_eur_mwh=1)).confirmed()
        venue.hit(iceberg.id)
        venue.hit(iceberg.id)
        await iceberg.wait()

        venue.reject_next_order()
        rejected = await sell(1, 70)
        await rejected.wait()

        cancelled = await (await sell(1, 71)).confirmed()
        await cancelled.cancel()

        unfilled = await sell(1, 72, execution="IOC")
        await unfilled.wait()

        woken = await (await sell(1, 73)).confirmed()
        venue.hibernate([woken.id])
        await woken.wait("hibernated")
        await woken.activate()

        expired = await sell(2, 80, valid_until=market.now() + timedelta(minutes=30))
        await expired.confirmed()
        venue.hit(expired.id, 3)
        venue.move_gate(expired.state.contract_id, market.now() - timedelta(seconds=1))
        await expired.wait()

    orders = (changed, iceberg, rejected, cancelled, unfilled, woken, expired)
    return [str(order.state.first_id) for order in orders]


def rebuilt(records):
    last = records[-1]
    return {
        "event": last["event"],
        "book": last["order_book_code"],
        "side": last["buy_sell"],
        "active": last["order_status"] == "ACTI",
        "price": Decimal(last["limit_price"]),
        "initial": Decimal(last["initial_quantity"]),
        "open": (Decimal(last["remaining_quantity"]), Decimal(last["displayed_quantity"])),
        "trades": [
            (
                int(r["transaction_id"]),
                Decimal(r["traded_quantity"]),
                Decimal(r["transaction_price"]),
            )
            for r in records
            if r["transaction_id"]
        ],
    }


def at_the_venue(venue):
    orders = sorted(venue.orders(), key=lambda order: order.order_id)
    first_ids = {order.order_id: order.initial_order_id for order in orders}
    return {
        str(order.initial_order_id): {
            "event": LAST_EVENTS.get(order.action),
            "book": f"{order.contract_id}-{ZONES[order.zone]}",
            "side": {"buy": "BUYI", "sell": "SELL"}[order.side],
            "active": order.status == "ACTI",
            "price": order.price_eur_mwh,
            "initial": order.quantity_mw,
            "open": (0, 0) if order.status == "IACT" else (order.remaining_mw, order.shown_mw),
            "trades": [
                (trade.trade_id, trade.quantity_mw, trade.price_eur_mwh)
                for trade in venue.trades()
                if first_ids[trade.order_id] == order.initial_order_id
            ],
        }
        for order in orders
    }


def test_exported_records_rebuild_every_orders_final_state(sandbox_env, monkeypatch, tmp_path):
    sandbox_env.limits.zero_minimum_times()
    monkeypatch.setenv("OMIE_LEI", LEI)
    monkeypatch.setenv("OMIE_EXECUTED_BY", "quoter")
    first_ids = asyncio.run(trade(sandbox_env))

    monkeypatch.setenv("OMIE_EXECUTED_BY", "exporter")
    path = tmp_path / "orders.csv"
    assert main(["journal", "export", "--format", "rts24-csv", "--out", str(path)]) == 0
    records = list(csv.DictReader(path.read_text(encoding="utf-8").splitlines()))
    lives = defaultdict(list)
    for record in records:
        lives[record["order_id"]].append(record)

    (refused_change,) = lives.keys() - set(first_ids)
    assert [record["event"] for record in lives.pop(refused_change)] == ["REMO"]
    assert {key: rebuilt(life) for key, life in lives.items()} == at_the_venue(sandbox_env.mic)
    assert [" ".join(record["event"] for record in lives[key]) for key in first_ids] == [
        "NEWO PARF REME PARF",
        "NEWO PARF REMA FILL",
        "REMO",
        "NEWO CAME",
        "NEWO CAMO",
        "NEWO CHMO CHME",
        "NEWO PARF EXPI",
    ]
    assert {(r["submitting_entity"], r["execution_within_firm"]) for r in records} == {
        (LEI, "quoter")
    }
    assert {record["investment_decision"] for record in lives[first_ids[0]]} == {"desk"}
    for life in lives.values():
        assert {record["date_of_receipt"] for record in life} == {life[0]["date_time"][:10]}
        times = [record["date_time"] for record in life]
        assert times == sorted(times)
