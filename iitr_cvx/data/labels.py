"""Which rows are treated, and what a yes/no column means."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.cells import (
    DATE_TEXT,
    MISSING_MARKS,
    as_labels,
    as_numbers,
    is_duration,
    label_of,
    loose,
    parse_number,
    try_numbers,
)
from iitr_cvx.errors import InputError, listing

_YES, _NO = {"yes", "y", "true", "t", "1"}, {"no", "n", "false", "f", "0"}
_TREATED_WORDS = _YES | {"treated", "treatment", "treat", "active", "intervention", "exposed", "experimental", "drug"}
_CONTROL_WORDS = _NO | {
    "control",
    "ctrl",
    "placebo",
    "untreated",
    "unexposed",
    "none",
    "usual care",
    "standard",
    "sham",
}
_NEGATIONS = ("no ", "not ", "non-", "no_")
_DURATION_TEXT = re.compile(r"\d+ days?(,? \d+:\d\d:\d\d(\.\d+)?)?")  # as pandas and Python write one to a file


@dataclass(frozen=True)
class Arms:
    treated: Any
    control: Any
    guessed: bool = False  # nothing but the alphabet said which is which

    @property
    def labels(self) -> tuple[Any, ...]:
        """In the order of the rewards' columns."""
        return self.control, self.treated


def _spellings(values: pd.Series) -> tuple[Array, dict[str, Any]]:
    """Each row's label, letter case aside, and the commonest way that the user wrote each."""
    labels = as_labels(values)
    keys = [loose(label) for label in labels.categories]
    if len(keys) == 2 and keys[0] == keys[1]:  # arms "a" and "A"
        keys = list(labels.categories)
    present, first, counts = np.unique(labels.codes, return_index=True, return_counts=True)
    written: dict[str, Any] = {}
    for position in np.argsort(-counts, kind="stable"):
        if present[position] >= 0 and keys[present[position]] not in MISSING_MARKS:
            written.setdefault(keys[present[position]], plain(values.iloc[first[position]]))
    return np.array([key if key in written else "" for key in keys] + [""], dtype=object)[labels.codes], written


def plain(label: Any) -> bool | int | float | str:
    """A label as a type that JSON holds."""
    label = label.item() if isinstance(label, np.generic) else label
    return label if isinstance(label, bool | int | float) else label_of(label)


def _find(label: Any, written: dict[str, Any], what: str) -> str:
    for key in (label_of(label), loose(label_of(label))):
        if key in written:
            return key
    raise InputError(f"{what}={label!r} is not in the data, whose labels are {listing(written.values())}. Use one.")


def _tick_box_error(what: str, value: Any, blank_may_mean: str) -> InputError:
    return InputError(
        f"{what} is {label_of(value)!r} or blank, like a tick box, but a blank is read as unknown. "
        f"If it means {blank_may_mean}, fill the blanks in with the other value, such as 0 or 'no'."
    )


def read_arms(values: pd.Series, treated: Any, control: Any) -> tuple[Arms, Array, Array]:
    """The two labels; for each row 1, 0, or NaN if it is in neither arm; and which rows have no label."""
    keys, written = _spellings(values)
    if len(written) == 1 and np.any(keys == ""):
        raise _tick_box_error("The treatment has only one arm: it", next(iter(written.values())), "untreated")
    if len(written) < 2:
        found = f"only one arm, {listing(written.values())}" if written else "no values"
        raise InputError(f"The treatment has {found}. A rule needs patients from two arms.")
    one = None if treated is None else _find(treated, written, "treated")
    other = None if control is None else _find(control, written, "control")
    if len(written) > 2 and None in (one, other):
        raise InputError(
            f"The treatment has {len(written)} labels: {listing(sorted(written.values(), key=str))}. "
            "Pick two with treated= and control= (--treated and --control)."
        )
    guessed = False
    if one is None and other is None:
        other, one, guessed = usual_order(*written)
    one = one or next(key for key in written if key != other)
    other = other or next(key for key in written if key != one)
    if one == other:
        raise InputError(f"treated and control are both {written[one]!r}. Name two different arms.")
    arm = np.select([keys == one, keys == other], [1.0, 0.0], np.nan)
    return Arms(written[one], written[other], guessed), arm, keys == ""


