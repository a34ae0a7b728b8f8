import pandas
import pytest
from lxml import etree

from omie_client import HeldBack, InvalidInput, Omie, Rejected
from support.clients import settings_for
from support.offers import DAY, IDA, MD, file_sizes, message, oferta, offer, prices, statuses
from support.xsd import validate

BLOCK = '<Bloque xmlns:x="urn:own" x:ratio="1.0"><Texto>Año &amp; día</Texto></Bloque>'


async def test_every_form_of_one_offer_is_the_same_offer(omie, tmp_path):
    csv, xlsx, xml = (tmp_path / name for name in ("o.csv", "o.xlsx", "o.dat"))
    csv.write_text("Unidad;Sentido;Periodo;Potencia;Precio\nUNIT1;V;2;10;50,0\nUNIT1;V;1;10;50\n")
    frame = pandas.DataFrame(
        {"unit": "UNIT1", "side": "sell", "period": [1, 2], "quantity_mw": 10, "price_eur_mwh": 50}
    )
    frame.to_excel(xlsx, index=False)
    text = message(oferta(steps=((1, 1, "10", "50"), (2, 1, "10", "50"))))
    xml.write_text(text, encoding="utf-16")
    assert statuses(await omie.ws.submit_offers(iter([offer()]), **MD)) == ["accepted"]
    for source in (csv, str(xlsx), frame, xml, text, text.encode(), etree.fromstring(text)):
        assert statuses(await omie.ws.submit_offers(source, **MD)) == ["unchanged"]


@pytest.mark.parametrize("namespace", ["default", "none", "prefixed"])
async def test_own_xml_is_split_and_deduplicated_with_unknown_elements_intact(
    sandbox, clock, namespace
):
    def own(last_extra):
        text = message(*(oferta(u, extra=BLOCK) for u in "AB"), oferta("C", extra=last_extra))
        if namespace == "prefixed":
            text = text.replace("<", "<om:").replace("<om:/", "</om:")
        declaration = {"default": "xmlns", "none": "xmlns:unused", "prefixed": "xmlns:om"}
        return text.replace("xmlns=", f"{declaration[namespace]}=")

    async with Omie(settings_for(sandbox, max_offers_per_file=2), clock=clock) as omie:
        await omie.ws.submit_offers(own(BLOCK), **MD)
        second = await omie.ws.submit_offers(own(BLOCK.replace("1.0", "0.5")), **MD)
    assert statuses(second) == ["unchanged", "unchanged", "accepted"]
    assert file_sizes(sandbox) == [2, 1, 1]
    blocks = [
        etree.fromstring(standing.xml).find("{http://www.omel.es/Schemas}Bloque")
        for standing in sandbox.auctions.standing()
    ]
    assert [block.get("{urn:own}ratio") for block in blocks] == ["1.0", "1.0", "0.5"]
    assert {block[0].text for block in blocks} == {"Año & día"}


async def test_default_offer_does_not_take_the_days_slot(omie, sandbox):
    default = oferta(name="d").replace(f'<Sesion fecha="{DAY}"/>', '<IndDefecto v="S"/>')
    assert len(await omie.ws.submit_offers(message(default, oferta()), **MD)) == 2
    tomorrow = await omie.ws.submit_offers(message(default), session="MD", day="2026-11-13")
    assert statuses(tomorrow) == ["unchanged"]
    assert {standing.day for standing in sandbox.auctions.standing()} == {None, DAY}


async def test_every_request_is_valid_by_omies_schemas(omie, shared):
    sent = []
    omie.ws._soap.taps.append(lambda request, _: sent.append(request))
    for auction in (MD, IDA):
        receipt = await omie.ws.submit_offers([offer(), offer(unit="U2", side="buy")], **auction)
        await omie.ws.read_back_offers(receipt, session=auction["session"])
        await omie.ws.cancel_offers(offer(), **auction)
    await omie.ws.cancel_all_offers(**IDA)
    ours = [request for request in sent if "Ofertas" in request.operation]
    assert len({request.operation for request in ours}) == 7
    for request in ours:
        validate(shared, request.content)


@pytest.mark.parametrize(
    ("source", "auction", "said"),
    [
        ([offer(), offer(side="buy")], MD, "one day-ahead offer"),
        ([offer(), offer(number=2)], MD, "one day-ahead offer"),
        ([offer(), offer(side="buy")], IDA, "its own number"),
        (message(oferta()), IDA, "not for IDA1"),
        (message(oferta(steps=((1, 1, 1, 9), (1, 2, 1, 8)))), MD, "prices must rise"),
        ([offer(), {"unit": "U"}], MD, "not dict"),
        (None, MD, "not NoneType"),
        ("missing.xml", MD, "cannot be read"),
    ],
    ids=range(8),
)
async def test_bad_input_sends_nothing(omie, sandbox, source, auction, said):
    with pytest.raises(InvalidInput, match=said):
        await omie.ws.submit_offers(source, **auction)
    assert not sandbox.referee.requests


async def test_refusal_lists_every_problem_and_each_way_round_it_works(omie, sandbox, clock):
    wanted = [offer(4001, "A"), offer(50, "B"), offer("1.001", "C")]
    with pytest.raises(InvalidInput, match=r"No offer was sent.*override.*send_valid") as error:
        await omie.ws.submit_offers(wanted, **MD)
    assert [text.split(":")[0] for text in error.value.problems] == [
        "A [price-limits]",
        "C [tick]",
    ]
    assert not sandbox.referee.requests

    with pytest.raises(HeldBack) as held:
        await omie.ws.submit_offers(wanted, **MD, send_valid=True)
    assert [result.rule for result in held.value.receipt] == ["price-limits", "", "tick"]
    assert prices(sandbox) == {"B": 50}

    async with Omie(settings_for(sandbox, day_ahead_max_price_eur_mwh=5000), clock=clock) as wider:
        with pytest.raises(Rejected) as rejected:
            await wider.ws.submit_offers(wanted, **MD, override=["tick"])
    assert statuses(rejected.value.receipt) == ["rejected", "unchanged", "rejected"]


async def test_units_power_and_collateral_apply_where_supplied(sandbox, clock):
    async with Omie(settings_for(sandbox, unit_power_mw={"A": 5}), clock=clock) as omie:
        with pytest.raises(InvalidInput, match=r"(?s)A \[unit-power\].*B \[collateral\].*250.00"):
            await omie.ws.submit_offers(
                [offer(unit="A"), offer(unit="B", side="buy")], **MD, collateral_eur=249
            )


async def test_past_gate_only_warns(omie, clock):
    clock.advance(4 * 3600)
    receipt = await omie.ws.submit_offers(offer(), **MD)
    assert statuses(receipt) == ["accepted"]
    assert "scheduled to close" in receipt.warnings[0]


async def test_refusal_names_every_rule_to_override_and_a_misspelt_one_is_refused(omie, sandbox):
    with pytest.raises(InvalidInput, match="--override tick --override price-limits"):
        await omie.ws.submit_offers(offer("9000.001"), **MD)
    with pytest.raises(InvalidInput, match="'ticks' is no rule"):
        await omie.ws.submit_offers(offer(), **MD, override="ticks")
    assert not sandbox.referee.requests


@pytest.mark.parametrize("day", ["0001-01-01", "9999-12-31"])
async def test_day_at_the_end_of_the_calendar_is_bad_input(omie, day):
    with pytest.raises(InvalidInput, match="year"):
        await omie.ws.submit_offers(offer(), session="MD", day=day)
