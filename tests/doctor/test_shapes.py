"""From a recording to a profile, on servers whose messages have other shapes."""

import json
import random
import tomllib
from datetime import datetime, timedelta

import pytest

from omie_client.doctor import Report, replay, text
from omie_client.doctor.mic_replies import MicJudge
from omie_client.doctor.recording import Exchange
from omie_client.doctor.redaction import Redactor
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings
from support.clients import settings_for, until
from support.diagnoses import BROADCASTS, broadcasting, examine, keys, suggestions, trade
from support.markets import FITTED, connected, differences, profile, resting
from support.messages import CONTRACT, ES, ORDER, PT, TRADE

NOW = datetime.fromisoformat(ORDER["timestamp"])
M7 = FITTED["m7"]["mic_profile"]


async def record(sandbox, path, **settings):
    await until(lambda: "Heartbeat" in sandbox.mic._venue.feed.last)
    async with broadcasting(lambda: [sandbox.mic.repeat_broadcast(each) for each in BROADCASTS]):
        return await examine(sandbox, record=path, listen_seconds=0.3, **settings)


@pytest.mark.parametrize("dialect", ["m7-queue"])
async def test_suggestions_alone_lead_from_no_profile_to_trading(sandbox, dialect, tmp_path):
    sandbox.limits.zero_minimum_times()
    contract = sandbox.mic.open_contract().contract_id
    known = profile(tmp_path, M7, broadcast__exchange="", login__queue="broadcastQueue")
    await trade(sandbox, mic_profile=known)
    async with connected(sandbox, 1, mic_profile=known) as market:
        await resting(market, contract, 30, 50, peak_mw=5)
    (mine := tmp_path / "mine.toml").touch()
    for _ in range(2):
        await record(sandbox, tmp_path / "r.json", mic_profile=mine)
        report = replay(tmp_path / "r.json", settings_for(sandbox, mic_profile=mine))
        mine.write_text(text.profile_snippet(report, Profile.load(mine)))
    report = await record(sandbox, tmp_path / "r.json", mic_profile=mine)
    assert report.ok, text.render(report)
    assert any("modify_order.list" in each for each in report.unchecked)
    unseen = (
        "modify_order",
        "cancel_order",
        "activate_order",
        "outcomes",
        "status.ok",
        "broadcast.r",
    )
    found, good = Profile.load(mine), Profile.load(known)
    assert {k for k, v in good.items() if found[k] != v and not k.startswith(unseen)} <= {
        "lists.may_be_missing"
    }
    async with connected(sandbox, mic_profile=profile(tmp_path, mine)) as market:
        order = await resting(market, contract, 45)
        sandbox.mic.hit(order.id, 1)
        await until(lambda: order.filled_mw and not differences(market, sandbox))


@pytest.mark.parametrize("dialect", ["odd"])
async def test_recording_holds_what_the_server_sent_and_replays_through_the_adapter(
    sandbox, dialect, tmp_path
):
    await trade(sandbox, **FITTED["odd"])
    path = tmp_path / "r.json"
    assert (await record(sandbox, path, **FITTED["odd"])).ok
    report = replay(path, settings_for(sandbox, **FITTED["odd"]))
    assert report.ok, text.render(report)
    assert "OMIE_MIC_ADAPTER" in keys(replay(path, settings_for(sandbox)))
    assert "UNIT1" not in path.read_text("utf-8")


async def test_adapter_that_cannot_be_loaded_is_reported(sandbox):
    report = await examine(sandbox, mic_adapter="nowhere:Adapter")
    assert (keys(report), report.exit_code) == ({"OMIE_MIC_ADAPTER"}, 2)


