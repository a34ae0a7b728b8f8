import base64
import json

import pytest

from omie_client.doctor import replay
from omie_client.errors import InvalidInput
from omie_client.settings import Settings
from support.clients import settings_for
from support.diagnoses import (
    ALTERNATIVE,
    broadcasting,
    examine,
    having,
    keys,
    rewrite,
    suggestions,
    trade,
    write_profile,
)

# Invented values, under names that give no hint of what they hold.
PERSONAL = {
    "a": "Zzyzx Qwfpg",
    "b": "qwfpg@example.org",
    "c": 34600111222,
    "d": "1971-03-09",
    "e": "X1234567L",
    "f": "VLKJHQ",
    "g": "7654321",
    "lastName": "Qwfpg",
    "h": {"qwfpg@example.org": [918273.64]},
}


def leaves(value):
    if isinstance(value, dict | list):
        inner = value.values() if isinstance(value, dict) else value
        return [leaf for each in inner for leaf in leaves(each)]
    return [str(value)]


@pytest.mark.parametrize("dialect", [None, "alternative"])
async def test_recording_holds_no_secret_and_no_personal_datum(sandbox, dialect, tmp_path):
    profile = {"mic_profile": ALTERNATIVE} if dialect else {}
    await trade(sandbox, **profile)
    await examine(sandbox, listen_seconds=0, **profile)
    passwords = sandbox.mic._venue.logins._passwords
    user, password = "SBOX-0", passwords["SBOX-0"]
    extra = {**PERSONAL, "i": password, password: user, user: 1}
    order = {"orderID": 1, "status": "ACTI", "prc": 1, "owner": extra}
    for type, body in (
        ("UserInfo", {"agentID": "SBOX", "user": user, "units": [], "x": extra}),
        ("TradeList", {"sequence": 1, "trades": [order]}),
        ("OrderList", {"sequence": 1, "orders": [{**order, **PERSONAL}]}),
        ("ReprList", {"responseStatus": "ERROR", "responseText": f"No Zzyzx Qwfpg {password}"}),
        ("OpLimitDetails", f"<html>Zzyzx {password}"),
    ):
        text = body if isinstance(body, str) else json.dumps(body)
        sandbox.faults.raw_reply(text, api="mic", match=type)
    signed = (
        '<Envelope><Header><SignatureValue>c2lnbmF0dXJl</SignatureValue></Header><Body a="VLKJHQ">'
        '<!-- Zzyzx --><FechaHora v="2026-01-01T00:00:00Z" by="Qwfpg">X1234567L</FechaHora>'
        "</Body></Envelope>"
    )
    sandbox.faults.raw_reply(signed, match="ConsultaFechaHora")
    sandbox.mic.notice("Call Zzyzx Qwfpg on 34600111222.")
    path = tmp_path / "recording.json"
    async with broadcasting(lambda: sandbox.mic.publish_raw("Whoever", extra)):
        report = await examine(sandbox, record=path, listen_seconds=0.2, **profile)

    client = sandbox.pki.clients[0]
    served = [
        *(user, *passwords.values(), "bot@example.com", "Sandbox", "Zzyzx", "c2lnbmF0dXJl"),
        *(part.value for part in client.certificate.subject),
        *(base64.b64encode(client.der).decode()[:40], "Signature", *leaves(PERSONAL)),
    ]
    text = path.read_text("utf-8").casefold()
    assert [each for each in served if each.casefold() in text] == []
    assert "whoever" in text and "datostitular" in text and "lastname" in text
    assert password not in repr(report)


async def test_replay_gives_the_live_verdicts_and_asks_nothing(sandbox, tmp_path):
    await trade(sandbox)
    sandbox.limits.add_exclusion(5202, "10:00:00", "11:00:00")
    live = await examine(sandbox, record=tmp_path / "r.json")
    settings = settings_for(sandbox)
    sandbox.stop()
    again = replay(tmp_path / "r.json", settings)
    assert again.ok and len(again.checks) == 20
    assert [live[check.name] for check in again.checks] == list(again.checks)
    broken = write_profile(tmp_path / "p.toml", {"records.trade.price": "cost"})
    again = replay(tmp_path / "r.json", Settings(mic_profile=broken))
    assert having(again, "failed") == {"mic.TradeList"}
    assert [each.key for each in again["mic.TradeList"].differences] == ["records.trade.price"]


@pytest.mark.parametrize("dialect", ["alternative"])
async def test_profile_can_be_worked_out_from_a_recording_alone(sandbox, tmp_path):
    await trade(sandbox, mic_profile=ALTERNATIVE)
    live = await examine(sandbox, record=tmp_path / "r.json", mic_profile=None)
    first = replay(tmp_path / "r.json", Settings())
    assert keys(first) == keys(live) - {"broadcast.exchange"}
    assert suggestions(first) == suggestions(live)
    mine = write_profile(tmp_path / "p.toml", suggestions(first))
    assert keys(replay(tmp_path / "r.json", Settings(mic_profile=mine))) == {
        "order_list.includes_finished"
    }
    assert replay(tmp_path / "r.json", Settings(mic_profile=ALTERNATIVE)).ok


async def test_unknown_spelling_at_a_known_place_survives_recording(sandbox, tmp_path):
    rewrite(sandbox, "UserInfo", lambda r: {**r, "units": [{**r["units"][0], "zone": "Z1"}]})
    await examine(sandbox, record=tmp_path / "r.json", mic_profile=None)
    mine = write_profile(tmp_path / "p.toml", {"values.zone.ES": ["10YES-REE------0", "Z1"]})
    assert keys(replay(tmp_path / "r.json", Settings())) == {"values.zone"}
    assert replay(tmp_path / "r.json", Settings(mic_profile=mine)).ok


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (None, "Cannot read"),
        (b"", "is no recording"),
        (b"\xff\x00", "is no recording"),
        (b"[" * 100_000, "is no recording"),
        (b'{"format": "omie-doctor-recording", "version": 2}', "version 2"),
        (b'{"format": "omie-doctor-recording", "version": 1}', "missing required field"),
        (
            b'\xef\xbb\xbf{"format":"omie-doctor-recording","version":1,"agent":"","exchanges":[]}',
            "no exchange",
        ),
    ],
    ids=range(7),
)
def test_file_that_is_no_usable_recording_is_refused(tmp_path, content, said):
    if content is not None:
        (tmp_path / "r.json").write_bytes(content)
    with pytest.raises(InvalidInput, match=said):
        replay(tmp_path / "r.json", Settings())
