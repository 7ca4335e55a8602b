"""Recognise columns of numbers, however their decimals and thousands are written."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.cells import label_of, stray_text
from iitr_cvx.data.notes import Caution
from iitr_cvx.errors import InputError

_SPACES = " \u00a0\u202f\u2009'’"


def _pattern(decimal: str, grouping: str) -> re.Pattern[str]:
    whole = rf"([1-9]\d{{0,2}}(([{grouping}{_SPACES}]\d\d)*[{grouping}{_SPACES}]\d{{3}})+|\d+)"
    return re.compile(rf"[-+−]?(({whole}([{decimal}]\d*)?|[{decimal}]\d+)([eE][-+]?\d+)?|[iI]nf(inity)?)", re.ASCII)


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {
    ".": str.maketrans("−", "-", "," + _SPACES),
    ",": str.maketrans("−,", "-.", "." + _SPACES),
}
_CODE = re.compile(r"0\d+|\d{16,}")  # as a number, it would lose its zeros or its last digits


@dataclass
class _Column:
    """A column by its distinct cells."""

    name: str
    codes: Array
    cells: Array
    text: Array
    missing: Array
    fits: dict[str, Array]  # by decimal mark, which text cells are numbers

    def count(self, which: Array) -> int:
        return int(which[self.codes].sum())

    def is_mostly_numbers(self) -> bool:
        numbers = self.fits["."] | self.fits[","] | np.array([isinstance(c, int | float) for c in self.cells])
        return self.count(numbers & ~self.missing) > self.count(~numbers & ~self.missing)

    def evidence(self) -> str | None:
        """The decimal mark that this column alone shows."""
        point, comma = self.count(self.fits["."]), self.count(self.fits[","])
        return None if point == comma else "." if point > comma else ","


def _examine(name: str, values: pd.Series, marks: frozenset[str]) -> _Column:
    try:
        codes, distinct = pd.factorize(values.to_numpy(dtype=object), use_na_sentinel=False)
    except TypeError:  # nested values, as Parquet may hold
        codes, distinct = pd.factorize(values.astype(str).to_numpy(dtype=object))
    cells = np.array([cell.strip() if isinstance(cell, str) else cell for cell in distinct], dtype=object)
    text = np.array([isinstance(cell, str) for cell in cells])
    missing = pd.isna(cells) | np.array(
        [(c if t else label_of(c)).casefold() in marks for c, t in zip(cells, text, strict=True)]
    )
    fits = {mark: np.zeros(len(cells), dtype=bool) for mark in _PATTERNS}
    for mark, pattern in _PATTERNS.items():
        fits[mark][text & ~missing] = [bool(pattern.fullmatch(cell)) for cell in cells[text & ~missing]]
    return _Column(name, codes, cells, text, missing, fits)


def typed_columns(
    raw: pd.DataFrame, marks: frozenset[str], decimal: str | None, delimiter: str | None, notes: list[str]
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The typed table, and its cells as written but for decimal commas and thousands separators."""
    typed, written = dict(raw.items()), dict(raw.items())
    numeric_marks = [float(mark) for mark in marks if re.fullmatch(r"-?\d+(\.\d+)?", mark)]
    columns = []
    for name, values in raw.items():
        if isinstance(values.dtype, pd.CategoricalDtype):
            absent = [level for level in values.cat.categories if label_of(level).casefold() in marks]
            typed[name] = values.cat.remove_categories(absent)
        elif values.dtype.kind == "O":
            columns.append(_examine(name, values, marks))
        elif values.dtype.kind in "iuf" and numeric_marks:
            typed[name] = values.mask(values.isin(numeric_marks))
    shown = {column.evidence() for column in columns if column.is_mostly_numbers()} - {None}
    if len(shown) == 2 and not decimal:
        notes.append(
            Caution("Some columns have decimal points and others decimal commas. Each was read in its own way.")
        )
    for column in columns:
        values = column.cells.copy()
        if column.is_mostly_numbers():
            mark = decimal or column.evidence() or _settle(column, shown, delimiter)
            fits = column.fits[mark]
            column.cells[fits] = [cell.translate(_TO_PYTHON[mark]) for cell in column.cells[fits]]
            values = _as_numbers(column, fits, numeric_marks, notes)
        typed[column.name] = pd.Series(
            _narrowed(np.where(column.missing, np.nan, values))[column.codes]
        ).infer_objects()
        written[column.name] = pd.Series(column.cells[column.codes])
    return pd.DataFrame(typed), pd.DataFrame(written)


def _settle(column: _Column, shown: set[str | None], delimiter: str | None) -> str:
    """The decimal mark of a column such as 1,234, which reads either way."""
    marked = [cell for cell in column.cells[column.fits["."] | column.fits[","]] if "," in cell or "." in cell]
    if not marked:
        return "."
    if len(shown) == 1:
        return str(*shown)
    if not shown and delimiter != ";" and not any("," in cell for cell in marked):
        return "."
    raise InputError(
        f"In column {column.name!r}, {marked[0]!r} could have a decimal mark or a thousands separator. "
        "Say which mark is the decimal one with decimal= (--decimal)."
    )


def _as_numbers(column: _Column, fits: Array, numeric_marks: list[float], notes: list[str]) -> Array:
    values = column.cells.copy()
    stray = column.text & ~fits & ~column.missing
    if stray.any():
        found = stray_text(pd.Series(values[column.codes]), stray[column.codes], f"Column {column.name!r}")
        notes.append(
            Caution(f"{found}, but is mostly numbers. If that text means unknown, name it with missing= (--missing).")
        )
    elif not any(map(_CODE.fullmatch, values[fits])):
        values[fits] = [int(cell) if cell.lstrip("+-").isdigit() else float(cell) for cell in values[fits]]
        column.missing |= np.array([value in numeric_marks for value in values])
    return values


def _narrowed(values: Array) -> Array:
    if all(isinstance(value, str) and value.casefold() in ("true", "false") for value in values):
        return np.array([value.casefold() == "true" for value in values])
    return values
