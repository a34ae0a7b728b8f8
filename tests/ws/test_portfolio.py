import asyncio
from datetime import UTC, date, datetime
from decimal import Decimal

import pytest
from lxml import etree

from omie_client import (
    BadReply,
    BlockingOmie,
    HeldBack,
    Infringement,
    InvalidInput,
    NeverSent,
    Omie,
    OutcomeUnknown,
    Rejected,
)
from omie_client.monitor import request_stats
from omie_client.ws import Split, SplitsRejected
from support.clients import settings_for
from support.clocks import ManualClock

OPERATION = "AltaDesagregacionesMC"
DAY = date(2026, 10, 25)  # It has 100 periods.
CLOSED = 4


@pytest.fixture
def clock():
    """Period 4 starts at 22:45, and closed a minute ago."""
    return ManualClock(datetime(2026, 10, 24, 21, 46, tzinfo=UTC))


def split(period=20, mw=2.5, **more):
    return Split("PORT1", {"UNIT1": mw, "UNIT2": "-0.1"}, day=DAY, period=period, **more)


def received(sandbox):
    return [each.details.get("splits") for each in sandbox.referee.requests_for(OPERATION)]


def tapped(omie):
    """Each exchange's two payloads."""
    seen = []

    def tap(message, reply):
        sent = etree.fromstring(message.content).find(".//{*}MensajeDesagregacionesMC")
        seen.append((sent, etree.fromstring(reply.xml).find(".//{*}RespuestaDesagregacionesMC")))

    omie.ws._soap.taps.append(tap)
    return seen


def problems(shared, payload):
    path = shared / "data" / "xsd-2024-continuous" / f"{etree.QName(payload).localname}.xsd"
    schema = etree.XMLSchema(file=str(path))
    schema.validate(etree.fromstring(etree.tostring(payload)))
    return [entry.message for entry in schema.error_log]


async def lose(omie, sandbox, clock, *splits):
    sandbox.faults.cut_after(match=OPERATION)
    with pytest.raises(OutcomeUnknown) as caught:
        await omie.ws.submit_splits(splits)
    clock.advance(11)  # The key's lease.
    return caught.value


async def test_splits_arrive_as_given_and_are_journalled(omie, sandbox):
    results = await omie.ws.submit_splits([split(100, comment='<a & "ñ">'), split(5, 0)])
    assert [(r.split.period, r.accepted, r.code) for r in results] == [
        (100, True, "OK"),
        (5, True, "OK"),
    ]
    ((last, first),) = received(sandbox)
    assert last == {
        "portfolio": "PORT1",
        "day": DAY,
        "period": 100,
        "quantities_mw": {"UNIT1": Decimal("2.5"), "UNIT2": Decimal("-0.1")},
        "comment": '<a & "ñ">',
        "accepted": True,
    }
    assert first["quantities_mw"]["UNIT1"] == 0
    request, outcome = [entry async for entry in omie.journal(name=OPERATION)]
    name = "PORT1 2026-10-25 period 100"
    assert request.detail["splits"][name] == {"UNIT1": "2.5", "UNIT2": "-0.1"}
    assert outcome.outcome == "answered"
    assert outcome.detail["results"][name]["transaction"] == list(results[0].transaction)
    assert sandbox.referee.infringements == []


async def test_request_and_every_kind_of_reply_fit_omies_schemas(omie, sandbox, clock, shared):
    seen = tapped(omie)
    await omie.ws.submit_splits([split(25, "99999.9", comment="x" * 30), split(5, "-99999.9")])
    for splits in ([split(CLOSED), split()], [split(CLOSED)]):
        with pytest.raises(SplitsRejected):
            await omie.ws.submit_splits(splits, force=True)
    async with Omie(settings_for(sandbox, agent="OTHER"), clock=clock) as other:
        refused = tapped(other)
        with pytest.raises(Rejected, match="REMITENTE"):
            await other.ws.submit_splits(split())
    assert [problems(shared, payload) for pair in seen + refused for payload in pair] == [[]] * 8


async def test_only_the_periods_number_departs_from_the_hourly_schema(omie, shared):
    seen = tapped(omie)
    await omie.ws.submit_splits(split(26))
    found = problems(shared, seen[0][0])
    assert found
    assert all("attribute 'num'" in problem for problem in found)


@pytest.mark.parametrize(
    ("unit", "element", "amounts"),
    [("MWh", "UniEnergia", ["0.625", "-0.025"]), ("MW", "UniPotencia", ["2.5", "-0.1"])],
)
async def test_wire_states_its_unit_and_loses_no_digit(omie, sandbox, unit, element, amounts):
    seen = tapped(omie)
    await omie.ws.submit_splits(split(), send_as=unit)
    assert seen[0][0].find(f".//{{*}}{element}").get("v") == unit
    assert [each.get("v") for each in seen[0][0].iter("{*}Ctn")] == amounts
    assert received(sandbox)[0][0]["quantities_mw"] == split().quantities_mw


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"period": 0}, "periods 1 to 100"),
        ({"period": 93, "day": "2027-03-28"}, "periods 1 to 92"),
        ({"period": 1.5}, "whole number"),
        ({"period": True}, "whole number"),
        ({"day": "25/10/2026"}, "no day"),
        ({"portfolio": "port1"}, "no unit's code"),
        ({"portfolio": None}, "no unit's code"),
        ({"quantities_mw": {}}, "no bidding unit"),
        ({"quantities_mw": [("U", 1)]}, "by bidding unit"),
        ({"quantities_mw": {"U": 1, "U ": 1}}, "no unit's code"),
        ({"quantities_mw": {"P": 1}}, "portfolio itself"),
        ({"quantities_mw": {"U": 0.1 + 0.2}}, "multiple of 0.1"),
        ({"quantities_mw": {"U": float("nan")}}, "finite"),
        ({"quantities_mw": {"U": -100_000}}, "the most"),
        ({"comment": "x" * 31}, "30 characters"),
        ({"comment": "a\x00"}, "one line"),
    ],
)
def test_bad_split_names_its_cause(change, cause):
    with pytest.raises(InvalidInput, match=cause):
        Split(**{"portfolio": "P", "quantities_mw": {"U": 1}, "day": DAY, "period": 1, **change})


