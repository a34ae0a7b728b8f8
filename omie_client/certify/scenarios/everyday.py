"""The market's life in every scenario: published files, and counterparties."""

from contextlib import suppress
from itertools import product

from omie_client.certify.stage import Script, Stage
from omie_client.errors import InvalidInput
from omie_client.sandbox.mic import PORTUGAL, SPAIN

# Wide, so that an order which is meant to rest does rest.
_QUOTES_EUR_MWH = {"buy": 20, "sell": 120}
_QUOTE_MW = 25
_FILL_SECONDS = 2.0


def publish(stage: Stage) -> Script:
    files = stage.sandbox.auctions.files
    files.publish("pdbc", stage.day)
    files.publish_invoice(f"FACT_{stage.day:%Y%m%d}", b"<Factura/>")
    files.publish_settlement(f"LIQ_{stage.day:%Y%m%d}.zip", b"PK\x05\x06" + bytes(18))
    yield from ()


def trade(stage: Stage) -> Script:
    """Quote every contract, and now and then fill the bot's oldest order, if it has rested."""
    mic = stage.sandbox.mic
    books = product(mic.contracts("TRADE"), (SPAIN, PORTUGAL), _QUOTES_EUR_MWH.items())
    for contract, zone, (side, price) in books:
        with suppress(InvalidInput):  # Its gate may have closed meanwhile.
            mic.place(
                contract.contract_id, side, quantity_mw=_QUOTE_MW, price_eur_mwh=price, zone=zone
            )
    while True:
        resting = mic.orders(open_only=True)
        yield stage.after(_FILL_SECONDS)
        for order in resting:
            if mic.hit(order.order_id):
                break


def short_day(stage: Stage) -> Script:
    stage.cue(f"It is the eve of {stage.day}, which has 92 quarter-hours")
    yield from ()
