"""Spreadsheets and statistical packages' files, through their libraries. Each is imported only when needed."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.data.notes import Caution
from iitr_cvx.errors import InputError, listing
from iitr_cvx.files.grid import Row, table_from


@dataclass(frozen=True)
class Options:
    encoding: str | None
    header_row: int | None
    sheet: str | int | None
    value_labels: bool


def read(path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    try:
        return READERS[path.suffix.lower()](path, options, notes)
    except (InputError, ImportError, MemoryError):
        raise
    except Exception as error:  # each library has exceptions of its own for a damaged file
        raise InputError(
            f"It cannot be read as a {path.suffix} file ({error or type(error).__name__}). Check that it is whole and "
            "has the right extension, or export it again."
        ) from error


def _excel(path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    from openpyxl import load_workbook

    book = load_workbook(path, read_only=True, data_only=True)
    try:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        for sheet in sheets.values():
            sheet.reset_dimensions()  # some writers record them wrongly, which would cut rows off
        cells = list(sheets[_sheet_name(sheets, options.sheet)].values)
    finally:
        book.close()
    width = max(map(len, cells), default=0)
    rows: list[Row] = [(line, [*row, *[None] * (width - len(row))]) for line, row in enumerate(cells, 1)]
    return table_from(rows, options.header_row, notes)


def _sheet_name(sheets: dict[str, Any], wanted: str | int | None) -> str:
    if wanted is None:
        filled = [name for name, sheet in sheets.items() if any(c is not None for row in sheet.values for c in row)]
        if len(filled) > 1:
            raise InputError(f"The workbook has several sheets: {listing(filled)}. Pick one with sheet= (--sheet).")
        return (filled or list(sheets))[0]
    choices = {str(number): name for number, name in enumerate(sheets, 1)} | {name.casefold(): name for name in sheets}
    if str(wanted).casefold() not in choices:
        raise InputError(f"There is no sheet {wanted!r}. Pick one of {listing(sheets)}, or its number from 1.")
    return choices[str(wanted).casefold()]


def _old_excel(path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    raise InputError(f"{path.suffix} files are not supported. Save the sheet as .xlsx or .csv.")


def _parquet(path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    frame = pd.read_parquet(path)
    return frame.reset_index() if any(frame.index.names) else frame


def _readstat(function: str, path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    import pyreadstat

    frame, meta = getattr(pyreadstat, function)(str(path), encoding=options.encoding, dates_as_pandas_datetime=True)
    for name, labels in meta.variable_value_labels.items() if options.value_labels else ():
        labelled = frame[name].isin(list(labels))
        if (labelled | frame[name].isna()).all():
            frame[name] = frame[name].map(labels).astype("category")
        elif labelled.any():
            used = listing(f"{code} = {labels[code]}" for code in frame[name][labelled].unique())
            notes.append(
                Caution(
                    f"Column {name!r} was kept as codes, since only some have labels ({used}). "
                    "If one means unknown, name it with missing= (--missing)."
                )
            )
    frame.attrs["labels"] = {name: text for name, text in meta.column_names_to_labels.items() if text}
    return frame


def _rds(path: Path, options: Options, notes: list[str]) -> pd.DataFrame:
    import rdata

    def dates(unit: Any) -> Callable[[Any, Any], Any]:
        return lambda values, _: pd.to_datetime(np.ma.filled(values.astype(float), np.nan), unit=unit)

    classes = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Missing constructor")  # a tibble is also a data frame
        frame = rdata.read_rds(path, constructor_dict=classes, default_encoding=options.encoding or "utf-8")
    if not isinstance(frame, pd.DataFrame):
        raise InputError("It does not hold a data frame. In R, write it with saveRDS(as.data.frame(x), ...).")
    return frame


READERS: dict[str, Callable[[Path, Options, list[str]], pd.DataFrame]] = {
    ".xlsx": _excel,
    ".xlsm": _excel,
    ".xls": _old_excel,
    ".ods": _old_excel,
    ".parquet": _parquet,
    ".pq": _parquet,
    ".sas7bdat": partial(_readstat, "read_sas7bdat"),
    ".xpt": partial(_readstat, "read_xport"),
    ".dta": partial(_readstat, "read_dta"),
    ".sav": partial(_readstat, "read_sav"),
    ".zsav": partial(_readstat, "read_sav"),
    ".rds": _rds,
}