def messages(habits):
    """One server's messages. Each habit changes their shape, and none their meaning."""

    def time(text):
        moment = datetime.fromisoformat(text)
        if "epoch" in habits:
            return int(moment.timestamp() * 1000)
        return text[:19] if "no offset" in habits else f"{text}[Europe/Madrid]"

    def listed(name, records):
        return {name: records[0] if "single" in habits else records}

    stamp = {"timestamp": time(NOW.isoformat())}
    order = {**ORDER, **stamp, "qtyIni": 50, "qty": 50, "peakQty": 5}
    order |= {"qty": 5, "hiddenQty": 45} if "hidden" in habits else {}
    deal = {k: v for k, v in {**TRADE, **stamp}.items() if k not in ("orderID", "type", "unit")}
    two_sided = {"buy": {"ordrId": 7}, "sell": {"ordrId": 9}}
    deal |= two_sided if "two-sided" in habits else {"orderID": 7, "type": "C", "unit": "U"}
    contracts = []
    for n in range(1, 7):
        start = NOW + timedelta(hours=14, minutes=-15 * n)
        offsets = {"deliveryStart": 0, "deliveryEnd": 15, "tradingStart": -900, "tradingEnd": -60}
        times = {k: time((start + timedelta(minutes=m)).isoformat()) for k, m in offsets.items()}
        each = {**CONTRACT, "contractID": n, **times}
        if "zones" in habits:
            each["areaStates"] = [{"area": z, "state": each.pop("state", "INT")} for z in (ES, PT)]
        contracts.append(each)
    entries = [{"orderID": 7, "prc": 33.3, "qty": 5}, {"orderID": 8, "prc": 1, "qty": 0}]
    if "flag" in habits:
        entries[1] |= {"qty": 2, "deleted": True}
    sided = [{**each, "type": "C"} for each in entries]
    book = {"contractID": 1, "zone": ES, "revision": 2}
    book |= {"buyOrders": entries} if "split" in habits else {"entries": sided}
    times = [{"messageType": "OrderList", "minimumTime": 500}]
    units = ["U"] if "bare" in habits else [{"unit": "U", "zone": ES, "maxPower": None}]
    error = {"errorCode": "ORDER_NOT_FOUND", "reason": "No such order"}
    refusal = {"responseStatus": "ERROR", "responseCode": "ORDER_NOT_FOUND"}
    replies = {
        "server_time": {"dateTime": stamp["timestamp"]},
        "minimum_times": {"minimumTimes": {"OrderList": 500} if "map" in habits else times},
        "user_info": {"agentID": "SBOX", "user": "u", "units": units},
        "market_info": {"contracts": contracts, "books": [book]},
        "order_list": {"orders": [order]},
        "trade_list": {"trades": [deal]},
        "notices": {} if "absent" in habits else {"messages": []},
        "refusal": {"failures": [error]} if "typed" in habits else refusal,
    }
    shared = "shared" in habits
    heard = {
        "OrderList" if shared else "OrderReport": listed("orders", [order]),
        "TradeReport": listed("trades", [deal]),
        "BookUpdate": {"books": [book, book]} if "several" in habits else book,
        **({"OrderExecuted": listed("orders", [order])} if "types" in habits else {}),
        **({"FullBook": {"books": [book]} if "several" in habits else book} if shared else {}),
    }
    common = {"api": "mic", "sent_at": NOW, "received_at": NOW}
    return [
        Exchange(
            name=name,
            type="Asked",
            reply_type="Error" if name == "refusal" and "typed" in habits else "Asked",
            reply=json.dumps(body),
            **common,
        )
        for name, body in replies.items()
    ] + [
        Exchange(
            name="broadcast",
            type=type,
            headers={"seqNo": 1} if "headers" in habits else {},
            reply=json.dumps(body),
            **common,
        )
        for type, body in heard.items()
    ]


def judge(profile, exchanges):
    return MicJudge(Settings(agent="SBOX"), profile, exchanges)


def meaning(profile, exchanges):
    decoders = Decoders(profile)
    read = {e.name: decoders.read(e.name, e.reply.encode()) for e in exchanges[:7]}
    contracts, books = read["market_info"]
    (order,), (deal,) = read["order_list"][1], read["trade_list"][1]
    return (
        *(read[name] for name in ("server_time", "minimum_times", "user_info", "notices")),
        [(c.id, c.trading_end, c.state) for c in contracts if c.zone != "PT"],
        [(id, side, mw) for id, side, _, mw in books[0].entries],
        (order, deal.time, 7 in getattr(deal, "order_ids", [7])),
    )


HABITS = (
    *("epoch", "no offset", "single", "hidden", "two-sided", "zones", "flag", "split", "bare"),
    *("map", "absent", "typed", "shared", "several", "types", "headers"),
)
MIXES = [[each] for each in HABITS]
MIXES += [random.Random(seed).sample(HABITS, 8) for seed in range(12)] + [HABITS]


@pytest.mark.parametrize("habits", MIXES, ids=lambda each: "+".join(each)[:40])
def test_any_mix_of_shapes_gets_a_profile_that_reads_it_rightly(habits):
    exchanges, start = messages(habits), Profile({"broadcast.queue": "q"})
    redactor, first = Redactor(Settings(agent="SBOX"), start, ()), judge(start, exchanges)
    live = Report(tuple(first.checks()), ())
    recorded = [redactor.redact(each, first.roles(each)) for each in exchanges]
    report = Report(tuple(judge(start, recorded).checks()), ())
    assert suggestions(report) == suggestions(live)
    fitted = Profile(tomllib.loads(text.profile_snippet(report, start)))
    after = Report(tuple(judge(fitted, exchanges).checks()), ())
    assert after.ok, text.render(after)
    assert meaning(fitted, exchanges) == meaning(start, messages(()))
    heard = Decoders(fitted).broadcasts
    assert all(each.type in heard for each in exchanges if each.name == "broadcast")
    assert fitted["broadcast.count_per"] == "type" * ("headers" in habits)
