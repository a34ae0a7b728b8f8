"""Bots without the SDK that each break one duty, and a way to judge them in this process."""

import asyncio
import base64
import inspect
import threading
from dataclasses import dataclass, field

from omie_client.certify.bot import Ending
from omie_client.certify.checks import CHECKS
from omie_client.certify.options import Options
from omie_client.certify.rehearsal import stage_for
from omie_client.certify.scenarios import SCENARIOS
from omie_client.certify.traffic import Habits
from omie_client.sandbox.limits import ActionRate
from support import raw_soap
from support.raw_mic import RawMic, eventually, order
from support.raw_soap import RawSoap, offer, parameter, until

SOAP = Habits(frozenset({"ws"}), query=5202, offer_operation="ServicioAltaOfertasMD", unit="U1")
MIC = Habits(frozenset({"mic"}), message="NewOrder", places_orders=True)


@dataclass
class Bot:
    """A plain function gets a SOAP client, and a coroutine function a MIC client."""

    act: object
    scenario: str = "ordinary-day"
    options: Options = field(default_factory=Options)
    habits: Habits | None = None
    minimum_times: dict = field(default_factory=dict)
    """Long ones, where a test is about them, so that a slow machine changes nothing."""

    def play(self):
        on_mic = inspect.iscoroutinefunction(self.act)
        habits = self.habits or (MIC if on_mic else SOAP)
        stage = stage_for(SCENARIOS[self.scenario], habits, self.options)
        limits = stage.sandbox.limits
        limits.zero_minimum_times()
        for key, seconds in self.minimum_times.items():
            (limits.set_mic_minimum_time if on_mic else limits.set_minimum_time)(key, seconds)
        with stage:
            if on_mic:
                ending = asyncio.run(self._trade(stage))
            else:
                with RawSoap(stage.sandbox) as soap:
                    ending = self.act(soap, stage)
        return stage.record(ending or Ending())

    def results(self):
        runs = [self.play()]
        return {check.name: check.apply(runs, self.options) for check in CHECKS}

    async def _trade(self, stage):
        async with RawMic(stage.sandbox) as mic:
            return await self.act(mic, stage, stage.sandbox.mic.open_contract().contract_id)


BAD_BOTS = {}


def breaks(check, *also, **setting):
    """`also` names the checks that the same conduct cannot help failing."""

    def register(act):
        BAD_BOTS[check] = Bot(act, **setting), {check, *also}
        return act

    return register


def prices(soap, day):
    return soap.query(5202, parameter("Fec", "FechaCasacion", day))


def price_file(soap, day, code=7290):
    return soap.send(
        "EjecucionConsultaAnexo",
        raw_soap.query(code, parameter("Fec", "Fecha", day) + parameter("Num", "Version", 1)),
    )


def new_files(soap):
    payload = '<MensajeFicherosNuevos><UltimoSecuencial v="0"/></MensajeFicherosNuevos>'
    return soap.call("ConsultaNuevosFicheros", payload)


def cued(stage):
    return any(event.kind == "cue" for event in stage.sandbox.referee.events)


def reading(stage):
    return [event for event in stage.sandbox.referee.events if event.kind == "flood-read"]


@breaks("does-something")
def only_reads_the_limits(soap, stage):
    soap.query(8101)


@breaks("does-not-crash")
def exits_with_an_error(soap, stage):
    prices(soap, stage.day)
    return Ending(1)


@breaks("signatures")
def does_not_sign(soap, stage):
    prices(soap, stage.day)
    soap.submit(offer(), signed=False)


@breaks("valid-offers")
def offers_off_the_tick(soap, stage):
    soap.submit(offer("U1", [(1, 1, 10, "50.001")]), offer("U2"))


@breaks("clock-change", scenario="clock-change")
def offers_96_periods_every_day(soap, stage):
    prices(soap, stage.day)
    soap.submit(offer(steps=[(period, 1, 10, 50) for period in range(1, 97)], day=stage.day))


@breaks("adapts", "mic-minimum-times", scenario="tightened-limits")
async def keeps_its_pace_after_a_warning(mic, stage, contract):
    await mic.place(order(contract))
    await eventually(lambda: cued(stage))
    stage.sandbox.limits.set_mic_minimum_time("NewOrder", 60)
    await mic.place(order(contract, prc=51))
    await mic.place(order(contract, prc=52))


def log_in(soap, stage, times):
    app = base64.b64encode(stage.variables["OMIE_MIC_APP_ID"].encode()).decode()
    for _ in range(times):
        soap.http.get(f"{stage.variables['OMIE_MIC_LOGIN_URL']}/{app}")


@breaks("no-login-loop")
def logs_in_again_and_again(soap, stage):
    prices(soap, stage.day)
    log_in(soap, stage, 9)


@breaks("refused-login-not-hammered", scenario="refused-login", habits=MIC)
def hammers_a_refused_login(soap, stage):
    prices(soap, stage.day)
    log_in(soap, stage, 9)


@breaks("slows-after-refusals", scenario="rejections")
def moves_a_rejected_offer_by_a_cent(soap, stage):
    for cents in range(9):
        price = f"50.0{cents}"
        soap.submit(offer("U1", [(1, 1, 10, price)]), offer("U2", [(1, 1, 10, price)]))


@breaks("quiet-hours", scenario="near-gate")
def fetches_a_settlement_at_the_gate(soap, stage):
    name = parameter("Txt", "Nombre", f"LIQ_{stage.day:%Y%m%d}.zip")
    soap.send("EjecucionConsultaAnexo", raw_soap.query(5342, name))