async def test_one_bad_split_keeps_the_whole_message_unsent(omie, sandbox):
    (altered := split(21)).quantities_mw["UNIT1"] = Decimal("0.05")
    for bad in ([], "PORT1", None, [split(), split(mw=1)], [split(), altered]):
        with pytest.raises(InvalidInput):
            await omie.ws.submit_splits(bad)
    with pytest.raises(InvalidInput, match="send_as"):
        await omie.ws.submit_splits(split(), send_as="kW")
    with pytest.raises(HeldBack, match="closed for PORT1 2026-10-25 period 4") as held:
        await omie.ws.submit_splits([split(CLOSED + 1), split(CLOSED)])
    assert held.value.rule == "contract-closed"
    await omie.halt("drill")
    with pytest.raises(HeldBack, match="drill"):
        await omie.ws.submit_splits(split(), force=True)
    assert received(sandbox) == []


async def test_rejected_split_is_raised_and_not_sent_again_unchanged(omie, sandbox):
    sandbox.clock.skew(15 * 60)
    with pytest.raises(SplitsRejected, match="1 of 2") as caught:
        await omie.ws.submit_splits([split(5), split(20)])
    assert [result.accepted for result in caught.value.results] == [False, True]
    assert caught.value.code == "CERRADO"
    with pytest.raises(HeldBack, match="period 5") as held:
        await omie.ws.submit_splits([split(5), split(21)])
    assert held.value.rule == "rejected-before"
    await omie.ws.submit_splits(split(20))
    assert len(received(sandbox)) == 2


async def test_server_that_cannot_be_reached_leaves_no_doubt(omie, sandbox):
    sandbox.stop()
    with pytest.raises(NeverSent):
        await omie.ws.submit_splits(split())
    assert await omie.in_doubt() == []


async def test_lost_reply_is_a_doubt_until_the_same_split_is_accepted(omie, sandbox, clock):
    doubt = await lose(omie, sandbox, clock, split())
    assert doubt.references == ("PORT1 2026-10-25 period 20",)
    assert len(received(sandbox)) == 1
    await omie.ws.settle_offers()
    (listed,) = await omie._store.read(request_stats.in_doubt)
    assert (listed.request_id, listed.about) == (doubt.request_id, doubt.references[0])
    (result,) = await omie.ws.submit_splits(split())
    assert result.transaction.version == 2
    assert await omie.in_doubt() == []


async def test_doubt_stays_while_the_lost_message_could_still_matter(omie, sandbox, clock):
    await lose(omie, sandbox, clock, split(20), split(21))
    await omie.ws.submit_splits([split(20, 1), split(21)])
    assert len(await omie.in_doubt()) == 1
    clock.advance(900)
    await omie.ws.submit_splits(split(20, 1))
    assert len(await omie.in_doubt()) == 1
    await omie.ws.submit_splits([split(20, 1), split(21)])
    assert await omie.in_doubt() == []


@pytest.mark.parametrize(
    ("text", "counts", "error"),
    [
        ("Hecho", (2, 1), BadReply),
        ("Hecho", (1, 1), BadReply),
        ("Hecho", None, BadReply),
        ("No", (0, 0), Rejected),
        ("Tiempo mínimo", (0, 0), Infringement),
        ("Tiempo mínimo", None, Infringement),
    ],
)
async def test_reply_proves_no_more_than_it_says(omie, sandbox, text, counts, error):
    summary = counts and (
        f'<ResumenDesagregaciones><NumDesagregacionesProcesadas v="{counts[0]}"/>'
        f'<NumDesagregacionesCorrectas v="{counts[1]}"/></ResumenDesagregaciones>'
    )
    sandbox.faults.raw_reply(
        '<Envelope><Body><RespuestaDesagregacionesMC><Respuesta><CodigoRespuesta v="X"/>'
        f"<TextoRespuesta>{text}</TextoRespuesta></Respuesta>{summary or ''}"
        "</RespuestaDesagregacionesMC></Body></Envelope>",
        match=OPERATION,
    )
    with pytest.raises(error):
        await omie.ws.submit_splits([split(20), split(21)])
    assert len(await omie.in_doubt()) == (error is BadReply)


async def test_correction_does_not_overtake_the_call_before_it(omie, sandbox):
    long = [split(period) for period in range(5, 101)]
    await asyncio.gather(omie.ws.submit_splits(long), omie.ws.submit_splits(split(20, 7)))
    assert [len(splits) for splits in received(sandbox)] == [96, 1]


def test_blocking_client_sends_splits(sandbox, clock):
    with BlockingOmie(settings_for(sandbox), clock=clock) as omie:
        assert omie.ws.submit_splits(split())[0].accepted
