import asyncio
import pickle

import pytest

from omie_client import HeldBack, NeverSent, Omie, OutcomeUnknown, Rejected, StoreError
from omie_client.governor.rules import halt
from omie_client.ws import OffersFailed
from support.clients import settings_for, until
from support.offers import DAY, MD, file_sizes, garble, offer, offers, prices, statuses
from support.soap import envelope, refusal

SUBMIT = "AltaOfertasMD"


@pytest.fixture
async def omie(sandbox, clock):
    async with Omie(settings_for(sandbox, max_offers_per_file=2), clock=clock) as client:
        yield client


def reply(processed, correct, *series, text="Hecho."):
    answer = (
        f'<Respuesta><CodigoRespuesta v="X"/><TextoRespuesta>{text}</TextoRespuesta></Respuesta>'
    )
    rows = "".join(
        f'<RespuestaSerie><IdOferta v="{unit}"/><IdUnidad v="{unit}"/>'
        + (f'<CodTransaccion codigo="{code}"/>' if code else "")
        + f"{answer}</RespuestaSerie>"
        for unit, code in series
    )
    return (
        '<e:Envelope xmlns:e="http://schemas.xmlsoap.org/soap/envelope/"><e:Body><RespuestaOfertas>'
        f'{answer}<ResumenOfertas><NumOfertasProcesadas v="{processed}"/>'
        f'<NumOfertasCorrectas v="{correct}"/></ResumenOfertas>{rows}'
        "</RespuestaOfertas></e:Body></e:Envelope>"
    )


async def outcome(omie, wanted):
    try:
        return statuses(await omie.ws.submit_offers(wanted, **MD))
    except OffersFailed as failure:
        assert not failure.receipt
        return statuses(failure.receipt)


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        (reply(2, 1, ("U1", 7), ("U0", None)), ["rejected", "accepted"]),
        (reply(2, 2), ["accepted"] * 2),
        (reply(2, 0), ["rejected"] * 2),
        (reply(2, 1), ["unknown"] * 2),
        (reply(2, 2, ("U0", 7), ("U1", None)), ["accepted"] * 2),
        (reply(2, 1, ("U0", 7), ("U1", 8)), ["unknown"] * 2),
        (reply(0, 0, ("U0", 7)), ["unknown"] * 2),
        (reply(1, 1, ("U0", 7)), ["unknown"] * 2),
        (reply(2, 2, ("U0", 7), ("U0", 8)), ["unknown"] * 2),
        (reply(2, 2, ("U0", 7), ("ELSE", 8)), ["unknown"] * 2),
        (reply(2, "", ("U0", 7), ("U1", 8)), ["unknown"] * 2),
    ],
    ids=range(11),
)
async def test_reply_is_judged_by_counts_and_codes_and_never_guessed(omie, sandbox, body, expected):
    sandbox.faults.raw_reply(body, match=SUBMIT)
    assert await outcome(omie, offers(2)) == expected


async def test_failure_halfway_gives_each_offer_its_own_outcome(omie, sandbox):
    await omie.ws.submit_offers(offers(1), **MD)
    sandbox.auctions.reject_unit("U2")
    garble(sandbox, processed=True, match=SUBMIT, skip=1)
    with pytest.raises(OutcomeUnknown) as error:
        await omie.ws.submit_offers(offers(6), **MD)
    failure = pickle.loads(pickle.dumps(error.value))
    expected = ["unchanged", "accepted", "rejected", "unknown", "unknown", "accepted"]
    assert statuses(failure.receipt) == expected
    assert failure.references == ("U3", "U4")
    assert file_sizes(sandbox) == [1, 2, 2, 1]
    (entry,) = await omie.ws.settle_offers()
    assert entry.request_id == failure.request_id
    assert entry.detail["offers"][0]["steps"] == [[1, "10", "50"], [2, "10", "50"]]


async def test_files_stop_when_one_after_another_fails(omie, sandbox):
    garble(sandbox, match=SUBMIT, times=9)
    assert await outcome(omie, offers(8)) == ["unknown"] * 6 + ["never_sent"] * 2


async def test_lost_reply_is_never_followed_by_the_same_file(sandbox, clock):
    sandbox.faults.lose_reply(match=SUBMIT)
    async with Omie(settings_for(sandbox, ws_timeout_seconds=0.3), clock=clock) as omie:
        assert await outcome(omie, offers(1)) == ["unknown"]
    await until(lambda: prices(sandbox))
    clock.advance(15)
    async with Omie(settings_for(sandbox), clock=clock) as omie:
        assert len(await omie.ws.settle_offers()) == 1
    assert file_sizes(sandbox) == [1]