def is_no_treatment(control: Any, treated: Any) -> bool:
    """Whether the control's label says that it is nothing, rather than another treatment."""
    key = loose(label_of(control))
    if key == "0":
        return loose(label_of(treated)) == "1"
    return key in _CONTROL_WORDS - {"usual care", "standard"} or key.startswith(_NEGATIONS)


def usual_order(*keys: str) -> tuple[str, str, bool]:
    """Of two labels, the control and the treatment, and whether only the alphabet said so."""
    numbers = {key: number for key in keys if (number := parse_number(key)) is not None}
    if len(numbers) == 2:
        low, high = sorted(numbers, key=numbers.__getitem__)
        return low, high, False

    def activity(key: str) -> int:
        return (key in _TREATED_WORDS) - (key in _CONTROL_WORDS or key.startswith(_NEGATIONS))

    low, high = sorted(keys, key=lambda key: (activity(key), key))
    return low, high, activity(low) == activity(high)


def read_outcome(values: pd.Series, positive: Any, notes: list[str]) -> tuple[Array, Any]:
    """The outcome as numbers, and the label that counts as 1 if it came as labels."""
    numbers, stray = try_numbers(values)
    if positive is None and stray.any() and all(_DURATION_TEXT.fullmatch(str(cell)) for cell in values[stray]):
        if np.isfinite(numbers).any():
            raise InputError("The outcome mixes durations with plain numbers. Give them all in one unit, as numbers.")
        return read_outcome(pd.to_timedelta(values.astype(object).where(stray, None)), None, notes)
    if is_duration(values):
        notes.append("The outcome holds durations, which were read as days. So are a horizon and a cost.")
    if positive is None and stray.sum() <= np.isfinite(numbers).sum():
        outcome = as_numbers(values, "The outcome")
        blank = np.isnan(outcome)
        if blank.any() and len(distinct := np.unique(outcome[~blank])) == 1:
            raise _tick_box_error("The outcome", distinct[0], "that it did not happen")
        return outcome, None
    keys, written = _spellings(values)
    if len(written) == 1 and np.any(keys == ""):
        raise _tick_box_error("The outcome", next(iter(written.values())), "that it did not happen")
    if written and all(DATE_TEXT.fullmatch(str(label)) for label in written.values()):
        raise InputError(
            "The outcome holds dates. Give the time from the start of treatment instead, as end date minus start date."
        )
    yes = [key for key in written if key in _YES]
    if positive is None and set(written) <= _YES | _NO:
        counts_as_one = yes
    elif len(written) > 2:
        raise InputError(
            f"The outcome has {len(written)} labels: {listing(written.values())}. It must be numbers or two labels. "
            "Recode it, or declare the labels that mean 'unknown' missing (read_table's missing=, or --missing)."
        )
    elif positive is None:
        raise InputError(
            f"The outcome's labels are {listing(written.values())}. Say which counts as 1 with positive= (--positive)."
        )
    else:
        counts_as_one = [_find(positive, written, "positive")]
    outcome = np.where(keys == "", np.nan, np.isin(keys, counts_as_one))
    return outcome, written[counts_as_one[0]] if counts_as_one else None


def read_event(values: pd.Series, time: Array | None = None) -> Array:
    """1, 0, or NaN if unknown. A blank beside a missing ``time`` is plainly unknown, not an unticked box."""
    keys, written = _spellings(values)
    yes, no = _YES | {"event", "dead", "died", "death"}, _NO | {"censored", "alive"}
    blank = keys == "" if time is None else (keys == "") & ~np.isnan(time)
    if len(written) == 1 and blank.any():
        other = "an event" if set(written) <= no else "a censored time"
        raise _tick_box_error("event", next(iter(written.values())), other)
    if not set(written) <= yes | no:
        raise InputError(
            f"event must be 1 (or yes) for an event and 0 (or no) for a censored time, not "
            f"{listing(written.values())}. Recode it."
        )
    return np.where(keys == "", np.nan, np.isin(keys, list(yes)))
