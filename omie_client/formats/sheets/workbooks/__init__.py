"""Grids from workbooks, with what a reader of values alone would miss.

That is error cells, hidden rows, merged cells, units in number formats and the active worksheet.
"""

from omie_client.formats.sheets.workbooks.selection import Selection, is_workbook, select_worksheets

__all__ = ["Selection", "is_workbook", "select_worksheets"]
