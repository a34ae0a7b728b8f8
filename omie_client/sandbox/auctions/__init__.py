"""The day-ahead and intraday auctions: offers, results, queries and files."""

from omie_client.sandbox.auctions.market import Auctions
from omie_client.sandbox.auctions.offer_reader import StandingOffer

__all__ = ["Auctions", "StandingOffer"]
