from datetime import datetime
from decimal import Decimal

import pytest

from omie_client.cli.main import main
from omie_client.errors import InvalidInput
from omie_client.market.calendar import MADRID
from omie_client.sandbox import Crowd, Sandbox
from omie_client.sandbox.mic import PORTUGAL, SPAIN
from omie_client.sandbox.mic.day_ahead import read_prices
from support.raw_mic import RawMic

MORNING = datetime(2026, 6, 10, 8, 1, tzinfo=MADRID)


def living(seed=0, at=MORNING, **crowd):
    sandbox = Sandbox(crowd=Crowd(**{"actions_per_second": 0, **crowd}), seed=seed, certificates=1)
    sandbox.limits.zero_minimum_times()
    sandbox.clock.set(at)
    return sandbox


def middle(book):
    return (book.bids[0].price_eur_mwh + book.asks[0].price_eur_mwh) / 2


def tomorrows_middles(sandbox, zone=SPAIN):
    contracts = [c for c in sandbox.mic.contracts() if c.day > sandbox.clock.local().date()]
    return [round(middle(sandbox.mic.book(c.contract_id, zone))) for c in contracts]


def levels(sandbox):
    books = sandbox.mic.books()
    return [[(e.price_eur_mwh, e.quantity_mw) for e in b.bids + b.asks] for b in books]


def test_there_is_no_crowd_unless_asked(mic):
    assert mic.books() == []
    with pytest.raises(InvalidInput, match="no crowd"):
        mic.stir_crowd(1)


def test_every_open_book_stays_liquid_around_its_day_ahead_price():
    with living() as sandbox:
        sandbox.mic.stir_crowd(4000)
        distances = []
        days = {c.day for c in sandbox.mic.contracts()}
        prices = {day: sandbox.auctions.results.prices("MD", day) for day in days}
        for contract in sandbox.mic.contracts("TRADE"):
            price = prices[contract.day][contract.period - 1]
            for zone, day_ahead in ((SPAIN, price.price_es), (PORTUGAL, price.price_pt)):
                book = sandbox.mic.book(contract.contract_id, zone)
                assert (len(book.bids), len(book.asks)) == (5, 5)
                assert 1 <= book.asks[0].price_eur_mwh - book.bids[0].price_eur_mwh <= 2.02
                distances.append(abs(middle(book) - day_ahead))
        assert len(distances) > 2 * 96
        assert 3 < max(distances) < 10
        assert (sandbox.mic.trades(), sandbox.referee.ruc()) == ([], {})


def test_the_seed_fixes_the_market():
    def run(seed):
        with living(seed) as sandbox:
            sandbox.mic.stir_crowd(300)
            return levels(sandbox)

    assert run(1) == run(1) != run(2)


def test_crowd_takes_an_order_inside_its_spread_and_gives_way_to_a_buyer():
    with living(volatility_eur_mwh=0, take_share=1, size_mw=1) as sandbox:
        mic = sandbox.mic
        quiet, pushed = (mic.open_contract(n).contract_id for n in (0, 1))
        mic.start_auction({c.contract_id for c in mic.contracts()} - {quiet, pushed})
        before = {contract: round(middle(mic.book(contract)), 2) for contract in (quiet, pushed)}
        for contract, size, above in ((quiet, 1, 0), (pushed, 8, 5)):
            price = before[contract] + above
            mic.place_from_web(contract, "buy", unit="UNIT1", quantity_mw=size, price_eur_mwh=price)
        mic.stir_crowd(20)
        assert [order.action for order in mic.orders()] == ["FEXE", "FEXE"]
        assert middle(mic.book(pushed)) > before[pushed] + Decimal("0.5")


def test_crowd_sits_out_an_auction_and_follows_the_clock_into_a_new_day():
    with living() as sandbox:
        before = levels(sandbox)
        sandbox.mic.start_auction()
        sandbox.mic.stir_crowd(100)
        assert not any(levels(sandbox))
        sandbox.mic.end_auction()
        assert levels(sandbox) == before
        sandbox.clock.advance(86_400)
        liquid = {book.contract_id for book in sandbox.mic.books() if book.bids and book.asks}
        assert liquid == {contract.contract_id for contract in sandbox.mic.contracts("TRADE")}


