"""What a sample does not show, or no key reads, is said and never taken for granted."""

import json
import tomllib
from datetime import datetime

import pytest

from omie_client.cli.main import main
from omie_client.doctor import replay, text
from omie_client.doctor.mic_replies import MicJudge
from omie_client.doctor.recording import Exchange, Recording
from omie_client.doctor.redaction import Redactor
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.profile import Profile
from omie_client.settings import Settings
from support.clients import until
from support.diagnoses import examine, keys, suggestions, write_profile
from support.markets import connected, resting
from support.messages import CONTRACT, ES, ORDER, TRADE

NOW = datetime.fromisoformat(ORDER["timestamp"])
SOURCE = {"broadcast.queue": "q"}


@pytest.fixture
def judged(tmp_path):
    """The report on a redacted recording of these replies, and the profile that it suggests."""

    def run(given=(), **replies):
        start = Profile({**SOURCE, **dict(given)})
        sent = [
            Exchange(api="mic", name=name, sent_at=NOW, received_at=NOW, reply=json.dumps(body))
            for name, body in replies.items()
        ]
        judge = MicJudge(Settings(), start, sent)
        judge.checks()
        redactor = Redactor(Settings(), start, ())
        run.recorded = [redactor.redact(each, judge.roles(each)) for each in sent]
        Recording(agent="SBOX", exchanges=run.recorded).save(tmp_path / "r.json")
        path = write_profile(tmp_path / "p.toml", start.given)
        report = replay(tmp_path / "r.json", Settings(mic_profile=path))
        return report, Profile(tomllib.loads(text.profile_snippet(report, start)))

    return run


def read(profile, name, body):
    return Decoders(profile).read(name, json.dumps(body).encode(), salvage=True)


def renamed(record, **names):
    return {names.get(name, name): value for name, value in record.items()}


@pytest.mark.parametrize(
    ("field", "stands", "annulled"),
    [("anulada", "N", "S"), ("isVoid", False, True), ("revoked", 0, 1), ("canceled", "no", "yes")],
)
def test_annulment_is_read_though_no_sample_had_one(judged, field, stands, annulled):
    report, fitted = judged(trade_list={"trades": [{**TRADE, field: stands}]})
    assert report["mic.TradeList"].verdict == "warning"
    body = {"trades": [{**TRADE, field: stands}, {**TRADE, field: annulled}]}
    assert [each.annulled for each in read(fitted, "trade_list", body)[1]] == [False, True]
    assert judged(fitted.given, trade_list=body)[0].ok


@pytest.mark.parametrize(
    ("extra", "key"),
    [
        ({"xq": "N"}, "records.trade.state"),
        ({"xq": "ACTI"}, "records.trade.state"),
        ({"state": "ACTI", "busted": False}, "records.trade.state"),
        ({"dealStatus": "G"}, "values.trade_state.annulled"),
        ({"state": "VOID"}, "values.trade_state.annulled"),
    ],
)
def test_what_may_be_a_trades_state_warns(judged, extra, key):
    assert key in keys(judged(trade_list={"trades": [{**TRADE, **extra}]})[0])


def test_unread_fields_are_listed_and_a_warning_can_be_answered(judged):
    replies = {
        "trade_list": {"trades": [{**TRADE, "aggressor": True, "fee": 2}]},
        "order_list": {"orders": [{**ORDER, "recalled": "N"}]},
    }
    assert keys(judged(**replies)[0]) == {"records.trade.state", "records.order"}
    report, _ = judged({"records.trade.state": "", "records.order.status": "status"}, **replies)
    assert report.ok
    listed = [each.rpartition(": ")[2] for each in report.unchecked if "no key reads" in each]
    assert listed == ["surprise, recalled.", "aggressor, fee."]


def test_price_that_was_not_seen_is_not_passed_and_goes_into_the_envelope(judged):
    replies = {
        "reference_price": {"out": {"contractID": 1}},
        "operating_limit": {"out": {"limit": 9, "used": 1, "available": 8}},
        "order_list": {"out": {"orders": [ORDER]}},
    }
    _, fitted = judged({"lists.may_be_missing": True}, **replies)
    assert read(fitted, "reference_price", {"out": {"prc": 7}}) == 7
    report, _ = judged(fitted.given, **replies)
    assert report["mic.ContractRefPrice"].verdict == "skipped"
    assert "As assumed" not in report["mic.OrderList"].summary
    assert "valid_until" in report["mic.OrderList"].summary
    assert not suggestions(judged(reference_price={"zone": ES})[0])


async def test_reference_price_is_asked_of_a_contract_that_has_traded(sandbox, tmp_path):
    traded = sandbox.mic.open_contract(4).contract_id
    async with connected(sandbox, 1) as market:
        await resting(market, sandbox.mic.open_contract().contract_id)
        order = await resting(market, traded)
        sandbox.mic.hit(order.id, 1)
        await until(lambda: order.filled_mw)
    await examine(sandbox, record=tmp_path / "r.json", listen_seconds=0)
    exchanges = json.loads((tmp_path / "r.json").read_text("utf-8"))["exchanges"]
    (asked,) = (each["request"] for each in exchanges if each["name"] == "reference_price")
    assert json.loads(asked)["contractID"] == traded


