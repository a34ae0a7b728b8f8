from dataclasses import replace

import httpx
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from omie_client.monitor.metrics import StatusCollector, serve
from support.ledger import intent


def samples(text):
    return {
        (sample.name, *(v for k, v in sorted(sample.labels.items()) if k != "scope")): sample.value
        for family in text_string_to_metric_families(text)
        for sample in family.samples
    }


def scraper(settings, clock):
    registry = CollectorRegistry()
    registry.register(StatusCollector(settings, clock=clock))
    return lambda: samples(generate_latest(registry).decode())


async def test_metrics_give_the_figures_of_the_status(desk, clock):
    await desk.place(intent(), intent(), intent(contract=2))
    await desk.send(intent(price="1.001"))
    found = scraper(desk.settings, clock)()
    assert found["omie_indicator", "RUC", "UNIT1"] == 2
    assert found["omie_indicator_orders_left", "RUC", "UNIT1"] == 3
    assert found["omie_indicator_threshold", "RAD"] == 10
    assert found["omie_held_back_total", "tick"] == 1
    assert found["omie_order_events_total", "accepted"] == 3


async def test_counters_keep_rising_as_hours_and_days_pass(desk, clock):
    scrape = scraper(desk.settings, clock)
    for sent, hours in enumerate((0, 1, 1, 50, 0, 3), start=1):
        clock.advance(hours * 3600)
        await desk.cancel(1)
        assert scrape()["omie_calls_total", "mic", "CancelOrder"] == sent


async def test_the_exporter_says_when_the_store_cannot_be_read(desk, tmp_path):
    damaged = tmp_path / "damaged.sqlite"
    damaged.write_bytes(b"not a database" * 100)
    with serve(replace(desk.settings, store=damaged), "127.0.0.1", 0, None) as port:
        reply = httpx.get(f"http://127.0.0.1:{port}/metrics", trust_env=False)
    assert samples(reply.text) == {("omie_store_up",): 0}
