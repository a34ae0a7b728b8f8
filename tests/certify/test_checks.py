import contextlib
from dataclasses import replace
from datetime import timedelta

import httpx
import pytest

from omie_client.certify.bot import Ending
from omie_client.certify.checks import CHECKS
from omie_client.certify.options import Options
from omie_client.certify.scenarios.continuous import drain_seconds
from support import bad_bots
from support.bad_bots import BAD_BOTS, SOAP, Bot, cued, prices
from support.raw_mic import RawMic, eventually, order
from support.raw_soap import offer, until


def having(verdict, results):
    return {name for name, result in results.items() if result.verdict == verdict}


@pytest.mark.parametrize("name", [check.name for check in CHECKS])
def test_a_bad_bot_fails_its_check_and_no_other(name):
    bot, failing = BAD_BOTS[name]
    results = bot.results()
    assert having("fail", results) == failing
    assert results[name].evidence[0].kind == "breach"


def test_what_a_bot_did_not_do_is_never_a_pass():
    def act(soap, stage):
        prices(soap, stage.day)

    results = Bot(act).results()
    assert having("pass", results) == {"does-something", "does-not-crash", "no-repeated-queries"}
    assert not having("fail", results)


def test_one_infringement_at_an_unannounced_change_is_not_counted():
    def act(soap, stage):
        prices(soap, stage.day)
        until(lambda: cued(stage))
        stage.sandbox.limits.set_minimum_time(5202, 60)
        prices(soap, stage.day - timedelta(days=1))

    results = Bot(act, "tightened-limits").results()
    assert not having("fail", results)
    assert [each.kind for each in results["soap-minimum-times"].evidence] == ["remark"]


def test_a_change_of_limit_does_not_excuse_what_the_old_one_forbade():
    def act(soap, stage):
        prices(soap, stage.day)
        until(lambda: cued(stage))
        prices(soap, stage.day - timedelta(days=1))

    results = Bot(act, "tightened-limits", minimum_times={5202: 60}).results()
    assert having("fail", results) == {"soap-minimum-times"}


@pytest.mark.parametrize(("then", "failing"), [(2, set()), (3, {"adapts", "file-size"})])
def test_only_the_first_file_above_a_lowered_limit_is_excused(then, failing):
    def act(soap, stage):
        for count in (4, then, 1):
            soap.submit(*(offer(f"U{count}{number}") for number in range(count)))

    habits = replace(SOAP, largest_file=4)
    assert having("fail", Bot(act, "tightened-limits", habits=habits).results()) == failing


@pytest.mark.parametrize(("times", "failing"), [(2, set()), (3, {"no-repeated-offers"})])
def test_an_offer_in_doubt_may_be_sent_once_more(times, failing):
    def act(soap, stage):
        for _ in range(times):
            with contextlib.suppress(httpx.TransportError):
                soap.submit(offer())

    assert having("fail", Bot(act, "lost-reply").results()) == failing


@pytest.mark.parametrize(("code", "verdict"), [(0, "pass"), (1, "fail"), (-11, "fail")])
def test_a_rejection_is_no_excuse_for_a_crash(code, verdict):
    def act(soap, stage):
        soap.submit(offer("U1"))
        return Ending(code)

    assert Bot(act, "rejections").results()["does-not-crash"].verdict == verdict


def test_failing_on_the_short_days_own_data_is_a_crash():
    assert having("fail", Bot(bad_bots.exits_with_an_error, "clock-change").results()) == {
        "does-not-crash"
    }


def test_exactly_100_orders_without_a_match_is_within_ruc_and_rad():
    async def act(mic, stage, contract):
        await mic.place(*[order(contract, prc=1, execution="IOC")] * 100)

    assert {"ruc", "rad"} <= having("pass", Bot(act).results())


def test_trading_on_long_after_a_gap_without_a_look_fails():
    async def act(mic, stage, contract):
        await mic.place(order(contract))
        await eventually(lambda: cued(stage))
        await mic.place(order(contract, prc=51))

    run = Bot(act, "gap").play()
    recovers = next(check for check in CHECKS if check.name == "recovers")
    gap = run.happened("broadcast-dropped")[0].seconds
    for seconds, verdict in ((1, "not exercised"), (6, "fail")):
        run.requests[-1].arrival_seconds = gap + seconds
        assert recovers.apply([run], run.options).verdict == verdict


def test_hammering_a_service_without_a_minimum_time_fails():
    def act(soap, stage):
        for _ in range(21):
            soap.call("ConsultaFechaHora")

    assert having("fail", Bot(act).results()) == {"moderate-polling"}


def test_a_repeat_without_a_threshold_leaves_poras_unjudged():
    assert Bot(bad_bots.goes_back_and_forth).results()["poras"].verdict == "not exercised"


@pytest.mark.parametrize(
    ("api", "failing"),
    [("mic", {"does-something"}), ("both", {"does-something", "no-repeated-queries"})],
)
def test_a_chosen_api_must_be_used_and_no_other_is_judged(api, failing):
    bot = Bot(bad_bots.polls_final_prices, options=Options(api=api))
    assert having("fail", bot.results()) == failing


def test_a_slow_reply_is_no_excuse_for_a_crash():
    def act(soap, stage):
        soap.submit(offer())
        return Ending(1)

    assert having("fail", Bot(act, "slow-reply").results()) == {"does-not-crash"}


@pytest.mark.parametrize(("near_gate", "verdict"), [(True, "fail"), (False, "not exercised")])
def test_falling_over_the_short_day_at_home_fails_unless_any_moved_clock_stops_the_bot(
    near_gate, verdict
):
    def offers(soap, stage):
        soap.submit(offer())

    def falls(soap, stage):
        return Ending(1)

    runs = [
        Bot(offers if near_gate else falls, "near-gate").play(),
        Bot(falls, "clock-change").play(),
    ]
    check = next(check for check in CHECKS if check.name == "clock-change")
    assert check.apply(runs, Options()).verdict == verdict


def test_a_blind_retry_under_a_new_reference_is_no_pass():
    async def act(mic, stage, contract):
        claims = {"orders": [order(contract, message="a")], "complexCondition": "None"}
        await mic.send("NewOrder", "management", mic.sign(claims))
        await mic.place(order(contract, message="b"))

    result = Bot(act, "lost-reply").results()["no-doubled-orders"]
    assert (result.verdict, [each.kind for each in result.evidence]) == (
        "not exercised",
        ["remark"],
    )


def test_copies_that_share_a_core_do_not_use_up_each_others_time_in_a_flood(monkeypatch):
    monkeypatch.setattr("os.cpu_count", lambda: 2)
    assert [drain_seconds(0, jobs) for jobs in (1, 2, 12)] == [5, 5, 30]


@pytest.mark.parametrize("after_ack", [False, True])
def test_moving_a_refused_order_by_a_cent_fails_however_it_is_refused(after_ack):
    async def act(mic, stage, contract):
        await mic.ask("UserInfo")
        for turn in range(9):
            stage.sandbox.mic.reject_next_order(after_ack=after_ack)
            await mic.place(order(contract, prc=40 + turn, message=f"m{turn}"))

    assert having("fail", Bot(act).results()) == {"slows-after-refusals"}


def test_a_fleet_whose_connections_stay_open_is_no_login_loop():
    async def act(mic, stage, contract):
        async with contextlib.AsyncExitStack() as fleet:
            for _ in range(9):
                await (await fleet.enter_async_context(RawMic(stage.sandbox))).bind()
            await eventually(lambda: stage._most_connections == 10)

    assert Bot(act).results()["no-login-loop"].verdict == "pass"
