"""What a profile can say of a message's shape, without a connection."""

import json
import tomllib
from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path

import pytest

from omie_client.errors import Infringement, Rejected, SettingsError
from omie_client.market.orders import Basket
from omie_client.mic.wire import outcomes
from omie_client.mic.wire.decoders import Decoders
from omie_client.mic.wire.encoders import Encoders
from omie_client.mic.wire.messages import Packet
from omie_client.mic.wire.profile import Profile
from omie_client.mic.wire.shapes import ProfileMismatch
from omie_client.mic.wire.times import read_time
from omie_client.orders.incomplete import Unreadable
from support.markets import bid
from support.messages import CONTRACT, ES, ORDER, PT, TRADE

RELEASED = tomllib.loads(
    (Path(__file__).parent / "released" / "default_profile.toml").read_text("utf-8")
)
NOON = datetime(2026, 6, 10, 10, tzinfo=UTC)
MISSING = {"lists.may_be_missing": True}
SPLIT = {"records.book.bids": "bids", "records.book.asks": "asks"}


def read(name, body, profile=None, **options):
    return Decoders(Profile(profile)).read(name, json.dumps(body).encode(), **options)


def judge(type, body, profile=None):
    profile = Profile(profile)
    status = Decoders(profile).statuses.require(Packet(type, json.dumps(body).encode()), "It")
    outcomes.check(status, "NewOrder", profile)


@pytest.mark.parametrize(
    ("value", "zone"),
    [
        *((1781085600 * scale, "") for scale in (1, 10**3, 10**6, 10**9)),
        ("1781085600000", ""),
        (1781085600.0, ""),
        ("2026-06-10T12:00:00+02:00[Europe/Madrid]", "UTC"),
        ("2026-06-10T12:00[Europe/Madrid]", "UTC"),
        ("2026-06-10T10:00:00.000000000Z", "Europe/Madrid"),
        ("2026-06-10T12:00:00+0200", ""),
        ("2026-06-10 12:00:00", "Europe/Madrid"),
    ],
)
def test_usual_forms_of_time_are_read(value, zone):
    assert read_time(value, zone) == NOON


@pytest.mark.parametrize("value", ["2026-06-10", "20260610120000", -1, "2026-10-25T02:30:00", "x:"])
def test_time_that_could_be_misread_is_refused(value):
    with pytest.raises(ValueError, match=r"."):
        read_time(value, "Europe/Madrid", exact=True)


@pytest.mark.parametrize(
    ("form", "written"), [("epoch-ms", 1781085600000), ("no-offset", "2026-06-10T12:00:00")]
)
def test_request_writes_its_time_as_the_profile_says(form, written):
    encoders = Encoders(Profile({"times.in_requests": form, "times.zone": "Europe/Madrid"}))
    body = encoders.new_orders("A", [(bid(1, zone="ES", valid_until=NOON), "r")], Basket.NONE)
    assert body["orders"][0]["validityDate"] == written


@pytest.mark.parametrize("body", [{}, {"orders": None}, {"orders": []}])
def test_empty_list_may_be_null_or_absent_where_the_profile_says_so(body):
    assert read("order_list", body, MISSING)[1] == ()


@pytest.mark.parametrize("salvage", [False, True])
def test_wrong_path_never_passes_for_an_empty_list(salvage):
    with pytest.raises(ProfileMismatch, match=r"order_list\.reply\.orders"):
        read("order_list", {"items": [ORDER]}, MISSING, salvage=salvage)
    with pytest.raises(ProfileMismatch, match=r"order_report\.body\.orders"):
        read("order_report", {"order": ORDER}, MISSING, salvage=salvage)
    book = {"contractID": 1, "zone": ES, "revision": 1, "buys": [{"orderID": 1}]}
    for profile in (MISSING, SPLIT):
        with pytest.raises(ProfileMismatch, match=r"records\.book\."):
            read("book_update", book, profile, salvage=salvage)


def test_one_record_and_a_list_stand_for_each_other():
    assert read("order_report", {"orders": ORDER}) == read("order_report", {"orders": [ORDER]})
    assert read("order_info", {"order": [ORDER]}) == read("order_info", {"order": ORDER})


def test_iceberg_counts_its_hidden_quantity():
    order = {**ORDER, "qtyIni": 50, "hid": 45}
    found = read("order_info", {"order": order}, {"records.order.hidden": "hid"})
    assert (found.remaining_mw, found.shown_mw) == (50, 5)


def test_removal_may_be_a_flag_on_an_entry_without_terms():
    asks = [{"orderID": 1, "gone": True}, {"orderID": 2, "prc": 9, "qty": 3, "gone": "DELETE"}]
    asks.append({"orderID": 3, "prc": 9, "qty": 3, "gone": False})
    body = {"contractID": 1, "zone": ES, "revision": 1, "asks": asks}
    (book,) = read("book_update", body, {**SPLIT, "records.book_entry.removed": "gone"})
    assert [(e[0], e[1], e[3]) for e in book.entries] == [
        (n, "sell", 3 * (n == 3)) for n in (1, 2, 3)
    ]


