"""Choose the nuisance models of a study, and predict with them out of fold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from iitr_cvx._arrays import Array, Splits
from iitr_cvx.data.encoding import Encoder
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError, counted
from iitr_cvx.scores.censoring import LEAST_UNCENSORED, Uncensored, uncensor
from iitr_cvx.scores.learners import GLM, choose_model
from iitr_cvx.scores.superlearner import SuperLearner
from iitr_cvx.scores.task import Task, Tuned, seeded
from iitr_cvx.settings import Settings

_NEAREST_CERTAINTY = 1e-9  # even with clip=0, a propensity is divided by


@dataclass(frozen=True)
class Predictions:
    """NaN for rows that no split tested."""

    outcome: Array  # as observed, or freed of censoring
    control: Array
    treated: Array
    propensity: Array  # after clipping
    raw_propensity: Array
    seen: Array  # the chance that the outcome is not missing, after clipping
    uncensored: Uncensored | None
    models: dict[str, Tuned]
    notes: list[str] = field(default_factory=list)


def predict_nuisances(
    X: Array,
    encoder: Encoder,
    study: Study,
    splits: Splits,
    settings: Settings,
    *,
    models: dict[str, Tuned] | None = None,
    tuning: Splits | None = None,
) -> Predictions:
    """Predict each split's test rows from its training rows.

    Models not in ``models`` are first chosen on ``tuning``, which by default is ``splits``. ``X`` is the
    study's covariates as ``encoder`` gives them.
    """
    observed = study.observed
    names = encoder.adjustment_names if study.named else None
    chosen = dict(models or {})
    notes: list[str] = []
    everyone = np.ones(len(observed), dtype=bool)

    def predict(name: str, spec: Any, y: Array, usable: Array, binary: bool) -> Array:
        table = X if isinstance(spec, str) or names is None else pd.DataFrame(X, columns=names, copy=False)
        task = Task(
            table, y, observed.weight, usable, binary, splits, settings.seed, settings.n_jobs, settings.progress(name)
        )
        _check_enough(name, task)
        if name not in chosen:
            tuned = _tune(name, spec, replace(task, splits=tuning or splits), notes)
            chosen[name] = replace(tuned, out_of_fold=None)
            if tuned.out_of_fold is not None and tuning is None:
                return tuned.out_of_fold
        return task.out_of_fold(chosen[name].model)

    outcome, uncensored = observed.outcome, None
    if observed.event is not None:
        # A lone split's training rows need Y* too, as the target of the outcome models.
        uncensored = uncensor(
            X, observed, splits if len(splits) > 1 else [(splits[0][0], np.flatnonzero(everyone))], settings
        )
        outcome = uncensored.outcome
        if floored := int(uncensored.floored.sum()):
            notes.append(
                Caution(
                    f"The chance of staying uncensored was raised to {LEAST_UNCENSORED} in {counted(floored, 'row')}. "
                    "An earlier horizon avoids this."
                )
            )
    known = ~np.isnan(outcome)
    binary = observed.levels is not None
    shift, high = observed.levels or (0.0, 1.0)
    scale = high - shift
    arms = {"control": ~observed.treated, "treated": observed.treated}
    control, treated = (
        shift
        + scale * predict(f"{arm} outcome", settings.outcome_model, (outcome - shift) / scale, rows & known, binary)
        for arm, rows in arms.items()
    )
    raw = observed.propensity
    if raw is None:
        raw = predict("propensity", settings.propensity_model, 1.0 * observed.treated, everyone, True)
    bound = max(settings.clip, _NEAREST_CERTAINTY)
    if clipped := int(np.sum((raw < bound) | (raw > 1 - bound))):
        notes.append(
            Caution(
                f"The propensity was clipped to [{bound:g}, {1 - bound:g}] in {counted(clipped, 'row')} of "
                f"{len(raw):,}. Such patients nearly always get one treatment, so the data say little of the other."
            )
        )
    seen = np.ones(len(observed))
    if not known.all():
        spec = settings.propensity_model if isinstance(settings.propensity_model, str) else "auto"
        for arm, rows in arms.items():
            seen[rows] = predict(f"{arm} outcome seen", spec, 1.0 * known, rows, True)[rows]
        if rare := int(np.sum(seen < bound)):
            notes.append(
                Caution(f"The chance of an observed outcome was raised to {bound:g} in {counted(rare, 'row')}.")
            )
    propensity = raw.clip(bound, 1 - bound)
    return Predictions(outcome, control, treated, propensity, raw, seen.clip(bound), uncensored, chosen, notes)


def _check_enough(name: str, task: Task) -> None:
    if min(len(task.among_usable(train)) for train, _ in task.splits) < 2:
        raise InputError(f"A fold has fewer than 2 rows to learn the {name} from. Use fewer folds, or add data.")


def _tune(name: str, spec: Any, task: Task, notes: list[str]) -> Tuned:
    if np.ptp(task.y[task.usable]) == 0:
        return Tuned(GLM(task.binary), "a constant")
    if spec == "auto":
        return choose_model(task)
    if spec == "glm":
        if task.X.shape[1] >= task.usable.sum() / 2:
            notes.append(Caution(f"The unpenalised {name} model has under 2 rows a column. 'auto' would fit better."))
        return Tuned(GLM(task.binary), "logistic regression" if task.binary else "linear regression")
    if spec == "superlearner" or isinstance(spec, SuperLearner):
        tuned = (SuperLearner() if isinstance(spec, str) else spec)._tune(task)
        notes += [Caution(f"For the {name}: {failure}") for failure in tuned.members.attrs["failures"]]
        return tuned
    if is_classifier(spec) and not (task.binary and hasattr(spec, "predict_proba")):
        cure = "has no predict_proba. Choose one that has" if task.binary else "is a classifier. Choose a regressor"
        raise InputError(f"The {name} model {type(spec).__name__} {cure}.")
    return Tuned(seeded(spec, task.seed), type(spec).__name__)
