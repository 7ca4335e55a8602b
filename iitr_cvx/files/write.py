"""Write a table in which a spreadsheet can never take text for a formula."""

import csv
import io
from typing import Any

import pandas as pd

from iitr_cvx.data.cells import label_of, parse_number
from iitr_cvx.errors import InputError


def serialise(frame: pd.DataFrame, suffix: str) -> bytes:
    if suffix.lower() == ".xlsx":
        return _workbook(frame)
    if suffix.lower() not in (".csv", ".tsv", ".txt", ""):
        raise InputError(f"A {suffix} file cannot be written. Use .csv, .tsv or .xlsx.")
    text = io.StringIO()
    # With this terminator the csv module quotes a lone carriage return too.
    writer = csv.writer(text, delimiter="\t" if suffix.lower() == ".tsv" else ",", lineterminator="\r\n")
    writer.writerow(map(_inert, frame.columns))
    writer.writerows(map(_inert, row) for row in frame.itertuples(index=False))
    return text.getvalue().encode()


def _inert(cell: Any) -> str:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else label_of(cell)
    formula = cell.lstrip().startswith(("=", "+", "-", "@")) and parse_number(cell) is None
    return "'" + cell if formula else cell


def _workbook(frame: pd.DataFrame) -> bytes:
    from openpyxl import Workbook
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    if len(frame) >= 2**20:
        raise InputError(f"{len(frame):,} rows do not fit on an Excel sheet. Write a .csv file.")
    book = Workbook()
    for number, row in enumerate([frame.columns, *frame.itertuples(index=False)], 1):
        for place, value in enumerate(row, 1):
            if pd.isna(value) is True:
                continue
            if isinstance(value, int | float):
                book.active.cell(number, place, value)
            elif ILLEGAL_CHARACTERS_RE.search(str(value)):
                raise InputError(f"{value!r} has a control character that Excel cannot hold. Write a .csv file.")
            else:
                book.active.cell(number, place, str(value)).data_type = "s"
    data = io.BytesIO()
    book.save(data)
    return data.getvalue()
