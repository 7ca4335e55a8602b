"""The paper's Algorithm 3, from a checked study to a rule."""

import hashlib
from dataclasses import dataclass, replace
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array, Splits
from iitr_cvx.convex.certified import solver_name
from iitr_cvx.convex.dc import SolverLog
from iitr_cvx.data.encoding import Encoder
from iitr_cvx.data.frames import find_columns
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.observations import Observations
from iitr_cvx.data.rule_columns import RuleColumns
from iitr_cvx.data.study import Study, prepare_study
from iitr_cvx.errors import listing
from iitr_cvx.rule import LinearRule
from iitr_cvx.scores.censoring import check_horizon
from iitr_cvx.scores.folds import is_partition, partition, study_splits
from iitr_cvx.scores.learners import GLM
from iitr_cvx.scores.nuisance import Predictions, predict_nuisances
from iitr_cvx.scores.reward import learning_contrast, reward_scores
from iitr_cvx.selection.cross_validation import Choice, Fold, cross_validate
from iitr_cvx.selection.fitter import Fitter, Plan, Solved, with_price
from iitr_cvx.selection.path import grid_and_path
from iitr_cvx.settings import Settings

RECORDED_SETTINGS = ("maximize", "cost", "budget", "horizon", "survival", "missing_outcome")


@dataclass(frozen=True)
class Fit:
    """All that learning left behind. It holds no CVXPY problem, so it can be pickled."""

    study: Study
    encoder: Encoder
    columns: RuleColumns
    nuisances: Predictions
    contrast: Array
    association: Array  # of each column with the contrast
    plan: Plan
    pilot: Solved
    path: list[Solved]
    choice: Choice
    final: Solved
    eta: Array
    log: SolverLog

    @property
    def settings(self) -> Settings:
        return self.plan.settings

    @property
    def notes(self) -> list[str]:
        return self.study.notes + self.encoder.notes() + self.nuisances.notes

    def fitter(self) -> Fitter:
        Z = self.columns.standardise(self.encoder.transform(self.study.covariates))
        benefit = reward_scores(self.nuisances, self.study.observed, self.settings).contrast
        return Fitter(Z, self.contrast, benefit, self.study.observed.weight, self.plan, SolverLog())

    def as_deployed(self, study: Study) -> Array:
        """Standardised columns as the saved rule sees them."""
        return self.columns.standardise(self.encoder.transform(study.covariates, as_deployed=True))

    def rule(self, eta: Array | None = None) -> LinearRule:
        study, settings = self.study, self.settings
        rule = LinearRule(
            **self.columns.rule_arguments(self.eta if eta is None else eta),
            treated=study.arms.treated,
            control=study.arms.control,
            columns=study.columns,
        )
        record = {name: getattr(settings, name) for name in RECORDED_SETTINGS} | {
            "outcome": study.outcome_name,
            "positive": study.positive,
            "covariates": list(study.covariates),
            "categorical": find_columns(settings.categorical, study.columns, "in categorical"),
            "fingerprint": fingerprint(study, rule_scores(rule, study)),
        }
        return replace(rule, study=record)


def checked_study(X: Any, y: Any, settings: Settings, **per_row: Any) -> Study:
    solver_name(settings.solver)
    study = prepare_study(X, y, settings, **per_row)
    if settings.horizon is not None:
        check_horizon(study.observed, study.arms, settings.horizon)
    return study


def rule_scores(rule: LinearRule, study: Study) -> Array:
    needed = {name: study.covariates[name] for name in rule.coefficients}
    return rule._apply(pd.DataFrame(needed or {"": study.observed.position})).score


def fingerprint(study: Study, score: Array) -> str:
    """A hash, blind to row order, by which the training data are known when a rule is valued on them."""
    rows = pd.DataFrame({"score": score, "y": study.observed.outcome, "a": study.observed.treated})
    rows = rows.iloc[study.observed.first_copies]
    hashes = pd.util.hash_pandas_object(rows.astype(np.float32), index=False).to_numpy()
    return hashlib.sha256(np.sort(hashes).astype("<u8").tobytes()).hexdigest()[:16]


def fit_nuisances(
    study: Study, settings: Settings, encoder: Encoder, matrix: Array, cv: Splits | None = None
) -> Predictions:
    """Cross-fitted, on the folds of ``cv`` if there are as many, or in-sample for ``cross_fit=0``."""
    observed = study.observed
    wanted = settings.cross_fit if settings.cross_fits else len(cv or range(min(5, settings.fewest_in_arm)))
    if cv and isinstance(wanted, Integral) and wanted == len(cv) and is_partition(cv, len(observed)):
        folds = cv
    else:
        folds = partition(wanted, study, settings.seed, "cross_fit")
    if settings.cross_fits:
        return predict_nuisances(matrix, encoder, study, folds, settings)
    everyone = np.arange(len(observed))
    fitted = predict_nuisances(matrix, encoder, study, [(everyone, everyone)], settings, tuning=folds)
    if flexible := [name for name, tuned in fitted.models.items() if type(tuned.model) is not GLM]:
        fitted.notes.append(
            Caution(
                f"With cross_fit=0 the models of {listing(flexible)} predict the rows that they were fitted to. "
                "A flexible model then absorbs noise, and the intervals are too short. Use cross_fit=5."
            )
        )
    return fitted


