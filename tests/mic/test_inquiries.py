import asyncio
import base64
import contextlib
import json
import logging
import socket
import uuid
from datetime import timedelta

import jwt
import pytest
from cryptography.hazmat.primitives.serialization import Encoding

from omie_client.client import Omie
from omie_client.errors import HeldBack, NeverSent, Rejected, SettingsError, UntrustedServer
from omie_client.identity import Identity
from omie_client.mic.transport.amqp import AmqpConnection
from omie_client.mic.wire.signing import Signer
from omie_client.sandbox import Sandbox
from support.clients import settings_for
from support.markets import asked, connected, reconnected, resting


@pytest.fixture
def published(monkeypatch):
    """The type and body of each request, as the broker is given them."""
    requests, call = [], AmqpConnection.call

    def note(link, type, request, *more):
        requests.append((type, request.body))
        return call(link, type, request, *more)

    monkeypatch.setattr(AmqpConnection, "call", note)
    return requests


async def test_all_thirteen_inquiries_are_typed(broker, sandbox, market, contract):
    order = await resting(market, contract)
    sandbox.mic.hit(order.id, 2)
    sandbox.mic.notice("Welcome.")
    sandbox.limits.set_mic_minimum_time("ReprList", 0.25)
    ask = market.inquiries

    assert {unit.code: unit.zone for unit in (await ask.user_info()).units}["UNITPT"] == "PT"
    assert market.contract(contract) in (await ask.market_info("ES")).contracts
    assert (await ask.contract_info(contract, "es")).book.bids == ((order.id, 40, 3),)
    assert (await ask.order_info(order.id)).remaining_mw == 3
    assert [each.reference for each in await ask.order_list()] == [order.reference]
    assert [each.quantity_mw for each in await ask.trade_list()] == [2]
    assert (await ask.order_limits()).max_price_eur_mwh == 9999
    assert abs(await ask.server_time() - sandbox.clock.now()) < timedelta(minutes=1)
    assert [agent.code for agent in await ask.represented_agents()] == ["SBOX"]
    limit = await ask.operating_limit()
    assert limit.limit_eur - limit.used_eur == limit.available_eur < limit.limit_eur
    assert await ask.reference_price(contract, "ES") == 40
    assert (await ask.minimum_times())["ReprList"] == 0.25
    assert [notice.text for notice in await ask.notices()] == ["Welcome."]
    assert ask.last_reply("OrderInfo").json()["order"]["agentID"] == "SBOX"


async def test_raw_and_typed_requests_share_one_minimum_time(sandbox):
    sandbox.limits.set_mic_minimum_time("ReprList", 0.1)
    sandbox.faults.jitter(0.02)
    async with connected(sandbox) as market, connected(sandbox) as twin:
        raw, *_ = await asyncio.gather(
            market.request("ReprList", force=True),
            *(each.inquiries.represented_agents(force=True) for each in (market, twin, twin)),
        )
        assert raw.json()["agents"][0]["agentID"] == "SBOX"
        with pytest.raises(Rejected) as rejected:
            await market.inquiries.order_info(1)
        assert rejected.value.code == "ORDER_NOT_FOUND"
        with pytest.raises(HeldBack):
            await market.request("OrderInfo", {"orderID": 1})
    assert (asked(sandbox, "OrderInfo"), sandbox.referee.infringements) == (1, [])


async def test_requests_are_spelt_as_the_working_client_spells_them(
    sandbox, market, contract, published
):
    await market.inquiries.server_time()
    await market.inquiries.contract_info(contract, "PT")
    order = await market.sell(contract, unit="UNIT1", quantity_mw="5.0", price_eur_mwh=33.3)
    bodies = dict(published)
    assert bodies["ServerDateTime"] == b"null"
    assert json.loads(bodies["ContractInfo"]) == {
        "zone": "10YPT-REN------W",
        "contractID": contract,
    }
    claims = jwt.decode(bodies["NewOrder"], options={"verify_signature": False})
    assert isinstance(claims.pop("iat"), int)
    assert claims == {
        "orders": [
            {
                "agentID": "SBOX",
                "message": order.reference,
                "zone": "10YES-REE------0",
                "unit": "UNIT1",
                "contractID": contract,
                "type": "V",
                "prc": 33.3,
                "qty": 5,
            }
        ],
        "complexCondition": "None",
    }

    identity = Identity.load(settings_for(sandbox))
    token = Signer(identity, "pem-base64url").sign(b'{"a":1}')
    assert jwt.decode(token, identity.certificate.public_key(), ["RS256"]) == {"a": 1}
    pem = base64.urlsafe_b64encode(identity.certificate.public_bytes(Encoding.PEM)).decode()
    assert jwt.get_unverified_header(token) == {
        "alg": "RS256",
        "typ": "JWT",
        "x5c": [pem.rstrip("=")],
    }


async def test_no_password_or_signed_order_reaches_a_log(sandbox, contract, caplog, published):
    caplog.set_level(logging.DEBUG)
    async with connected(sandbox) as market:
        credentials = market._channel.supervisor.connection("").credentials
        await resting(market, contract)
        sandbox.mic.cut_connections()
        await reconnected(market)
        await market.cancel_all()
    assert "connection was lost" in caplog.text
    assert "Received frame" in caplog.text and "Traceback" not in caplog.text
    for type in ("NewOrder", "CancelOrder"):
        assert dict(published)[type][-40:].decode() not in caplog.text
    assert credentials.password not in caplog.text + repr(credentials)


async def test_each_failure_to_connect_says_what_to_check(sandbox, tmp_path):
    wrong_exchange = tmp_path / "profile.toml"
    wrong_exchange.write_text('broadcast = { exchange = "nowhere", routing_keys = ["#"] }')
    stranger = Sandbox(tmp_path / "stranger").pki.ca_path
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        for settings, error, words in (
            ({"mic_app_id": None}, SettingsError, "OMIE_MIC_APP_ID"),
            ({"mic_app_id": "other.v1"}, Rejected, "OMIE_MIC_APP_ID"),
            ({"agent": "OTHER"}, SettingsError, "as agent SBOX"),
            ({"ca_bundle": stranger}, UntrustedServer, "OMIE_CA_BUNDLE"),
            ({"mic_port": unused.getsockname()[1]}, NeverSent, "OMIE_MIC_PORT"),
            ({"mic_profile": wrong_exchange}, SettingsError, r"\[broadcast\]"),
            ({"mic_exchange": "nowhere"}, SettingsError, "OMIE_MIC_EXCHANGE"),
        ):
            store = tmp_path / f"{uuid.uuid4()}.sqlite"
            async with Omie(settings_for(sandbox, store=store, **settings)) as omie:
                with pytest.raises(error, match=words):
                    await omie.mic.connect()


async def test_giving_up_during_the_logins_handshake_leaves_no_socket_open(sandbox):
    callers = asyncio.Queue()
    async with await asyncio.start_server(
        lambda *ends: callers.put_nowait(ends), "127.0.0.1", 0
    ) as mute:
        url = f"https://127.0.0.1:{mute.sockets[0].getsockname()[1]}/login"
        async with Omie(settings_for(sandbox, mic_login_url=url)) as omie:
            connecting = asyncio.ensure_future(omie.mic.connect())
            reader, writer = await callers.get()
            with contextlib.closing(writer):
                await reader.read(1)
                connecting.cancel()
                await asyncio.wait([connecting])
                with pytest.raises(ConnectionResetError):
                    await asyncio.wait_for(reader.read(), 5)
