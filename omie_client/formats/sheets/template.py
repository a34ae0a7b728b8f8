"""A workbook to fill in, with an auction's periods and their clock times."""

import io
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Literal

from omie_client.errors import InvalidInput
from omie_client.formats.atomic import atomic_write
from omie_client.formats.sheets.values import read_side
from omie_client.formats.text import FilePath
from omie_client.market.calendar import Session, horizon, parse_day
from omie_client.market.checks import is_unit_code
from omie_client.market.side import Side
from omie_client.market.summary import clock_span

Language = Literal["es", "pt", "en"]

_WORDS = {
    "es": "Ofertas;Sesión;Fecha de entrega;Compra;Venta;Unidad;Sentido;Periodo;Hora (Madrid);"
    "Potencia (MW);Precio (€/MWh);Número de oferta",
    "pt": "Ofertas;Sessão;Data de entrega;Compra;Venda;Unidade;Sentido;Período;Hora (Madrid);"
    "Potência (MW);Preço (€/MWh);Número de oferta",
    "en": "Offers;Session;Delivery day;Buy;Sell;Unit;Side;Period;Time (Madrid);"
    "Power (MW);Price (€/MWh);Offer number",
}
_FIRST_ROW = 5


def write_template(
    path: FilePath,
    *,
    session: Session | str,
    day: date | str,
    units: Iterable[str] = (),
    side: Side | str | None = None,
    language: Language = "es",
) -> None:
    """Write an XLSX workbook with a row for each period of an auction, and for each unit.

    Args:
        path: A new file, whose name ends in .xlsx.
        session: The auction. The workbook states it, and is refused for any other.
        day: The delivery day, likewise.
        units: The units' codes. Without any, the column is left to fill in.
        side: The side of every row, or None to leave it to fill in.
        language: The headers' language: "es", "pt" or "en".

    Raises:
        InvalidInput: An argument cannot be used, or the file exists.
    """
    import openpyxl
    from openpyxl.styles import Font

    session, day, path = Session.parse(session), parse_day(day), Path(path)
    codes = [units] if isinstance(units, str) else list(dict.fromkeys(units))
    _check(path, codes, language)
    title, session_label, day_label, buy, sell, *header = _WORDS[language].split(";")
    try:
        word = side and (buy if read_side(side) is Side.BUY else sell)
    except ValueError as error:
        raise InvalidInput(str(error)) from None
    numbered = session is not Session.MD
    book = openpyxl.Workbook()
    page = book.worksheets[0]
    page.title = title
    for row in ([session_label, str(session)], [day_label, day], [], header[: 6 + numbered]):
        page.append(row)
    for unit in codes or [""]:
        for period in horizon(session, day):
            clock = clock_span(session, day, range(period, period + 1))
            page.append([unit or None, word, period, clock, None, None, *[1] * numbered])
    page["B2"].number_format = "dd/mm/yyyy"
    for cell in (page["A1"], page["A2"], *page[_FIRST_ROW - 1]):
        cell.font = Font(bold=True)
    for letter in "ABCDEFG":
        page.column_dimensions[letter].width = 18
    for cells in page.iter_rows(min_row=_FIRST_ROW):
        # As text, a spreadsheet makes no number or date of a unit's code.
        cells[0].number_format = "@"
    page.freeze_panes = f"A{_FIRST_ROW}"
    book.save(content := io.BytesIO())
    with atomic_write(path) as file:
        file.buffer.write(content.getvalue())


def _check(path: Path, codes: list[str], language: str) -> None:
    if path.suffix.lower() != ".xlsx":
        raise InvalidInput(f"A template is a workbook, so {path.name} must end in .xlsx.")
    if path.exists():
        raise InvalidInput(f"{path} exists, and may hold offers. Remove it, or give another name.")
    if language not in _WORDS:
        raise InvalidInput(f"language must be es, pt or en, and is {language!r}.")
    if wrong := [code for code in codes if not is_unit_code(code)]:
        raise InvalidInput(f"{wrong[0]!r} is no unit's code. Write it in capitals, as OMIE does.")