async def test_file_refused_whole_is_held_back_but_its_offers_are_not(omie, sandbox):
    sandbox.faults.raw_reply(reply(0, 0, text="Fichero incorrecto."), match=SUBMIT)
    assert await outcome(omie, offers(2)) == ["rejected"] * 2
    assert await outcome(omie, offers(2)) == ["held_back"] * 2
    receipt = await omie.ws.submit_offers([offer(50, "U0"), offer(51, "U1")], **MD)
    assert (receipt.poras.sent, receipt.poras.repeated) == (2, 0)


async def test_smaller_file_size_is_learned_once_for_every_process(sandbox, clock):
    sandbox.limits.offers_per_file = 3
    for certificate in (0, 1):
        async with Omie(
            settings_for(sandbox, certificate, max_offers_per_file=50), clock=clock
        ) as omie:
            receipt = await omie.ws.submit_offers(offers(7, price=certificate), **MD)
    assert file_sizes(sandbox) == [7, 3, 3, 1, 3, 3, 1]
    assert (receipt.poras.sent, receipt.poras.repeated) == (14, 0)
    assert len(sandbox.referee.infringements) == 1


async def test_size_is_halved_when_the_refusal_names_none(omie, sandbox):
    refusal = reply(0, 0, text="Supera el número máximo de ofertas (Instrucción 1/2022).")
    sandbox.faults.raw_reply(refusal, match=SUBMIT, times=2)
    assert await outcome(omie, offers(3)) == ["rejected", "accepted", "accepted"]


@pytest.mark.parametrize(("times", "expected"), [(2, "accepted"), (9, "rejected")])
async def test_simultaneous_file_goes_again_later(omie, sandbox, no_pauses, times, expected):
    sandbox.faults.raw_reply(reply(0, 0, text="Envío simultáneo."), match=SUBMIT, times=times)
    assert await outcome(omie, offers(1)) == [expected]
    assert no_pauses == [1, 2, 4, 8][:times]


async def test_unreachable_server_leaves_the_ledger_as_it_was(omie, sandbox, no_pauses):
    await omie.ws.submit_offers(offers(1), **MD)
    sandbox.stop()
    with pytest.raises(NeverSent) as error:
        await omie.ws.submit_offers(offers(3, price=60), **MD)
    assert statuses(error.value.receipt) == ["never_sent"] * 3
    assert error.value.receipt.poras.sent == 1
    assert len(no_pauses) == 2
    assert await outcome(omie, offers(1)) == ["unchanged"]
    assert await omie.ws.settle_offers() == []


async def test_nothing_is_offered_without_the_store(sandbox, clock, tmp_path):
    (store := tmp_path / "damaged").write_text("not a database" * 100)
    async with Omie(settings_for(sandbox, store=store), clock=clock) as omie:
        with pytest.raises(StoreError, match="damaged") as error:
            await omie.ws.submit_offers(offer(), **MD)
    assert statuses(error.value.receipt) == ["never_sent"]
    assert not sandbox.referee.requests


async def test_halt_holds_back_offers_and_no_cancellation(omie, sandbox):
    await omie.ws.submit_offers(offers(1), **MD)
    await omie._store.write(lambda tx: halt.start(tx, "drill"))
    with pytest.raises(HeldBack, match="drill") as error:
        await omie.ws.submit_offers(offers(2), **MD)
    assert statuses(error.value.receipt) == ["unchanged", "held_back"]
    await omie.ws.cancel_offers("U0", **MD)
    assert prices(sandbox) == {}


async def test_closed_session_is_refused_by_omie_alone(omie, sandbox):
    sandbox.auctions.close_session("MD", DAY)
    with pytest.raises(Rejected) as error:
        await omie.ws.submit_offers(offer(), **MD)
    assert error.value.code == "SESION-CERRADA"


async def test_cancelled_task_says_which_offers_went(omie, sandbox):
    receipts = []
    slow = sandbox.faults.slow_reply(0.7, match=SUBMIT, skip=1)
    task = asyncio.create_task(omie.ws.submit_offers(offers(5), **MD, on_receipt=receipts.append))
    await until(lambda: slow.hits)
    task.cancel()
    with pytest.raises(asyncio.CancelledError):
        await task
    assert statuses(receipts[0]) == ["accepted"] * 2 + ["unknown"] * 2 + ["never_sent"]
    assert await outcome(omie, offers(5)) == ["unchanged"] * 4 + ["accepted"]
    assert not sandbox.referee.infringements


