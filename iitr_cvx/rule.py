"""A treatment rule on raw patient data: a score, and a decision by its sign."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx import rule_file, rule_text
from iitr_cvx._arrays import Array
from iitr_cvx._files import write_all
from iitr_cvx.data.cells import MISSING_MARKS, as_labels, as_numbers, is_duration, label_of, loose, loose_index
from iitr_cvx.data.frames import as_frame, find_column, has_names
from iitr_cvx.data.labels import plain
from iitr_cvx.data.notes import warn
from iitr_cvx.errors import InputError, counted, listing


@dataclass(frozen=True)
class Scored:
    score: Array
    filled: dict[str, Array]  # for each column, the rows in which it was missing
    unseen: dict[str, Array]
    notes: list[str]


@dataclass(frozen=True)
class LinearRule:
    """Give ``treated`` where intercept + Σ coefficient × value is above 0, and ``control`` elsewhere.

    A category's coefficient maps each level to its points. A rule can be written by hand::

        LinearRule(-50, {"age": 1, "sex": {"female": 10}}, treated="drug", control="placebo")

    ``missing`` gives, by column, the number that stands in for a missing one, or the points for a missing level;
    without it a missing input is an error. ``unseen`` gives the points for a level that is not listed, and asks for
    a warning when one is met; without it such a level scores 0. ``columns`` is the order of an array's columns.
    ``study`` records how the rule was learned, so that it can be valued in the same way.
    """

    intercept: float
    coefficients: Mapping[str, Any] = field(default_factory=dict)
    treated: Any = 1
    control: Any = 0
    missing: Mapping[str, float] = field(default_factory=dict, kw_only=True, repr=False)
    unseen: Mapping[str, float] = field(default_factory=dict, kw_only=True, repr=False)
    columns: Sequence[str] = field(default=(), kw_only=True, repr=False)
    study: Mapping[str, Any] = field(default_factory=dict, kw_only=True, repr=False)

    def __post_init__(self) -> None:
        def points(value: Any, name: str) -> Any:
            if isinstance(value, Mapping):
                return {label_of(level): rule_file.number(each, name) for level, each in value.items()}
            return rule_file.number(value, name)

        tidy = {
            "intercept": rule_file.number(self.intercept, "intercept"),
            "coefficients": {str(name): points(value, name) for name, value in dict(self.coefficients).items()},
            "missing": {str(name): rule_file.number(value, name) for name, value in self.missing.items()},
            "unseen": {str(name): rule_file.number(value, name) for name, value in self.unseen.items()},
            "treated": plain(self.treated),
            "control": plain(self.control),
            "columns": tuple(map(str, self.columns)),
        }
        if tidy["treated"] == tidy["control"]:
            raise InputError(f"treated and control are both {self.treated!r}. Name two different arms.")
        for name, value in tidy.items():
            object.__setattr__(self, name, value)

    def decision_function(self, X: Any) -> Array:
        """Each row's score; above 0 means treat. A table's columns are matched by name."""
        scored = self._apply(X)
        for note in scored.notes:
            warn(note)
        return scored.score

    def predict(self, X: Any) -> Array:
        """The label of the treatment that each row should get."""
        return self._labels(self.decision_function(X))

    def _labels(self, score: Array) -> Array:
        alike = type(self.control) is type(self.treated) and not isinstance(self.treated, str)
        return np.array([self.control, self.treated], dtype=None if alike else object)[(score > 0).astype(int)]

    def _apply(self, X: Any) -> Scored:
        frame = self._frame(X)
        scored = Scored(np.full(len(frame), self.intercept), {}, {}, [])
        for name, coefficient in self.coefficients.items():
            values = frame[find_column(name, list(frame.columns), "which the rule needs")]
            if isinstance(coefficient, Mapping):
                points = self._level_points(name, values, scored)
                stand_in, how = self.missing.get(name, 0.0), "scored as {:.4g} points"
                gaps = np.isnan(points)
                points = np.where(gaps, stand_in, points)
            else:
                numbers = as_numbers(values, f"Column {name!r}")
                if is_duration(values):
                    scored.notes.append(f"{name!r} holds durations, which were read as days.")
                stand_in, how = self.missing.get(name, 0.0), "taken as {:.6g}"
                gaps = np.isnan(numbers)
                points = coefficient * np.where(gaps, stand_in, numbers)
            if gaps.any():
                where = f"{name!r} is missing in {counted(int(gaps.sum()), 'row')}"
                if name not in self.missing:
                    raise InputError(f"{where}. Fill it in, or give the rule missing={{{name!r}: ...}}.")
                scored.filled[name] = gaps
                scored.notes.append(f"{where}, and was {how.format(stand_in)}.")
            scored.score[:] += points
        return scored

    def _frame(self, X: Any) -> pd.DataFrame:
        if isinstance(X, pd.Series) and self._is_one_patient(X):
            X = X.to_frame().T.infer_objects()
        frame = as_frame(X)
        if has_names(X) and not self._numbered(X):
            return frame
        order = self.columns or list(self.coefficients)
        if order and frame.shape[1] != len(order):
            raise InputError(
                f"X has {frame.shape[1]} features, but the rule expects {len(order)} ({listing(order)}). "
                "Give them all in that order, or a data frame with named columns."
            )
        return frame.set_axis(list(order), axis=1) if order else frame

    def _is_one_patient(self, X: pd.Series) -> bool:
        """Whether a Series is a row, such as ``table.iloc[0]``, rather than one covariate of many patients."""
        inputs = {name.casefold() for name in self.columns or self.coefficients}
        labels = {str(label).strip().casefold() for label in X.index}
        if X.index.dtype.kind in "iu":  # row numbers, unless the columns too are known by numbers
            return len(X) == len(inputs) and (labels == inputs or self._numbered(X.to_frame().T))
        return bool(labels & inputs) or (len(inputs) != 1 and str(X.name).casefold() not in inputs)

    def _numbered(self, X: Any) -> bool:
        """Whether X is pd.DataFrame(array), given to a rule that was learned from an array."""
        from_array = bool(self.columns) and all(name == f"x{j}" for j, name in enumerate(self.columns))
        return from_array and isinstance(getattr(X, "columns", None), pd.RangeIndex)

    def _level_points(self, name: str, values: pd.Series, scored: Scored) -> Array:
        known = self.coefficients[name]
        by_loose = loose_index(known)
        labels = as_labels(values)
        matches = [label if label in known else by_loose.get(loose(label)) for label in labels.categories]
        absent = [
            m is None and label.casefold() in MISSING_MARKS for m, label in zip(matches, labels.categories, strict=True)
        ]
        points = [known.get(match, self.unseen.get(name, 0.0)) for match in matches]
        new = np.array([match is None and not gap for match, gap in zip(matches, absent, strict=True)] + [False])
        if name in self.unseen and new.any():
            scored.unseen[name] = new[labels.codes]
            scored.notes.append(
                f"{name!r} has unseen levels ({listing(labels.categories[new[:-1]], 4)}) in "
                f"{counted(int(scored.unseen[name].sum()), 'row')}, scored as {self.unseen[name]:.4g} points."
            )
        return np.append(np.where(absent, np.nan, points), np.nan)[labels.codes]

    def __str__(self) -> str:
        return rule_text.in_words(self)

    def to_sql(self, *, score: bool = False) -> str:
        """A standard SQL expression for the treatment label, or for the score."""
        return rule_text.in_sql(self, score)

    def to_latex(self) -> str:
        """A table of the rule's points, which needs no LaTeX package."""
        return rule_text.in_latex(self)

    def save(self, path: str | PathLike[str]) -> None:
        """Write the rule as JSON, atomically."""
        write_all({Path(path): rule_file.dumps(self)})

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "LinearRule":
        return cls(**rule_file.read(Path(path)))
