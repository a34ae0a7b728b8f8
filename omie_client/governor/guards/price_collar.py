"""Rule `price-collar`: no buy far above the market, and no sale far below it.

The agent's own protection against a slipped digit, and off until a width is set. The market is
the best price on the other side, or else the best on the same side.
"""

from omie_client.governor.guards.context import GuardContext, Refusal
from omie_client.market.side import Side


def check(context: GuardContext) -> Refusal | None:
    order, width = context.order, context.settings.price_collar_eur_mwh
    if width is None or order.zone is None:
        return None
    quote = context.view.quotes.get((order.contract_id, order.zone))
    if quote is None:
        return None
    buying = order.side is Side.BUY
    other, same = (quote.ask, quote.bid) if buying else (quote.bid, quote.ask)
    market = same if other is None else other
    if market is None:
        return None
    beyond = order.price_eur_mwh - market if buying else market - order.price_eur_mwh
    if beyond > width:
        return Refusal(
            f"Its price is {beyond} EUR/MWh {'above' if buying else 'below'} the market's "
            f"{market}, and OMIE_PRICE_COLLAR_EUR_MWH allows {width}."
        )
    return None
