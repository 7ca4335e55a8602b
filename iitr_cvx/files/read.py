"""Read a study file of any supported format into a data frame."""

import gzip
from collections.abc import Iterable
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from iitr_cvx.data.cells import MISSING_MARKS
from iitr_cvx.data.frames import check_unique
from iitr_cvx.data.limits import check_size
from iitr_cvx.data.notes import warn_of
from iitr_cvx.errors import InputError
from iitr_cvx.files import delimited, formats
from iitr_cvx.files.number_text import typed_columns


@dataclass(frozen=True)
class Table:
    frame: pd.DataFrame
    cells: pd.DataFrame  # the same, with text as it was written, so that it can be written back
    notes: list[str]


def read_table(
    path: str | PathLike[str],
    *,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    header_row: int | None = None,
    sheet: str | int | None = None,
    missing: Iterable[str] = (),
    not_missing: Iterable[str] = (),
    value_labels: bool = True,
) -> pd.DataFrame:
    """Read a study file. The options are needed only where the file is ambiguous.

    Parameters
    ----------
    path : path
        CSV, TSV, xlsx, Parquet, SAS, Stata, SPSS or RDS.
    encoding, delimiter, decimal : str, optional
        Of a text file.
    header_row : int, optional
        The line of the column names, from 1.
    sheet : str or int, optional
        The name of a sheet, or its number from 1.
    missing, not_missing : lists of str
        Marks to add to, and to take from, those that mean a missing value.
    value_labels : bool
        False keeps the codes of a Stata or SPSS file.

    Returns
    -------
    DataFrame
        What was tidied is listed in ``attrs["notes"]``, and a file's variable labels are in ``attrs["labels"]``.

    Examples
    --------
    >>> _ = Path("study.csv").write_text("age;weight\\n61;70,5\\n58;-99\\n")
    >>> read_table("study.csv", missing=["-99"])["weight"].tolist()
    [70.5, nan]
    """
    table = load(Path(path), encoding, delimiter, decimal, header_row, sheet, missing, not_missing, value_labels)
    warn_of(table.notes)
    table.frame.attrs["notes"] = [str(note) for note in table.notes]
    return table.frame


def load(
    path: Path,
    encoding: str | None,
    delimiter: str | None,
    decimal: str | None,
    header_row: int | None,
    sheet: str | int | None,
    missing: Iterable[str],
    not_missing: Iterable[str],
    value_labels: bool,
) -> Table:
    if decimal not in (None, ".", ","):
        raise InputError(f"decimal must be '.' or ',', not {decimal!r}.")
    path = path.expanduser()
    notes: list[str] = []
    suffix = path.suffix.lower()
    try:
        with path.open("rb") as file:
            if suffix in formats.READERS:
                raw = formats.read(path, formats.Options(encoding, header_row, sheet, value_labels), notes)
            else:
                data = gzip.decompress(file.read()) if suffix == ".gz" else file.read()
                raw, delimiter = delimited.read(data, encoding, delimiter, header_row, notes)
        raw.columns = [str(name).strip() for name in raw.columns]
        check_unique(raw.columns)
        check_size(*raw.shape)
        if raw.empty:
            raise InputError("The file has no rows of data. Check that it is the right one.")
        marks = (MISSING_MARKS | _folded(missing)) - _folded(not_missing)
        table = Table(*typed_columns(raw.reset_index(drop=True), marks, decimal, delimiter, notes), notes)
        if labels := raw.attrs.get("labels"):
            table.frame.attrs["labels"] = labels
        return table
    except InputError as error:
        raise InputError(f"{path}: {error}") from error
    except (OSError, EOFError) as error:
        raise InputError(f"Cannot read {path}: {getattr(error, 'strerror', None) or error}. Check the path.") from error


def _folded(marks: Any) -> frozenset[str]:
    several = isinstance(marks, Iterable) and not isinstance(marks, str)
    return frozenset(str(mark).strip().casefold() for mark in (marks if several else [marks]))
