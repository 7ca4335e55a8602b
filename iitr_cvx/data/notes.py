"""A record of what was done to the data, kept for the summary and the report."""

import sys
import warnings
from pathlib import Path

from iitr_cvx.errors import DataWarning

_PACKAGE = str(Path(__file__).parents[1])


class Caution(str):
    """A note that also deserves a warning."""


def warn_of(notes: list[str]) -> None:
    for note in notes:
        if isinstance(note, Caution):
            warn(note)


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the user's code that called into the package."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(str(message), category, stacklevel=level)
