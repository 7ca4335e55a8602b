"""Score patients with a rule: match the user's table to its columns, and add up its terms."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.frames import as_frame, find_column, has_names
from iitr_cvx.data.screening import Column
from iitr_cvx.errors import InputError, listing
from iitr_cvx.rules.terms import Remarks

if TYPE_CHECKING:
    from iitr_cvx.rules.rule import Rule


@dataclass(frozen=True)
class Scored:
    score: Array
    remarks: Remarks


def variables(rule: "Rule") -> list[str]:
    """The user's columns that the rule needs."""
    return list(dict.fromkeys(column for term in rule.summands for column in term.columns))


def score_table(rule: "Rule", X: Any) -> Scored:
    """For patients as the user gives them."""
    frame = as_table(rule, X)
    score, remarks = np.full(len(frame), rule.intercept), Remarks()
    for term in rule.summands:
        cells = {name: frame[find_column(name, list(frame.columns), "which the rule needs")] for name in term.columns}
        score += term.points({name: term.read(name, each, remarks) for name, each in cells.items()}, remarks)
    remarks.notes = list(dict.fromkeys(remarks.notes))  # several terms may share a column
    return Scored(score, remarks)


def score_covariates(rule: "Rule", covariates: Mapping[str, Column]) -> Array:
    """For the rows of a checked study, whose columns have been read already."""
    score = np.full(len(next(iter(covariates.values()))), rule.intercept)
    for term in rule.summands:
        score += term.points(covariates, Remarks())
    return score


def labels_for(rule: "Rule", score: Array) -> Array:
    alike = type(rule.control) is type(rule.treated) and not isinstance(rule.treated, str)
    return np.array([rule.control, rule.treated], dtype=None if alike else object)[(score > 0).astype(int)]


def as_table(rule: "Rule", X: Any) -> pd.DataFrame:
    """X with named columns. An array's are named by their position."""
    if isinstance(X, pd.Series) and _is_one_patient(rule, X):
        X = X.to_frame().T.infer_objects()
    frame = as_frame(X)
    if has_names(X) and not _is_numbered(rule, X):
        return frame
    order = rule.columns or variables(rule)
    if order and frame.shape[1] != len(order):
        raise InputError(
            f"X has {frame.shape[1]} features, but the rule expects {len(order)} ({listing(order)}). "
            "Give them all in that order, or a data frame with named columns."
        )
    return frame.set_axis(list(order), axis=1) if order else frame


def _is_one_patient(rule: "Rule", X: pd.Series) -> bool:
    """Whether a Series is a row, such as ``table.iloc[0]``, rather than one covariate of many patients."""
    inputs = {name.casefold() for name in rule.columns or variables(rule)}
    labels = {str(label).strip().casefold() for label in X.index}
    if X.index.dtype.kind in "iu":  # row numbers, unless the columns too are known by numbers
        return len(X) == len(inputs) and (labels == inputs or _is_numbered(rule, X.to_frame().T))
    return bool(labels & inputs) or (len(inputs) != 1 and str(X.name).casefold() not in inputs)


def _is_numbered(rule: "Rule", X: Any) -> bool:
    """Whether X is pd.DataFrame(array), given to a rule that was learned from an array."""
    from_array = bool(rule.columns) and all(name == f"x{j}" for j, name in enumerate(rule.columns))
    return from_array and isinstance(getattr(X, "columns", None), pd.RangeIndex)
