"""Auctions, queries and files, over SOAP."""

from omie_client.market.summary import OfferSummary
from omie_client.ws.attachments import Attachment
from omie_client.ws.files.announcements import FileType, FileTypes, NewFile, NewFiles
from omie_client.ws.files.sync import SyncedFile
from omie_client.ws.general import MarketState, Notice, OpenSession, User
from omie_client.ws.offers import (
    KnownOffer,
    ListedOffer,
    OfferResult,
    OffersFailed,
    OfferStatus,
    Poras,
    Receipt,
    StoredOffer,
    TransactionCode,
)
from omie_client.ws.portfolio import Split, SplitResult, SplitsRejected
from omie_client.ws.queries.catalogue import QueryConfiguration, QueryEntry, QueryField
from omie_client.ws.queries.result import QueryResult
from omie_client.ws.raw import RawReply
from omie_client.ws.services import WebServices

__all__ = [
    "Attachment",
    "FileType",
    "FileTypes",
    "KnownOffer",
    "ListedOffer",
    "MarketState",
    "NewFile",
    "NewFiles",
    "Notice",
    "OfferResult",
    "OfferStatus",
    "OfferSummary",
    "OffersFailed",
    "OpenSession",
    "Poras",
    "QueryConfiguration",
    "QueryEntry",
    "QueryField",
    "QueryResult",
    "RawReply",
    "Receipt",
    "Split",
    "SplitResult",
    "SplitsRejected",
    "StoredOffer",
    "SyncedFile",
    "TransactionCode",
    "User",
    "WebServices",
]
