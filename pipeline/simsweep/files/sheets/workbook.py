"""Read the cells of one sheet of an xlsx file."""

import io
import unicodedata
import warnings
from pathlib import Path

from simsweep.core.errors import InputError, describe_error, listing, require_known
from simsweep.files.sheets.cells import Rows


def read_workbook(path: Path, content: bytes, name: str | None) -> Rows:
    """Return the rows of the sheet ``name``. By default, of the one sheet with numbers, or else the first."""
    import openpyxl

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl passes over
            book = openpyxl.load_workbook(io.BytesIO(content), data_only=True)
    except Exception as error:
        raise InputError(
            f"{path} is not a readable xlsx file ({describe_error(error)}). Save it as .xlsx or .csv."
        ) from None
    sheets = {page.title: list(page.iter_rows(min_row=1, values_only=True)) for page in book.worksheets}
    with_numbers = [
        title
        for title, rows in sheets.items()
        if any(isinstance(cell, int | float) for row in rows for cell in row)
    ]
    if name is None and len(with_numbers) > 1:
        raise InputError(
            f"{path} has several sheets with numbers: {listing(with_numbers)}. Choose one with --sheet."
        )
    require_known(name := name or (with_numbers or list(sheets))[0], sheets, "sheet")
    return [
        (i, ["" if cell is None else unicodedata.normalize("NFC", str(cell)).strip() for cell in row])
        for i, row in enumerate(sheets[name], 1)
    ]
