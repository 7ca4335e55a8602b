"""Whether each arm holds enough events, patients and clusters for an interval to be believed."""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.data.labels import Arms
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.observations import Observations
from iitr_cvx.data.sample import Sample
from iitr_cvx.errors import InputError, counted

_FEW_EVENTS = 10
_FEW_PATIENTS = 20
_FEW_CLUSTERS = 10
_PSEUDO_EVENTS = 1.96**2  # with no event in n patients, the limit is then Wilson's, 3.84 / n


def settled_outcome(observed: Observations) -> Array:
    """The quantity whose mean is sought, and NaN where it is missing or censored."""
    horizon = observed.horizon
    if observed.event is None or horizon is None:
        return observed.outcome
    time = observed.outcome
    event = (observed.event == 1) & (time <= horizon)
    outcome = np.minimum(time, horizon) if observed.survival == "rmst" else 1.0 - event
    return np.where(event | (time >= horizon), outcome, np.nan)


def check_outcome_varies(outcome: Array, horizon: float | None) -> None:
    known = outcome[~np.isnan(outcome)]
    if len(known) == 0 or np.ptp(known) > 0:
        return
    if horizon is None:
        raise InputError("The outcome is constant, so no treatment can be better. Check the outcome column.")
    raise InputError(
        f"Up to horizon={horizon:g} the outcome is constant, so no treatment can be better: among the patients who are "
        "not censored, no event comes before it, or all have the same fate. Choose another horizon, and check that "
        "1 means an event."
    )


def unseen_variance(observed: Observations, outcome: Array, arms: Arms, notes: list[str]) -> tuple[float, ...]:
    """What to add to the variance of each arm's mean, control first.

    An arm in which nearly everyone has the same outcome shows too little variance, and with no exception shows none.
    It is given the variance of a few more exceptions, each as large as the outcome's range in the study.
    """
    known = ~np.isnan(outcome)
    step = np.ptp(outcome[known]) if known.any() else 0.0
    added = []
    for label, arm in _each_arm(observed, arms):
        patients = _cautious(observed.take(np.flatnonzero(arm & known)))
        sharing = np.bincount(np.unique(outcome[arm & known], return_inverse=True)[1], patients.patients, minlength=1)
        exceptions = int(sharing.sum() - sharing.max())
        if exceptions >= _FEW_EVENTS or exceptions > sharing.max():
            added.append(0.0)
            continue
        size = _cautious(observed.take(np.flatnonzero(arm & ~np.isnan(observed.outcome)))).effective_size
        added.append(float(_PSEUDO_EVENTS * (step / size) ** 2))
        notes.append(
            Caution(
                f"Arm {label!r} has too few events: only {exceptions} of its {int(sharing.sum()):,} known outcomes "
                "differ from the commonest one. The intervals were widened for that, and a rule has little to go on. "
                "A larger study or a commoner outcome is the cure."
            )
        )
    return tuple(added)


def size_cautions(observed: Observations, arms: Arms) -> list[str]:
    known = ~np.isnan(observed.outcome)
    return [
        caution
        for label, arm in _each_arm(observed, arms)
        for caution in sample_size_cautions(observed.take(np.flatnonzero(arm & known)), f"Arm {label!r}")
    ]


def sample_size_cautions(sample: Sample, name: str) -> list[str]:
    cautions: list[str] = []
    if sample.effective_size < _FEW_PATIENTS:
        cause = "once the weights are allowed for" if np.ptp(sample.weight) else "with an outcome"
        cautions.append(
            Caution(
                f"{name} has only {counted(int(sample.effective_size + 1e-9), 'patient')} {cause}, so the "
                "intervals may be too short. Take the results as rough."
            )
        )
    if sample.groups is not None:
        size = np.bincount(sample.groups, sample.weight)
        effective = size.sum() ** 2 / (size @ size)
        if effective < _FEW_CLUSTERS - 1e-9:
            cautions.append(
                Caution(
                    f"{name} lies in {counted(sample.clusters, 'cluster')}, of which the largest holds "
                    f"{size.max() / size.sum():.0%} of it. That is worth {effective:.1f} equal clusters, so the "
                    "intervals are only approximate. More clusters are the cure, not more patients."
                )
            )
    return cautions


def _each_arm(observed: Observations, arms: Arms) -> list[tuple[object, Array]]:
    return list(zip(arms.labels, observed.assigned.T, strict=True))


def _cautious(observed: Observations) -> Observations:
    """Weights that may be a survey's must not turn one event into fifty."""
    other = observed.other_reading()
    return other if other is not None and observed.weights_are_counts else observed
