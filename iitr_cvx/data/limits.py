"""The largest study that is accepted. Beyond this a fit would run out of memory only after a long wait."""

from iitr_cvx.errors import InputError

MOST_ROWS = 10_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 300_000_000


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns (after encoding) is beyond the limit of {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Sample the rows, drop columns, or merge categories."
        )
