"""Check the user's inputs once, before any long work, and account for every row that is left out."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.cells import as_labels
from iitr_cvx.data.frames import as_frame, as_series, check_indexes_agree, find_columns, has_names
from iitr_cvx.data.information import check_outcome_varies, settled_outcome, size_cautions, unseen_variance
from iitr_cvx.data.known_propensity import contradictions, read_propensity
from iitr_cvx.data.labels import Arms, read_arms, read_event, read_outcome
from iitr_cvx.data.limits import check_size
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.observations import Observations
from iitr_cvx.data.screening import Column, leaks, screen
from iitr_cvx.data.weights import interpret, read_weights
from iitr_cvx.errors import InputError, counted
from iitr_cvx.settings import Settings


@dataclass(frozen=True)
class Study:
    covariates: dict[str, Column]
    observed: Observations
    arms: Arms
    columns: tuple[str, ...]  # as given, with those set aside
    named: bool
    outcome_name: str | None
    positive: Any  # the outcome's label that counts as 1, if it came as labels
    input_rows: int
    dropped: dict[str, int]
    notes: list[str]

    def take(self, rows: Array) -> "Study":
        covariates = {name: column[rows] for name, column in self.covariates.items()}
        return replace(self, covariates=covariates, observed=self.observed.take(rows))


def prepare_study(
    X: Any,
    y: Any,
    settings: Settings,
    *,
    treatment: Any,
    propensity: Any = None,
    sample_weight: Any = None,
    groups: Any = None,
    event: Any = None,
    frame: pd.DataFrame | None = None,
) -> Study:
    """``frame`` stands in for X where only some of its columns are wanted."""
    if len(getattr(X, "shape", ())) == 2:
        check_size(*X.shape)
    frame = as_frame(X) if frame is None else frame
    rows = len(frame)
    if rows == 0 or frame.shape[1] == 0:
        raise InputError(f"X is empty: {rows} rows and {frame.shape[1]} columns. Give at least one covariate.")
    per_row = {"propensity": propensity, "sample_weight": sample_weight, "groups": groups, "event": event}
    check_indexes_agree({"X": X, "y": y, "treatment": treatment} | per_row)
    y = as_series(y, "y", rows)
    arms, arm, no_arm = read_arms(as_series(treatment, "treatment", rows), settings.treated, settings.control)
    notes: list[str] = []
    outcome, positive = read_outcome(y, settings.positive, notes)
    events = _events(event, outcome, settings)
    if events is not None:
        outcome = np.where(np.isnan(events), np.nan, outcome)
    weight = read_weights(sample_weight, rows)

    kept, dropped = _keep_rows(arm, no_arm, outcome, weight, settings.missing_outcome, notes)
    clusters = None if groups is None else as_labels(as_series(groups, "groups", rows)).codes
    known_of_rows = [each for each in (outcome, arm, events, clusters) if each is not None]
    weighted = interpret(weight, kept, settings.weights, known_of_rows + [frame[c] for c in frame], settings.seed)
    kept = weighted.position
    if propensity is None and isinstance(settings.propensity_model, float):
        propensity = settings.propensity_model
    observed = Observations(
        **vars(weighted),
        treated=arm[kept] == 1,
        outcome=outcome[kept],
        groups=None if clusters is None else _groups(clusters[kept]),
        event=None if events is None else events[kept],
        propensity=None if propensity is None else read_propensity(propensity, rows, kept),
        levels=_two_levels(outcome[kept]) if events is None else None,
    )
    _check_arms(observed, arms, settings, notes)
    if sample_weight is not None:
        reading = "counts of repeated rows" if observed.weights_are_counts else "sampling weights"
        notes.append(f"The weights are read as {reading}.")
    settled = settled_outcome(observed, settings.horizon, settings.survival)
    check_outcome_varies(settled, settings.horizon)
    observed = replace(observed, unseen_variance=unseen_variance(observed, settled, arms, notes))
    notes += size_cautions(observed, arms)

    columns = tuple(frame.columns)
    covariates = screen(frame, kept, find_columns(settings.categorical, columns, "in categorical"), notes)
    if not covariates:
        raise InputError(f"No usable covariate is left. {' '.join(notes)} Give one that varies between patients.")
    notes += leaks(covariates, observed.outcome, "outcome") + leaks(covariates, 1.0 * observed.treated, "treatment")
    notes += contradictions(observed, covariates, arms.treated)
    name = y.name if isinstance(y.name, str) and y.name else None
    return Study(covariates, observed, arms, columns, has_names(X), name, positive, rows, dropped, notes)


def _two_levels(outcome: Array) -> tuple[float, float] | None:
    values = np.unique(outcome[~np.isnan(outcome)])
    return (float(values[0]), float(values[1])) if len(values) == 2 else None


def _events(event: Any, time: Array, settings: Settings) -> Array | None:
    if (event is None) != (settings.horizon is None):
        raise InputError("Censored times need both event= (--event) and horizon= (--horizon). Give both, or neither.")
    if event is None:
        return None
    if np.any(time < 0):
        raise InputError(f"A follow-up time is negative, first in data row {np.argmax(time < 0) + 1}. Correct it.")
    return read_event(as_series(event, "event", len(time)), time)


def _groups(codes: Array) -> Array:
    if np.any(codes < 0):
        raise InputError(f"groups is missing in {counted(int((codes < 0).sum()), 'row')}. Give every row a group.")
    return pd.factorize(codes)[0]


def _keep_rows(
    arm: Array, no_arm: Array, outcome: Array, weight: Array, missing_outcome: str, notes: list[str]
) -> tuple[Array, dict[str, int]]:
    keep = np.ones(len(arm), dtype=bool)
    dropped = {}
    reasons = {"a missing treatment": no_arm, "another treatment": np.isnan(arm), "zero weight": weight == 0}
    for reason, rows in reasons.items():
        if count := int((keep & rows).sum()):
            dropped[reason] = count
            note = f"Left out {counted(count, 'row')} with {reason}."
            notes.append(Caution(note) if rows is no_arm else note)
        keep &= ~rows
    if count := int((keep & np.isnan(outcome)).sum()):
        unknown = f"{counted(count, 'row')} with a missing outcome"
        alternative = "missing_outcome='weight' (--missing-outcome weight) keeps them"
        if missing_outcome == "error":
            raise InputError(f"There are {unknown}. {alternative}, and 'drop' leaves them out.")
        if missing_outcome == "weight":
            notes.append(f"Kept {unknown}, taken as missing at random given the covariates and the arm.")
        else:
            dropped["a missing outcome"] = count
            notes.append(Caution(f"Dropped {unknown}, which can bias the result. {alternative}."))
            keep &= ~np.isnan(outcome)
    return np.flatnonzero(keep), dropped


def _check_arms(observed: Observations, arms: Arms, settings: Settings, notes: list[str]) -> None:
    known = ~np.isnan(observed.outcome)
    for label, rows in ((arms.treated, observed.treated), (arms.control, ~observed.treated)):
        if (count := int((rows & known).sum())) < settings.fewest_in_arm:
            raise InputError(
                f"Arm {label!r} has {counted(count, 'row')} with an outcome, too few for the folds, which need "
                f"{settings.fewest_in_arm}. Lower cv and cross_fit, or add data."
                + " If the weights are counts, say weights='counts' (--weights-are)."
                * bool(observed.doubtful_unit)
            )
    if arms.guessed:
        if settings.cost or settings.budget or (observed.propensity is not None and np.any(observed.propensity != 0.5)):
            raise InputError(
                f"A cost, a budget or a known propensity depends on which of {arms.control!r} and {arms.treated!r} "
                "is the treatment. Name it with treated= (--treated)."
            )
        notes.append(f"{arms.treated!r} is called treated only because it sorts last; treated= (--treated) changes it.")
