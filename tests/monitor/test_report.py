from datetime import timedelta

import pytest
from lxml import html

from omie_client import Omie
from omie_client.errors import Infringement, InvalidInput, Rejected
from omie_client.governor.rules import halt
from omie_client.monitor import write_report
from support.clients import settings_for
from support.ledger import NOON, intent, opened
from support.offers import offers

DAY = NOON.date()
MARKUP = '</td><b id="x">"á" & co'


@pytest.fixture
def report(desk, tmp_path):
    async def written(first=DAY, last=DAY):
        await write_report(desk.store, desk.settings, tmp_path / "report.html", first, last)
        return html.fromstring((tmp_path / "report.html").read_bytes())

    return written


def tiles(page):
    return [int(text) for text in page.xpath("//div[contains(@class, 'tile')]/b/text()")]


async def test_the_report_holds_the_range_and_nothing_outside_it(desk, report, clock):
    await desk.send(intent(), intent(price="1.001"))
    await desk.hear(*(opened(intent(contract=2)) for _ in range(6)))
    clock.advance(12 * 3600)  # Midnight in Madrid, and still the same day in UTC.
    await desk.send(intent(), error=Infringement("no", rule="action-rate", text="Too fast"))
    assert tiles(await report()) == [1, 1, 0, 1, 0]
    page = await report(DAY + timedelta(days=1), DAY + timedelta(days=40))
    assert tiles(page) == [1, 0, 1, 0, 0]
    assert page.xpath("//td[text()='Too fast']")
    assert "03 Mar, Infringements: 1" in page.xpath("//rect/title/text()")


async def test_the_report_stands_alone_and_text_stays_text(desk, report):
    refusal = Infringement("no", rule="action-rate", text=MARKUP)
    await desk.send(intent(parties={"decided_by": "ES12345678Z"}), error=refusal)
    await desk.store.write(lambda tx: halt.start(tx, MARKUP))
    page = await report()
    assert page.xpath("//td/text()").count(MARKUP) == 2
    assert not page.xpath("//*[@id or @src or @href] | //script | //link")
    assert "only what the SDK saw" in page.text_content()
    assert "12345678" not in page.text_content()
    assert desk.store.name not in page.text_content()


async def test_the_day_the_clocks_go_back_has_25_hours(desk, report, clock):
    clock.advance((NOON.replace(month=10, day=25) - NOON).total_seconds() - 12 * 3600)
    for _ in range(3):
        await desk.cancel(1)
        clock.advance(3600)
    page = await report("2026-10-25", "2026-10-25")
    assert page.xpath("//rect/title/text()") == ["01:00, MIC: 1", "02:00, MIC: 1", "02:00, MIC: 1"]


@pytest.mark.parametrize("last", ["2026-03-01", "2027-03-03", "yesterday"])
async def test_an_impossible_range_writes_nothing(report, tmp_path, last):
    with pytest.raises(InvalidInput):
        await report(DAY, last)
    assert not (tmp_path / "report.html").exists()


async def test_todays_report_and_status_show_tomorrows_offers_and_every_override(
    sandbox, clock, tmp_path
):
    auction = {"session": "IDA1", "day": DAY + timedelta(days=1)}
    settings = settings_for(sandbox, guards_off=["tick"], poras_monthly_allowance=2)
    async with Omie(settings, clock=clock) as omie:
        await omie.ws.submit_offers(offers(4), **auction)
        await omie.ws.submit_offers(offers(1), force=True, **auction)
        with pytest.raises(Rejected):
            await omie.ws.cancel_offers(("NONE", 1), **auction)
        await write_report(omie._store, settings, tmp_path / "report.html", DAY, DAY)
        status = await omie.status()
    page = html.fromstring((tmp_path / "report.html").read_bytes())
    rows = ["|".join(cell.text or "" for cell in row) for row in page.xpath("//tr")]
    for wanted in (
        "Auction offers accepted|5",
        "Cancellations of offers: rejected|1",
        f"PORAS|{auction['day']}|IDA1|1|5|20.00||no threshold set",
        f"PORAS|{auction['day']}|U0 IDA1|1|2|50.00|",
        "|force|AltaOfertasMI|IDA1",
        '|guards_off|["tick"]',
    ):
        assert any(wanted in row for row in rows), wanted
    figures = (*status.indicators, *status.poras_by_unit)
    assert [(e.unit, e.value, e.state) for e in figures] == [
        ("", 20, "no-limit"),
        ("U0", 50, "no-limit"),
    ]
    assert (status.month[0].allowance, status.conduct.overrides) == (2, {"force": 1})