async def test_answer_in_an_unknown_form_is_no_rejection_and_skips_nothing(omie, sandbox):
    await omie.ws.submit_offers(offer(50), **MD)
    renamed = envelope(f"<Otra>{refusal('M-BIEN', 'Oferta registrada')}</Otra>")
    sandbox.faults.raw_reply(renamed, processed=True, match=SUBMIT)
    with pytest.raises(OutcomeUnknown, match="M-BIEN: Oferta registrada"):
        await omie.ws.submit_offers(offer(60), **MD)
    assert await outcome(omie, offer(50)) == ["accepted"]
    assert prices(sandbox) == {"UNIT1": 50}


@pytest.mark.parametrize("root", ["RespuestaOfertas", "Otra"])
async def test_refusal_as_simultaneous_needs_no_counts(omie, sandbox, no_pauses, root):
    busy = envelope(f"<{root}>{refusal('9', 'Envío simultáneo')}</{root}>")
    sandbox.faults.raw_reply(busy, match=SUBMIT)
    assert await outcome(omie, offer()) == ["accepted"]
    assert no_pauses == [1]


async def test_rejected_offer_can_go_again_without_repeating_the_others(omie, sandbox):
    sandbox.auctions.reject_unit("U1")
    assert await outcome(omie, offers(2)) == ["accepted", "rejected"]
    sandbox.auctions.accept_unit("U1")
    with pytest.raises(HeldBack, match="override"):
        await omie.ws.submit_offers(offers(2), **MD)
    receipt = await omie.ws.submit_offers(offers(2), **MD, override="rejected-before")
    assert statuses(receipt) == ["unchanged", "accepted"]


def coded(correct, *codes):
    """Every offer has a transaction code, unless its response code is in lower case."""
    rows = "".join(
        f'<RespuestaSerie><IdOferta v="U{place}"/><IdUnidad v="U{place}"/>'
        + f'<CodTransaccion codigo="{place + 1}"/>' * (not code.islower())
        + f"{refusal(code, 'Texto.')}</RespuestaSerie>"
        for place, code in enumerate(codes)
    )
    return reply(len(codes), correct).replace("</RespuestaOfertas>", f"{rows}</RespuestaOfertas>")


@pytest.mark.parametrize(
    ("correct", "codes", "expected"),
    [
        (0, "A B", "rr"),
        (2, "A B", "aa"),
        (2, "A B A", "ara"),
        (1, "A B A", "rar"),
        (1, "OK E", "ar"),
        (1, "A B", "uu"),
        (1, "OK OK E", "uuu"),
        (3, "A A B C C C C", "aaarrrr"),
        (1, "A B C C", "uurr"),
        (3, "OK OK B C", "aauu"),
        (1, "A B B c", "arrr"),
        (2, "a b a", "ara"),
    ],
)
async def test_counts_tell_which_response_codes_mean_accepted(
    sandbox, clock, correct, codes, expected
):
    sandbox.faults.raw_reply(coded(correct, *codes.split()), match=SUBMIT)
    async with Omie(settings_for(sandbox), clock=clock) as omie:
        wanted = offers(len(expected))
        assert "".join(status[0] for status in await outcome(omie, wanted)) == expected
        assert len(await omie.in_doubt()) == ("u" in expected)
        afterwards = {"a": "unchanged", "r": "held_back", "u": "accepted"}
        assert await outcome(omie, wanted) == [afterwards[each] for each in expected]
        assert await omie.in_doubt() == []


async def test_rejected_offer_with_a_transaction_code_is_rejected(omie, sandbox):
    sandbox.auctions.codes_for_rejected = True
    sandbox.auctions.reject_unit("U1")
    with pytest.raises(Rejected) as error:
        await omie.ws.submit_offers(offers(2), **MD)
    assert statuses(error.value.receipt) == ["accepted", "rejected"]
    (stored,) = await omie.ws.read_back_offers(error.value.receipt.failed, session="MD")
    assert (stored.offer.unit, prices(sandbox)) == ("U1", {"U0": 50})


async def test_file_too_large_for_the_web_server_is_split(sandbox, clock):
    async with Omie(settings_for(sandbox), clock=clock) as omie:
        sandbox.auctions.max_request_bytes = 12_000
        receipt = await omie.ws.submit_offers(offers(40), **MD)
        assert statuses(receipt) == ["accepted"] * 40
        assert (receipt.poras.sent, receipt.poras.repeated) == (40, 0)
        assert len(file_sizes(sandbox)) > 1
        sandbox.auctions.max_request_bytes = 100
        with pytest.raises(Rejected, match="HTTP 413"):
            await omie.ws.submit_offers(offer(60), **MD)
        assert await omie.in_doubt() == []
