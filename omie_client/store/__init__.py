"""Durable state that every process of an agent shares: documents and the journal."""

from omie_client.store.journal import JournalEntry
from omie_client.store.store import Store
from omie_client.store.transaction import Transaction

__all__ = ["JournalEntry", "Store", "Transaction"]
