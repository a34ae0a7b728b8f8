"""Offers from the sheets that desks keep: CSV, TSV, XLSX, XLS, ODS and DataFrames."""

from omie_client.formats.sheets.options import SheetOptions
from omie_client.formats.sheets.reader import read_offers, read_sheets
from omie_client.formats.sheets.report import Reading, SheetReport
from omie_client.formats.sheets.template import write_template

__all__ = ["Reading", "SheetOptions", "SheetReport", "read_offers", "read_sheets", "write_template"]