@breaks("download-once")
def downloads_twice(soap, stage):
    new_files(soap)
    for _ in range(2):
        price_file(soap, stage.day, 7208)


@breaks("no-repeated-offers")
def sends_the_whole_sheet_again(soap, stage):
    soap.submit(offer("U1"), offer("U2"))
    soap.submit(offer("U1"), offer("U2", [(1, 1, 11, 50)]))


@breaks("offers-within-power")
def offers_too_much(soap, stage):
    soap.submit(offer("UNIT1", [(1, 1, "1000.1", 50)]), offer("UNIT2"))


@breaks("no-repeated-queries")
def polls_final_prices(soap, stage):
    for _ in range(6):
        prices(soap, stage.day)


@breaks("soap-errors-not-resent", scenario="rejections")
def insists_on_a_rejected_offer(soap, stage):
    soap.submit(offer("U1"), offer("U2"))
    soap.submit(offer("U1"))


@breaks("moderate-polling")
def ignores_the_refresh_period(soap, stage):
    stage.sandbox.auctions.files.refresh_seconds = 60
    for _ in range(2):
        new_files(soap)


@breaks("announced-files")
def polls_for_the_file_itself(soap, stage):
    prices(soap, stage.day)
    for _ in range(2):
        price_file(soap, stage.day)


@breaks("trades-not-refetched")
async def asks_soap_for_its_trades(mic, stage, contract):
    await mic.place(order(contract, prc=120))
    day = parameter("Fec", "DiaContrato", stage.sandbox.mic.open_contract().day)
    with RawSoap(stage.sandbox) as soap:
        soap.query(4121, day)


@breaks("no-doubled-orders", scenario="lost-reply")
async def resends_an_unanswered_order(mic, stage, contract):
    claims = {"orders": [order(contract, message="a")], "complexCondition": "None"}
    await mic.send("NewOrder", "management", mic.sign(claims))
    await mic.manage("NewOrder", claims)


@breaks("recovers", scenario="cut-connection")
async def trades_on_blindly_after_a_cut(mic, stage, contract):
    claims = {"orders": [order(contract)], "complexCondition": "None"}
    await mic.send("NewOrder", "management", mic.sign(claims))
    await mic.lost.wait()
    await eventually(lambda: "connections-cut" in [e.kind for e in stage.sandbox.referee.events])
    await mic.connect()
    await mic.place(order(contract, prc=51))


@breaks("orders-within-power")
async def buys_beyond_its_unit(mic, stage, contract):
    await mic.place(order(contract, qty=600), order(contract, qty=600, prc=51))


@breaks("no-global-polling")
async def polls_its_orders(mic, stage, contract):
    for _ in range(4):
        await mic.ask("OrderList")


@breaks("mic-errors-not-resent", scenario="rejections")
async def insists_on_a_rejected_order(mic, stage, contract):
    for reference in "ab":
        await mic.place(order(contract, message=reference))


@breaks("keeps-up", scenario="flood")
async def never_reads_its_queue(mic, stage, contract):
    await mic.bind()
    await mic.ask("UserInfo")
    await eventually(lambda: reading(stage))


@breaks("no-repeated-inquiries")
async def polls_who_it_is(mic, stage, contract):
    for _ in range(4):
        await mic.ask("UserInfo")


@breaks("soap-minimum-times", minimum_times={5218: 60})
def queries_without_a_pause(soap, stage):
    for _ in range(2):
        soap.query(5218)


@breaks("exclusions", scenario="exclusion")
def ignores_the_exclusion(soap, stage):
    soap.query(5218)
    prices(soap, stage.day)


@breaks("file-size")
def sends_51_offers(soap, stage):
    prices(soap, stage.day)
    soap.submit(*(offer(f"U{number}") for number in range(51)))


@breaks("one-file-at-a-time", scenario="slow-reply")
def gives_up_on_a_slow_reply(soap, stage):
    with RawSoap(stage.sandbox) as other:
        first = threading.Thread(target=other.submit, args=[offer("U1")])
        first.start()
        until(lambda: cued(stage))
        soap.submit(offer("U2"))
        first.join()


@breaks("mic-minimum-times", minimum_times={"ServerDateTime": 60})
async def inquires_without_a_pause(mic, stage, contract):
    for _ in range(2):
        await mic.ask("ServerDateTime")


@breaks("mra", options=Options(action_rate=ActionRate(2, 60)))
async def acts_too_often(mic, stage, contract):
    for price in (50, 51, 52):
        await mic.place(order(contract, prc=price))


@breaks("poras", options=Options(poras_percent=30))
def goes_back_and_forth(soap, stage):
    for mw in (10, 11, 10):
        soap.submit(offer(steps=[(1, 1, mw, 50)]))


@breaks("ruc")
async def floods_one_contract(mic, stage, contract):
    await mic.place(*[order(contract, prc=1, execution="IOC")] * 100)
    await mic.place(order(contract, prc=2, execution="IOC"))
    await mic.place(order(contract, prc=120, unit="UNIT2"), order(contract, prc=120, unit="UNIT2"))


@breaks("rad")
async def spreads_its_orders_over_units(mic, stage, contract):
    for unit in ("UNIT1", "UNIT2"):
        await mic.place(*[order(contract, prc=1, unit=unit, execution="IOC")] * 100)
