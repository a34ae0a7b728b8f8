"""What was read from a sheet, and how."""

from dataclasses import dataclass

from omie_client.market.offers import Offer


@dataclass(frozen=True, slots=True)
class SheetReport:
    """How one worksheet, CSV file or DataFrame was read.

    Attributes:
        file: The file's name.
        worksheet: The worksheet's name, in a workbook.
        used: Each column, line or option that was used, and for what.
        ignored: The filled columns that were not.
        skipped_worksheets: The workbook's filled worksheets that were not read.
        notes: What was converted, rounded, filled in or skipped.
    """

    file: str
    worksheet: str | None
    used: dict[str, str]
    ignored: tuple[str, ...] = ()
    skipped_worksheets: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, slots=True)
class Reading:
    """What `read_sheets` found.

    Attributes:
        offers: The offers, in the order of their first rows.
        sheets: A report for each sheet that was read.
        warnings: What a person should look at before the offers go.
    """

    offers: list[Offer]
    sheets: tuple[SheetReport, ...]
    warnings: tuple[str, ...]
