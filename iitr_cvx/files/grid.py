"""Find the header and the data in a grid of cells, from a text file or a spreadsheet."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.data.frames import check_unique
from iitr_cvx.errors import InputError, counted

Row = tuple[int, Sequence[Any]]  # its line in the file, and its cells

_NUMBER = re.compile(r"[-+]?[.,]?\d[\d.,]*([eE][-+]?\d+)?")
_HEADER_CURE = "If the column names are on another line, give it with header_row= (--header-row)."


def _text(cell: Any) -> str:
    return "" if cell is None else str(cell).strip()


def _numbers(cells: Sequence[Any]) -> int:
    return sum(bool(_NUMBER.fullmatch(_text(cell))) for cell in cells)


def table_from(rows: list[Row], header_row: int | None, notes: list[str]) -> pd.DataFrame:
    filled = [(line, cells) for line, cells in rows if any(map(_text, cells))]
    if not filled:
        raise InputError("The file is empty. Check that it is the right one.")
    start = _find_header(filled) if header_row is None else _at_line(filled, header_row)
    (line, header), body = filled[start], filled[start + 1 :]
    if len(header) == 1 and body and all(len(cells) == 1 for _, cells in body):  # an empty row is then a missing value
        body = [
            (number, cells[:1] or [""]) for number, cells in rows if line < number and (cells or number < body[-1][0])
        ]
    if start:
        notes.append(f"Skipped {counted(start, 'line')} above the column names on line {line}.")
    if empty := sum(line < number <= body[-1][0] for number, _ in rows) - len(body) if body else 0:
        notes.append(f"Skipped {counted(empty, 'empty row')}.")
    names = [" ".join(_text(cell).split()) for cell in header]
    if body and all(len(cells) == len(names) + 1 for _, cells in body) and any(_text(c[-1]) for _, c in body):
        names.insert(0, "")  # R's write.table gives its row names no heading
    return _named(names, _rectangle(body, names), notes)


def _at_line(rows: list[Row], header_row: int) -> int:
    for position, (line, _) in enumerate(rows):
        if line == header_row:
            return position
    raise InputError(f"header_row={header_row!r} is empty or beyond the file. Lines count from 1.")


def _find_header(rows: list[Row]) -> int:
    sample = [cells for _, cells in rows[:200]]
    length = Counter(map(len, reversed(sample))).most_common(1)[0][0]
    width = max(sum(bool(_text(cell)) for cell in cells) for cells in sample)
    for position, cells in enumerate(sample[:50]):
        count = sum(bool(_text(cell)) for cell in cells)
        lacks_row_names = len(cells) == length - 1 and any(map(_numbers, sample[position + 1 : position + 2]))
        is_wide = count > width / 2 or (count == width - 1 and not _text(cells[0]))
        if (is_wide and len(cells) >= length) or (lacks_row_names and count == len(cells)):
            if _numbers(cells) > count / 2:
                raise InputError(f"Line {rows[position][0]} holds numbers, not column names. Add names. {_HEADER_CURE}")
            return position
    raise InputError(f"No line of column names was found. {_HEADER_CURE}")


def _rectangle(body: list[Row], names: list[str]) -> np.ndarray:
    needed = max(position for position, name in enumerate(names) if name) + 1
    grid = np.full((len(body), len(names)), "", dtype=object)
    for position, (line, cells) in enumerate(body):
        if len(cells) < needed or any(map(_text, cells[len(names) :])):
            raise InputError(
                f"Line {line} has {counted(len(cells), 'cell')} but there are {len(names)} column names. Mend that "
                f"line, or give the delimiter with delimiter= (--delimiter). {_HEADER_CURE}"
            )
        grid[position, : len(cells)] = cells[: len(names)]
    return grid


def _named(names: list[str], grid: np.ndarray, notes: list[str]) -> pd.DataFrame:
    check_unique(filter(None, names))
    columns = {}
    for position, (name, cells) in enumerate(zip(names, grid.T, strict=True)):
        if not name:
            texts = list(map(_text, cells))
            if not any(texts):
                continue
            if position == 0 and all(map(str.isdigit, texts)) and len(set(texts)) == len(texts):
                notes.append("Skipped the unnamed first column of row numbers.")
                continue
            name = f"column_{position + 1}"
            while name in names:
                name += "_"
            notes.append(f"Column {position + 1} has no name, and is called {name!r}.")
        columns[name] = cells
    return pd.DataFrame(columns, dtype=object)
