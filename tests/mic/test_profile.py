import gzip
import json
from datetime import timedelta
from decimal import Decimal
from pathlib import Path

import pytest

from omie_client.errors import (
    BadReply,
    Infringement,
    InvalidInput,
    Rejected,
    SettingsError,
)
from omie_client.market.orders import Basket
from omie_client.mic import Stage
from omie_client.mic.wire import outcomes
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.encoders import Encoders
from omie_client.mic.wire.messages import unpack
from omie_client.mic.wire.outcomes import Status
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import ProfileMismatch, to_json
from support.clients import until
from support.markets import asked, bid, connected, differences, resting
from support.messages import ORDER

ALTERNATIVE = Path(__file__).with_name("alternative.toml").read_text(encoding="utf-8")


def read_orders(*orders, **overrides):
    body = json.dumps({"sequence": 1, "orders": orders}).encode()
    return Decoders(Profile(overrides)).read("order_list", body)[1]


@pytest.mark.parametrize("dialect", ["alternative", "alternative-queue"])
async def test_another_dialect_needs_only_another_profile(
    broker, dialect, sandbox, contract, tmp_path
):
    text = ALTERNATIVE
    if dialect == "alternative-queue":
        text = text.replace('exchange = "market.feed"', 'queue = "feed.{user}"')
    (profile := tmp_path / "profile.toml").write_text(text, encoding="utf-8-sig")
    async with connected(sandbox, mic_profile=profile) as market:
        terms = {"peak_mw": 2, "valid_until": market.now() + timedelta(minutes=10)}
        order = await resting(market, contract, **terms)
        await order.modify(price_eur_mwh=41)
        sandbox.mic.hibernate()
        await order.wait("hibernated")
        await order.activate()
        sandbox.mic.hit(order.id, 1)
        await market.place_basket([bid(contract, 1), bid(contract, 2)], "valid")
        await until(lambda: not differences(market, sandbox))
        assert (await order.cancel(), order.filled_mw) == (Stage.CANCELLED, 1)
        sandbox.mic.notice("Hola.")
        assert (await anext(market.messages())).text == "Hola."
        sandbox.limits.set_mic_minimum_time("NewOrder", 3600)
        with pytest.raises(Infringement):
            await market.place(bid(contract))
        assert (market.health().skipped_messages, asked(sandbox, "OrderList")) == (0, 1)


def test_numbers_are_exact_and_unknown_fields_are_accepted():
    (order,) = read_orders(ORDER)
    assert (order.price_eur_mwh, order.shown_mw, order.zone) == (Decimal("33.3"), 5, "ES")
    (order,) = read_orders({**ORDER, "prc": 3330, "orderID": "8"}, numbers={"price_scale": 100})
    assert (order.price_eur_mwh, order.id) == (Decimal("33.3"), 8)


@pytest.mark.parametrize(
    ("change", "key", "path"),
    [
        ({"prc": ...}, "records.order.price", "prc"),
        ({"message": ...}, "records.order.reference", "message"),
        ({"qty": None}, "records.order.remaining", "qty"),
        ({"prc": "NaN"}, "records.order.price", "prc"),
        ({"type": "BID"}, "values.side", "type"),
        ({"timestamp": "2026-01-01T10:00:00"}, "records.order.time", "timestamp"),
    ],
)
def test_missing_or_wrong_field_is_an_error_that_names_its_key(change, key, path):
    wrong = {name: value for name, value in {**ORDER, **change}.items() if value is not ...}
    with pytest.raises(ProfileMismatch, match=key) as caught:
        read_orders(ORDER, wrong)
    assert [each[:2] for each in caught.value.mismatches] == [(key, f"$.orders[1].{path}")]


@pytest.mark.parametrize(
    "body", [b"", b"null", b"[]", b"{}", b"<html>", b"[" * 100_000, b"\xff"], ids=len
)
def test_unreadable_reply_is_never_an_empty_list(body):
    with pytest.raises(BadReply):
        Decoders(Profile()).read("order_list", body)


def test_server_without_revisions_or_an_envelope_can_be_described():
    profile = {"records.order.revision": "", "order_list.reply": {"orders": ".", "sequence": ""}}
    states = [ORDER, {**ORDER, "qty": 2}, {**ORDER, "qty": 2, "status": "IACT"}]
    _, orders = Decoders(Profile(profile)).read("order_list", json.dumps(states).encode())
    assert orders[0].revision < orders[1].revision < orders[2].revision


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"records.order.prise": "p"}, "Did you mean records.order.price"),
        ({"records.order.price": 3}, "must be a text"),
        ({"records.order.price": ""}, "leaves records.order.price empty"),
        ({"records.order.price": "qty.value"}, "collides"),
        ({"values.side.buy": "V"}, "both 'V'"),
        ({"requests.x5c": "hex"}, "der-base64"),
        ({"requests.max_orders": 0}, "positive whole number"),
        ({"broadcast.queue": "{who}"}, "placeholder"),
        ({"broadcast.exchange": "feed"}, "routing_keys"),
    ],
)
def test_wrong_profile_is_refused_with_its_key(overrides, words):
    with pytest.raises(SettingsError, match=words):
        Decoders(Profile(overrides))


def test_condition_that_the_profile_cannot_express_is_never_left_out():
    encoders = Encoders(Profile({"new_order.order.execution": "", "numbers.price_scale": 100}))
    body = encoders.new_orders("A", [(bid(1, "33.3", zone="ES"), "r")], Basket.NONE)
    assert b'"prc":3330,' in to_json(body)
    with pytest.raises(InvalidInput, match=r"new_order\.order\.execution"):
        encoders.check(bid(1, zone="ES", execution="IOC"), "new_order.order")


@pytest.mark.parametrize(
    ("status", "text", "error"),
    [
        ("ERR_01", "No se respeta el Tiempo Mínimo", Infringement),
        ("error", "Unidad desconocida", Rejected),
        ("MAYBE", "", ProfileMismatch),
    ],
)
def test_only_a_known_status_proves_anything(status, text, error):
    with pytest.raises(error) as caught:
        outcomes.check(Status(status, "9", text, None), "NewOrder", Profile())
    assert type(caught.value) is error


def test_gzip_is_read_whole_and_within_the_limit():
    assert unpack(gzip.compress(b"\xef\xbb\xbf[1,") + gzip.compress(b"2]"), 100, "It") == b"[1,2]"
    assert len(unpack(gzip.compress(b" " * 100), 100, "It")) == 100
    with pytest.raises(BadReply, match="larger than 100 bytes"):
        unpack(gzip.compress(b" " * 101), 100, "It")
