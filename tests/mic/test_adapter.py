"""An agent's own adapter, and what happens when it fails."""

import pytest

from omie_client.errors import BadReply, HeldBack, NeverSent, SettingsError
from omie_client.mic import Adapter, Stage
from omie_client.mic.wire.adapter import Translator
from omie_client.mic.wire.messages import Packet
from omie_client.settings import Settings
from support.clients import until
from support.markets import EXAMPLES, asked, bid, connected, differences, resting


class Fragile(Adapter):
    def __init__(self):
        self.fails_on = set()

    def incoming(self, message):
        yield self.outgoing(message) if message.type != "NewOrder" else message

    def outgoing(self, message):
        if message.type in self.fails_on and message.body is not None:
            raise KeyError("surprise")
        return message


FRAGILE = Fragile()
NAME = f"{__name__}:FRAGILE"


@pytest.fixture
def fails_on():
    yield FRAGILE.fails_on
    FRAGILE.fails_on.clear()


def test_worked_example_is_short():
    assert len((EXAMPLES / "odd_adapter.py").read_text("utf-8").splitlines()) < 60


async def test_adapter_that_raises_loses_one_message_and_nothing_else(sandbox, contract, fails_on):
    async with connected(sandbox, mic_adapter=NAME) as market:
        fails_on |= {"NewOrder", "ReprList"}
        with pytest.raises(NeverSent, match=r"OMIE_MIC_ADAPTER.*KeyError"):
            await market.place(bid(contract))
        with pytest.raises(BadReply, match="surprise"):
            await market.inquiries.represented_agents()
        assert (asked(sandbox, "NewOrder"), market.orders()) == (0, ())
        fails_on ^= {"NewOrder", "TradeReport"}
        order = await resting(market, contract)
        sandbox.mic.hit(order.id)
        assert await order.wait() is Stage.FILLED
        assert "surprise" in (await anext(market.messages())).problem
        await until(lambda: not differences(market, sandbox))
        assert market.health().reconnections == 0


async def test_list_that_the_adapter_fails_on_holds_back_orders_and_not_the_connection(
    sandbox, contract, fails_on
):
    fails_on.add("TradeList")
    async with connected(sandbox, mic_adapter=NAME) as market:
        with pytest.raises(HeldBack, match="surprise"):
            await market.place(bid(contract))
        fails_on.clear()
        await until(lambda: not market.health().unreadable)
        await resting(market, contract)


@pytest.mark.parametrize(
    "result", ["None", "type(m)(7, {})", "type(m)('T', {}, {'h': object()})", "type(m)('T', [])"]
)
def test_request_that_an_adapter_spoils_is_never_sent(tmp_path, result):
    (tmp_path / "a.py").write_text(f"class A:\n    def outgoing(self, m): return {result}")
    translator = Translator(f"{tmp_path / 'a.py'}:A", 100)
    with pytest.raises(NeverSent):
        translator.outgoing(Packet("NewOrder", b"{}"), signed=True)
    assert translator.incoming(Packet("T", b"x")) == [Packet("T", b"x")]


@pytest.mark.parametrize(
    "name", ["json", "no_such_module:A", "json:nothing", "json:loads", "a.py:A"]
)
def test_adapter_that_cannot_be_loaded_is_a_wrong_setting(name):
    with pytest.raises(SettingsError, match="OMIE_MIC_ADAPTER"):
        Translator(Settings(mic_adapter=name).mic_adapter, 100)
