"""Choose the nuisance models of a study, and predict with them out of fold."""

from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from iitr_cvx._arrays import Array, Splits
from iitr_cvx.data.encoding import Encoder
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError, counted
from iitr_cvx.scores.censoring import LEAST_UNCENSORED, Uncensored, uncensor
from iitr_cvx.scores.learners import GLM, choose_model
from iitr_cvx.scores.superlearner import Library, SuperLearner, blend, settle_members
from iitr_cvx.scores.supplied import Learner, blamed_on, settle
from iitr_cvx.scores.tables import Tables
from iitr_cvx.scores.task import Task, Tuned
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
    tables = Tables(X, encoder, study.covariates, study.named, study.columns)
    chosen = dict(models or {})
    notes: list[str] = []
    everyone = np.ones(len(observed), dtype=bool)

    def predict(role: str, spec: Any, y: Array, binary: bool, usable: dict[str, Array]) -> list[Array]:
        """One model's predictions for each named set of rows that it learns from."""
        table = X if isinstance(spec, str) else tables
        common = Task(table, y, observed.weight, everyone, binary, splits, settings.seed, settings.n_jobs)
        tasks = {
            name: replace(common, usable=rows, progress=settings.progress(name), groups=observed.groups)
            for name, rows in usable.items()
        }
        for name, task in tasks.items():
            _check_enough(name, task)
        untuned = {name: replace(task, splits=tuning or splits) for name, task in tasks.items() if name not in chosen}
        tuned = _tune_all(role, spec, untuned, notes)
        chosen.update({name: replace(one, out_of_fold=None) for name, one in tuned.items()})
        ready = {name: one.out_of_fold for name, one in tuned.items() if one.out_of_fold is not None and not tuning}
        return [
            ready[name] if name in ready else _out_of_fold(name, chosen[name], task) for name, task in tasks.items()
        ]

    outcome, uncensored = observed.outcome, None
    if observed.event is not None:
        # A lone split's training rows need Y* too, as the target of the outcome models.
        uncensored = uncensor(
            X, observed, splits if len(splits) > 1 else [(splits[0][0], np.flatnonzero(everyone))], settings
        )
        outcome = uncensored.outcome
        notes += [
            Caution(
                f"The Cox model of {name} did not converge, so the correction for censoring may be biased. "
                "Use fewer covariates, or tame those with extreme values."
            )
            for name in uncensored.unconverged
        ]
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
    with_outcome = {f"{arm} outcome": rows & known for arm, rows in arms.items()}
    means = predict("outcome", settings.outcome_model, (outcome - shift) / scale, binary, with_outcome)
    control, treated = (shift + scale * mean for mean in means)
    raw = observed.propensity
    if raw is None:
        [raw] = predict("propensity", settings.propensity_model, 1.0 * observed.treated, True, {"propensity": everyone})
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
            seen[rows] = predict("outcome seen", spec, 1.0 * known, True, {f"{arm} outcome seen": rows})[0][rows]
        if rare := int(np.sum(seen < bound)):
            notes.append(
                Caution(f"The chance of an observed outcome was raised to {bound:g} in {counted(rare, 'row')}.")
            )
    propensity = raw.clip(bound, 1 - bound)
    return Predictions(outcome, control, treated, propensity, raw, seen.clip(bound), uncensored, chosen, notes)


def _check_enough(name: str, task: Task) -> None:
    if min(len(task.among_usable(train)) for train, _ in task.splits) < 2:
        raise InputError(f"A fold has fewer than 2 rows to learn the {name} from. Use fewer folds, or add data.")


def _out_of_fold(name: str, tuned: Tuned, task: Task) -> Array:
    built_in = isinstance(tuned.model, GLM)
    model_name = type(tuned.model.model).__name__ if isinstance(tuned.model, Learner) else tuned.description
    with nullcontext() if built_in else blamed_on(f"The {name} model {model_name}", tuned.model):
        return task.out_of_fold(tuned.model)


def _tune_all(role: str, spec: Any, tasks: dict[str, Task], notes: list[str]) -> dict[str, Tuned]:
    """A supplied learner is settled on all its tasks together, so that both arms give it the same table."""
    varied = [task for task in tasks.values() if np.ptp(task.y[task.usable]) > 0]
    if varied and (spec == "superlearner" or isinstance(spec, SuperLearner)):
        spec = settle_members(SuperLearner() if isinstance(spec, str) else spec, varied, notes)
    elif varied and not isinstance(spec, str):
        spec = settle(spec, varied[0].seed, varied, f"The {role} model {type(spec).__name__}", notes)
    return {name: _tune(name, spec, task, notes) for name, task in tasks.items()}


def _tune(name: str, spec: Any, task: Task, notes: list[str]) -> Tuned:
    if np.ptp(task.y[task.usable]) == 0:
        return Tuned(GLM(task.binary), "a constant")
    if spec == "auto":
        return choose_model(task)
    if spec == "glm":
        if task.X.shape[1] >= task.usable.sum() / 2:
            notes.append(Caution(f"The unpenalised {name} model has under 2 rows a column. 'auto' would fit better."))
        return Tuned(GLM(task.binary), "logistic regression" if task.binary else "linear regression")
    if isinstance(spec, Library):
        found: list[str] = []
        try:
            tuned = blend(spec, task, found)
        except InputError as error:
            raise InputError(f"For the {name}: {error}") from error.__cause__
        notes += [type(note)(f"For the {name}: {note}") for note in found]
        return tuned
    return Tuned(spec, spec.description)
