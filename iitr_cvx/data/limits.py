"""The largest study that is accepted. Beyond this, reading or fitting would run out of memory after a long wait."""

from iitr_cvx.errors import InputError, counted

MOST_ROWS = 10_000_000
MOST_COLUMNS = 10_000
MOST_CELLS = 100_000_000
MOST_BYTES = 2_000_000_000  # of a text file, or of any file once it is unpacked
MOST_OBJECT_CELLS = 20_000_000  # for formats whose libraries make a Python object of each cell


def check_size(rows: int, columns: int) -> None:
    if rows > MOST_ROWS or columns > MOST_COLUMNS or rows * columns > MOST_CELLS:
        raise InputError(
            f"{rows:,} rows by {columns:,} columns (after encoding) is beyond the limit of {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {MOST_CELLS:,} cells. Sample the rows, drop columns, or merge categories."
        )


def most_rows(columns: int, *, as_objects: bool = False) -> int:
    return min(MOST_ROWS, (MOST_OBJECT_CELLS if as_objects else MOST_CELLS) // max(columns, 1))


def check_file_size(rows: int, columns: int, *, as_objects: bool = False) -> None:
    """``rows`` may be only those counted so far, and either may be 0 if it is not yet known."""
    if columns > MOST_COLUMNS or rows > most_rows(columns, as_objects=as_objects):
        cells = f"{MOST_OBJECT_CELLS:,} cells in this format" if as_objects else f"{MOST_CELLS:,} cells"
        size = " by ".join(counted(count, noun) for count, noun in ((rows, "row"), (columns, "column")) if count)
        raise InputError(
            f"It has at least {size}, which is beyond the limit of {MOST_ROWS:,} rows, "
            f"{MOST_COLUMNS:,} columns and {cells}. Split the file, sample its rows, or drop columns."
        )


def check_bytes(size: int, most: int | None = None) -> None:
    if size > (most := most or MOST_BYTES):
        raise InputError(
            f"Its contents are beyond the limit of {most / 1e6:,.0f} MB for this format. Split the file, drop "
            "columns, or save it as Parquet."
        )
