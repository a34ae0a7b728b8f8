"""The files that OMIE publishes: prices, programmes, curves, reports and offers."""

from omie_client.formats.published.day_offers import (
    LeftOut,
    PublishedOffers,
    read_published_offers,
)
from omie_client.formats.published.reader import read_file

__all__ = ["LeftOut", "PublishedOffers", "read_file", "read_published_offers"]
