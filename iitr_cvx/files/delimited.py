"""Decode a CSV or TSV file and split it into cells."""

import codecs
import csv
import io
import re
from collections import Counter
from itertools import islice
from typing import Any

import pandas as pd

from iitr_cvx.data.notes import Caution
from iitr_cvx.errors import InputError
from iitr_cvx.files.grid import Row, table_from

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_DELIMITERS = "\t;|,"  # a comma comes last, since it also turns up inside numbers
_ENCODING_CURE = "Name its encoding with encoding= (--encoding), such as cp1250, cp1251 or shift_jis."


def read(
    data: bytes, encoding: str | None, delimiter: str | None, header_row: int | None, notes: list[str]
) -> tuple[pd.DataFrame, str]:
    text = _decode(data, encoding, notes).lstrip("\ufeff").rstrip("\x1a")
    if "\x00" in text:
        raise InputError(
            "This is not a text table. If it is a spreadsheet or a statistics file, give it its extension."
        )
    if hint := re.match(r'"?sep=(.)"?[^\w\r\n]*(?=[\r\n])', text):  # Excel's own way to name the delimiter
        text, delimiter = text[hint.end() :], delimiter or hint[1]
    delimiter = {"tab": "\t", "\\t": "\t"}.get(delimiter or "", delimiter) or _find_delimiter(text[:500_000])
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise InputError(f"The delimiter must be one character, or 'tab', not {delimiter!r}.")
    return table_from(_rows(text, delimiter), header_row, notes), delimiter


def _decode(data: bytes, encoding: str | None, notes: list[str]) -> str:
    known = encoding or next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    even, odd = data[0:400:2], data[1:400:2]
    if not known and odd and abs(even.count(0) - odd.count(0)) > 0.6 * len(odd):
        known = "utf-16-le" if odd.count(0) > even.count(0) else "utf-16-be"
    try:
        return data.decode(known or "utf-8")
    except LookupError as error:
        raise InputError(f"There is no encoding {known!r}. {_ENCODING_CURE}") from error
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if b"\x00" in data and not known:
            return "\x00"
        # Western text has an accent here and there; other scripts come in runs.
        partly_utf8 = not data.decode("utf-8", "ignore").isascii()
        if known or partly_utf8 or re.search(rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]", data):
            raise InputError(f"Line {line} is not {known or 'UTF-8'} text. {_ENCODING_CURE}") from error
        word = data[max(0, error.start - 8) : error.start + 8].decode("cp1252")
        notes.append(
            Caution(
                f"The file is not UTF-8, and was read as Windows-1252: line {line} has {word!r}. "
                f"If that looks wrong: {_ENCODING_CURE}"
            )
        )
        return data.decode("cp1252")


def _reader(text: str, delimiter: str) -> Any:
    return csv.reader(io.StringIO(text, newline=""), delimiter=delimiter, skipinitialspace=True)


def _find_delimiter(text: str) -> str:
    def regularity(delimiter: str) -> float:
        try:
            lengths = [len(cells) for cells in islice(_reader(text, delimiter), 200) if any(map(str.strip, cells))]
        except csv.Error:
            return 0.0
        length, count = Counter(reversed(lengths)).most_common(1)[0] if lengths else (0, 0)
        return count / len(lengths) if length > 1 else 0.0

    best = max(_DELIMITERS, key=regularity)
    if regularity(best):
        return best
    return " " if text.startswith('"') and regularity(" ") > 0.5 else ","  # R's write.table


def _rows(text: str, delimiter: str) -> list[Row]:
    end = "\x00"  # a last line of our own: an unclosed quote swallows it
    reader = _reader(f"{text}\n{end}", delimiter)
    rows: list[Row] = []
    line = 1
    try:
        for cells in reader:
            rows.append((line, cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Line {line} cannot be split into cells ({error}). Check its quotation marks.") from error
    if rows[-1][1] != [end]:
        raise InputError(f"A quotation mark on line {rows[-1][0]} is never closed. Close it, or remove it.")
    return rows[:-1]
