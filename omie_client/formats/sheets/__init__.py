"""Offers from the sheets that desks keep: CSV, TSV, XLSX and DataFrames."""

from omie_client.formats.sheets.reader import read_offers

__all__ = ["read_offers"]