async def test_snapshot_and_updates_of_a_running_crowd_add_up_to_the_books():
    with living() as sandbox:
        async with RawMic(sandbox) as bot:
            await bot.subscribe()
            books = (await bot.ask("MarketInfo", zone=SPAIN))["books"]
            held = {entry["orderID"]: entry["qty"] for book in books for entry in book["entries"]}
            sandbox.mic.set_crowd_rate(1000)
            updates = [await bot.next("BookUpdate") for _ in range(100)]
            sandbox.mic.set_crowd_rate(0)
            sandbox.mic.publish_raw("BookUpdate", b"null")
            while update := await bot.next("BookUpdate"):
                updates.append(update)
        for update in (each for each in updates if each["zone"] == SPAIN):
            held.update((entry["orderID"], entry["qty"]) for entry in update["entries"])
        spanish = [book for book in sandbox.mic.books() if book.zone == SPAIN]
        true = {e.order_id: e.quantity_mw for book in spanish for e in book.bids + book.asks}
        assert {order_id: qty for order_id, qty in held.items() if qty} == true


HOURS = range(1, 25)
FILES = {
    "published": "MARGINALPDBC;\n" + "".join(f"2024;03;05;{h};{h};{h};\n" for h in HOURS) + "*\n",
    "plain": "period,price\n" + "".join(f"{h},{h}\n" for h in HOURS),
    "from Excel": "Prices;;\r\nPeriod;Price_ES;\r\n" + "".join(f"{h};{h},00;\r\n" for h in HOURS),
}


@pytest.mark.parametrize(
    ("form", "today", "hours"),
    [
        ("published", "2026-06-10", [*HOURS]),
        ("plain", "2026-03-28", [1, 2, *HOURS[3:]]),
        ("from Excel", "2026-10-24", [1, 2, 3, *HOURS[2:]]),
    ],
)
def test_users_prices_are_matched_by_the_time_of_day(tmp_path, form, today, hours):
    (path := tmp_path / "prices.txt").write_text(FILES[form], encoding="utf-16", newline="")
    at = datetime.fromisoformat(f"{today}T12:00Z")
    with living(at=at, prices=path, depth=1) as sandbox:
        assert tomorrows_middles(sandbox) == [hour for hour in hours for _ in range(4)]


def test_a_file_of_several_days_gives_each_day_and_zone_its_own(tmp_path):
    rows = [
        f"{hour},2026-06-{day}T{hour - 1:02}:00+02:00,{day},-{day}.00"
        for day in (10, 11, 15)
        for hour in HOURS
    ]
    (path := tmp_path / "p.csv").write_text("\n".join(["period,start,price_es,price_pt", *rows]))
    with living(prices=path, depth=1) as sandbox:
        assert set(tomorrows_middles(sandbox)) == {11}
        assert set(tomorrows_middles(sandbox, PORTUGAL)) == {-11}


@pytest.mark.parametrize("price", ["1029.5", "1.029,50", "1,029.50", "1\xa0029,5", "1.0295E+03"])
def test_a_price_reads_the_same_however_it_is_written(tmp_path, price):
    rows = "".join(f"{hour}.0;{price}\n" for hour in HOURS)
    (path := tmp_path / "p.csv").write_text(f"Period;Price ES\n{rows}", encoding="utf-8")
    assert read_prices(path)(MORNING.date()) == [(Decimal("1029.5"),) * 2] * 24


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("\n7,7", "", "23 prices"),
        ("\n7,7", "\n8,7", "whole day"),
        ("\n7,7", "\n7,", "line 8: '' is no price"),
        ("\n7,7", "\n7,7,50", "line 8: it has more cells"),
        ("\n7,7", "\n7,1.234", "line 8: '1.234' is no price"),
        ("period", "hour", "columns period and price"),
    ],
)
def test_the_command_refuses_a_price_file_with_a_mistake(tmp_path, capsys, old, new, cause):
    (path := tmp_path / "prices.csv").write_text(FILES["plain"].replace(old, new))
    assert main(["sandbox", "--dir", str(tmp_path), "--prices", str(path)]) == 2
    assert cause in capsys.readouterr().err


@pytest.mark.parametrize("wrong", [{"depth": 1.5}, {"size_mw": 0}, {"take_share": float("nan")}])
def test_an_impossible_crowd_is_refused(wrong):
    with pytest.raises(InvalidInput, match=next(iter(wrong))):
        Crowd(**wrong)
