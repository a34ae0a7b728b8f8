"""Auction offers: submitting, cancelling and reading back."""

from omie_client.governor.offers.poras import Poras
from omie_client.ws.offers.auctions import Auctions
from omie_client.ws.offers.failures import OffersFailed
from omie_client.ws.offers.read_back import KnownOffer, StoredOffer
from omie_client.ws.offers.receipts import (
    ListedOffer,
    OfferResult,
    OfferStatus,
    Receipt,
    TransactionCode,
)

__all__ = [
    "Auctions",
    "KnownOffer",
    "ListedOffer",
    "OfferResult",
    "OfferStatus",
    "OffersFailed",
    "Poras",
    "Receipt",
    "StoredOffer",
    "TransactionCode",
]