def _contrast_without_test_rows(
    study: Study, settings: Settings, encoder: Encoder, matrix: Array, nuisances: Predictions, train: Array
) -> Array:
    """Cross-fit again within the training rows. Their first fitted values came from the test rows' outcomes.

    A doubly robust contrast needs none of this, since it depends on those models only to second order.
    """
    part = study.take(train)
    wanted = settings.cross_fit if isinstance(settings.cross_fit, Integral) else 5  # fixed folds may be the test rows
    folds = partition(min(wanted, int(np.bincount(part.observed.treated).min())), part, settings.seed, "cross_fit")
    fitted = predict_nuisances(matrix[train], encoder, part, folds, settings, models=nuisances.models)
    contrast = np.full(len(study.observed), np.nan)
    contrast[train] = reward_scores(fitted, part.observed, settings, "or").contrast
    return contrast


def _auto_ridge(contrast: Array, nuisances: Predictions, observed: Observations, settings: Settings) -> float:
    """A ridge widens the ramp, which averages out noise but pulls the threshold towards the majority.

    So it shrinks with the rows, and with the share of the contrast that the outcome models explain.
    """
    if settings.loss == "hinge":
        return 0.0
    noise = contrast - reward_scores(nuisances, observed, settings, "or").contrast
    noisiness = observed.mean(np.abs(noise)) / (observed.mean(np.abs(contrast)) or 1.0)
    return float(0.5 * np.clip(noisiness, 0.3, 1) ** 2 / np.sqrt(observed.effective_size))


def learn(study: Study, settings: Settings) -> Fit:
    observed = study.observed
    splits = study_splits(settings.cv, study, settings.seed)
    encoder = Encoder(study.covariates, observed.weight, settings.impute, settings.seed)
    matrix = encoder.transform(study.covariates)
    columns = RuleColumns(study, encoder, matrix, settings.exclude, settings.anchor)
    nuisances = fit_nuisances(study, settings, encoder, matrix, splits)
    everyone = np.arange(len(observed))
    contrast = learning_contrast(nuisances, observed, settings, everyone)

    aipw = reward_scores(nuisances, observed, settings)
    if settings.cross_fits and settings.contrast == "or":
        inner = partial(_contrast_without_test_rows, study, settings, encoder, matrix, nuisances)
        folds = [Fold(train, test, inner(train), aipw) for train, test in splits]
    elif settings.cross_fits:
        folds = [Fold(train, test, contrast, aipw) for train, test in splits]
    else:
        folds = []
        for train, test in splits:
            own = predict_nuisances(matrix, encoder, study, [(train, everyone)], settings, models=nuisances.models)
            scores = reward_scores(own, observed, settings)
            folds.append(Fold(train, test, learning_contrast(own, observed, settings, train), scores))
    Z = columns.standardise(matrix)
    del matrix

    log = SolverLog()
    ridge = _auto_ridge(contrast, nuisances, observed, settings) if settings.ridge == "auto" else float(settings.ridge)
    plan = Plan(settings, ridge, columns.anchor, observed.effective_size, observed.weights_are_counts)
    plan = with_price(Z, contrast, observed.weight, plan, log)
    fitter = Fitter(Z, contrast, aipw.contrast, observed.weight, plan, log)
    lambdas, path = grid_and_path(fitter)
    varied = np.array([fitter.as_rule(solved.eta)[1:].any() for solved in path])
    choice = cross_validate(Z, observed, folds, plan, lambdas, varied, log)

    final = fitter.prune_and_refit(path[choice.chosen]) if choice.supported else path[choice.chosen]
    fit = Fit(
        study,
        encoder,
        columns,
        nuisances,
        contrast,
        fitter.association(),
        plan,
        fitter.pilot,
        path,
        choice,
        final,
        fitter.constant(),
        log,
    )
    if not choice.supported:
        return fit
    deployed = fit.as_deployed(study) if settings.impute == "chained" else Z
    eta = fitter.as_rule(final.eta, deployed)
    if plan.budget and not eta[1:].any():  # pruning can leave a best group of tied patients too large for the budget
        final = path[choice.chosen]
        eta = fitter.as_rule(final.eta, deployed)
    return replace(fit, final=final, eta=eta)