def test_minimum_times_may_be_a_map_and_units_bare_codes():
    keyed = {"records.minimum_time": {"type": "@key", "time": "@value"}}
    assert read("minimum_times", {"minimumTimes": {"OrderList": 500}}, keyed) == {"OrderList": 0.5}
    bare = {"records.unit": {"code": ".", "zone": "", "max_power": ""}}
    zones = {"unit_zones": {"ES": ["*"], "PT": ["B"]}}
    user = read("user_info", {"agentID": "A", "user": "u", "units": ["A", "B"]}, bare | zones)
    assert [(unit.code, unit.zone) for unit in user.units] == [("A", "ES"), ("B", "PT")]


def test_contract_may_list_its_state_in_each_zone():
    areas = [{"zone": ES, "state": "TRADE"}, {"zone": PT, "state": "INT"}]
    body = {"contracts": [{**CONTRACT, "state": None, "areas": areas}]}
    found = read("contract_update", body, {"records.contract.zones": "areas"})
    assert [(each.zone, each.state) for each in found] == [("ES", "trading"), ("PT", "interrupted")]


def test_one_bad_record_does_not_spoil_its_list():
    orders = [ORDER, {**ORDER, "orderID": 8, "qty": "n/a"}, 5]
    good, bad, worse = read("order_list", {"orders": orders}, salvage=True)[1]
    assert (good.price_eur_mwh, bad.order_ids, bad.unit) == (Decimal("33.3"), (8,), "U")
    assert "records.order.remaining" in bad.problem
    assert isinstance(worse, Unreadable) and worse.covers("ANY", 99)
    contracts = {"contracts": [{**CONTRACT, "state": "?"}, CONTRACT]}
    assert len(read("contract_update", contracts, salvage=True)) == 1


def test_status_may_be_ack_or_told_by_the_type():
    judge("", {"responseStatus": "ACK"})
    typed = {"status": {"status": "", "ok_types": "Ack*", "error_types": "Err", "errors": "."}}
    judge("AckResp", {}, typed)
    with pytest.raises(Rejected, match="7 No"):
        judge("Err", [{"code": 7, "text": "No"}], typed)
    with pytest.raises(Infringement):
        judge("Err", [{"code": "MINIMUM_TIME"}], typed)
    with pytest.raises(ProfileMismatch, match=r"'Fine'.*status\.ok_types"):
        judge("Fine", {}, typed)


@pytest.mark.parametrize(
    ("overrides", "words"),
    [
        ({"status.status": ""}, "could be an ACK"),
        ({"status.status": "", "status.ok_types": "Ack"}, "could be a refusal"),
        ({"outcomes.ok": []}, "could be an ACK"),
        ({"cancel_order.order.order_id": ""}, "placed and cancelled"),
        ({"new_order.order.side": ""}, "placed and cancelled"),
        ({"cancel_order.order.agent": "orderID.by"}, "collides"),
        ({"cancel_order.order": {"order_id": ".", "revision": "r"}}, "collides"),
        ({"cancel_order.order.revision": "r", "records.order.revision": ""}, "reads none"),
        ({"records.book.bids": "b"}, "both or neither"),
        ({"records.unit.zone": ""}, "leaves records.unit.zone empty"),
        ({"times.zone": "Madrid"}, "time zone"),
        ({"order_report.type": []}, "1 to 255 bytes"),
        ({"order_list.type": "TradeList"}, "both 'TradeList'"),
    ],
)
def test_profile_that_cannot_work_is_refused_when_it_loads(overrides, words):
    with pytest.raises(SettingsError, match=words):
        Decoders(Profile(overrides))


def test_released_keys_keep_their_defaults():
    released, now = Profile(RELEASED), Profile()
    changed = {key for key in released.given if released[key] != now[key]}
    assert changed == {"outcomes.ok", "values.action.rejected"}
    assert all(set(released.listed(key)) < set(now.listed(key)) for key in changed)
    Decoders(released)


def test_released_profile_may_use_any_later_default_for_something_else():
    """Each path, spelling and type that has been added since, given to each released key."""
    released, now = Profile(RELEASED).given, Profile()
    added = [(k, v) for k, _ in now.items() for v in now.listed(k) if v and k not in released]
    added.append(("values.action.rejected", "SERR"))
    tried = 0
    for new_key, value in added:
        section = new_key.rpartition(".")[0]
        keys = [key for key in released if key.rpartition(".")[0] == section and key != new_key]
        nested = [value, f"{value}.inner"] if section.startswith("records.") else [value]
        for key in keys if section.startswith(("records.", "values.", "book_update")) else ():
            for given in nested:
                profile = Profile({key: given})
                Decoders(profile)
                assert profile[key] == given and value not in profile.listed(new_key), (key, given)
                tried += 1
    assert tried > 60


def test_released_profile_reads_its_server_as_before():
    trade = {**TRADE, "state": {"at": TRADE["timestamp"]}}
    for profile in ({}, {"records.trade.time": "state.at"}):
        assert not read("trade_list", {"trades": [trade]}, profile)[1][0].annulled
    assert read("order_info", {"order": {**ORDER, "agentID": {"code": 1}}}).agent == ""
    with pytest.raises(Rejected):
        judge("", {"responseStatus": "ACK"}, {"outcomes.error": "*"})
    assert not Decoders(Profile({"book_update.type": "BookSnapshot"})).snapshots