def test_request_names_are_guessed_from_the_orders(judged):
    order = renamed(ORDER, revision="rev") | {"clipQty": 1, "restriction": "ICE", "tif": "GFS"}
    report, fitted = judged({"modify_order.request.peak": "own"}, order_list={"orders": [order]})
    sent = fitted.section("new_order.order")
    assert (sent["peak"], sent["execution"], sent["validity"]) == ("clipQty", "restriction", "tif")
    assert fitted["modify_order.request.execution"] == "restriction"
    assert fitted["modify_order.request.peak"] == "own"
    assert fitted["cancel_order.order.revision"] == "", "a guess adds no field to a cancellation"
    assert '[cancel_order.order]\n# revision = "rev" # guess' in text.profile_snippet(report)
    assert judged(fitted.given, order_list={"orders": [order]})[0].ok
    assert not judged(order_list={"orders": [ORDER]})[0].guesses


@pytest.mark.parametrize("head", ["head", "messageHeader"])
@pytest.mark.parametrize("empty", [None, []])
def test_envelope_is_not_taken_for_the_record_of_an_empty_list(judged, head, empty):
    envelope = {head: {"messageType": "A", "messageID": 4, "detail": "x", "at": NOW.isoformat()}}
    report, _ = judged(
        notices={**envelope, "body": {"avisos": empty}},
        represented_agents={**envelope, "body": {"members": empty}},
    )
    assert suggestions(report) == {
        "notices.reply.notices": "body.avisos",
        "represented_agents.reply.agents": "body.members",
        **({} if empty == [] else {"lists.may_be_missing": True}),
    }


def book(*entries):
    found = {"contractID": 41, "zone": ES, "revision": 1, "entries": list(entries)}
    return {"contracts": [CONTRACT], "books": [found]}


@pytest.mark.parametrize(("mark", "rest"), [("Y", {"qty": 2}), ("X", {}), (1, {"qty": 2})])
def test_removal_flag_is_suggested_with_its_spelling(judged, mark, rest):
    entry = {"orderID": 7, "type": "C", "prc": 3}
    body = book({**entry, "qty": 5}, {**entry, **rest, "eliminada": mark})
    _, fitted = judged(market_info=body)
    assert [each[3] for each in read(fitted, "market_info", body)[1][0].entries] == [5, 0]


async def test_unlisted_removal_is_logged_rarely_with_its_contract_value_and_key(caplog):
    decoders = Decoders(Profile({"records.book_entry.removed": "gone"}))
    body = json.dumps(book({"orderID": 7, "gone": "X"})).encode()
    for _ in range(30):
        assert decoders.read("market_info", body, salvage=True)[1][0].unreadable
    await until(lambda: "times=10" in caplog.text)
    assert len(caplog.messages) == 2
    assert all(each in caplog.text for each in ("=41", "'X'", "values.book_entry.removed"))


def test_ordinary_names_and_their_abbreviations_are_recognised(judged):
    names = {"name": "descr", "tradingStart": "opensAt", "tradingEnd": "gateClosure"}
    order = renamed(ORDER, qtyIni="origVolume", qty="remainQty")
    report, _ = judged(
        market_info={"contracts": [renamed(CONTRACT, **names)], "books": []},
        order_list={"orders": [order]},
        user_info={
            "agentID": "SBOX",
            "user": "u",
            "units": [{"unit": "U", "zone": ES, "maxMW": 5}],
        },
    )
    assert set(suggestions(report).values()) == {
        *names.values(),
        "origVolume",
        "remainQty",
        "maxMW",
    }


@pytest.mark.parametrize("length", [{"slot": 900}, {"length": "PT15M"}])
def test_end_that_must_be_worked_out_points_to_an_adapter_and_can_be_replayed(judged, length):
    contract = {name: value for name, value in CONTRACT.items() if name != "deliveryEnd"}
    body = {"contracts": [contract | length | {"desk": 600111222}], "books": []}
    (difference,) = judged(market_info=body)[0].differences
    assert difference.alternatives == ("OMIE_MIC_ADAPTER",)
    (kept,) = json.loads(judged.recorded[0].reply)["contracts"]
    assert length.items() <= kept.items()
    assert kept["desk"] != 600111222


def test_profile_in_force_is_printed_with_its_comments(tmp_path, monkeypatch, capsys):
    given = {
        "values.side.buy": ["B#", "C"],
        "cancel_order.order.revision": "rev",
        "broadcast.queue_arguments.x-message-ttl": 10,
    }
    monkeypatch.setenv("OMIE_MIC_PROFILE", str(write_profile(tmp_path / "p.toml", given)))
    assert main(["doctor", "--show-profile"]) == 0
    printed = capsys.readouterr().out
    assert dict(Profile(tomllib.loads(printed)).given) == dict(Profile(given).items())
    assert 'buy = ["B#", "C"] # changed from "C"; seen' in printed
    assert "# 100 if prices" in printed.replace("seen; ", "")
    monkeypatch.setenv("OMIE_MIC_PROFILE", str(tmp_path / "none.toml"))
    assert main(["doctor", "--show-profile"]) == 2
