"""Repeat the whole procedure inside outer folds, so that no row is judged by anything that it helped to make."""

import re
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from iitr_cvx._arrays import Array, Splits
from iitr_cvx._parallel import run_all
from iitr_cvx.data.notes import Caution
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError
from iitr_cvx.procedure import Fit, learn, rule_scores
from iitr_cvx.scores.folds import partition
from iitr_cvx.scores.nuisance import predict_nuisances
from iitr_cvx.scores.reward import Scores, reward_scores
from iitr_cvx.settings import Settings, valid_folds


@dataclass(frozen=True)
class HeldOut:
    """For each row, the decision score and the rewards that the fit without its fold gives it."""

    fits: list[Fit]
    splits: Splits
    score: Array
    scores: Scores

    def cautions(self, already_given: list[str]) -> list[str]:
        """What went wrong in an outer fold's nuisance models, each kind once."""
        kinds = {
            _kind(note): note for fit in self.fits[::-1] for note in fit.nuisances.notes if isinstance(note, Caution)
        }
        known = set(map(_kind, already_given))
        return [Caution(f"In an outer fold: {note}") for kind, note in kinds.items() if kind not in known]


def _kind(note: str) -> str:
    return re.sub(r"[\d,.]+( rows?)?", "", note)


def learn_part(study: Study, settings: Settings, rows: Array) -> Fit:
    try:
        return learn(study.take(rows), replace(settings, n_jobs=None, verbose=0))
    except InputError as error:
        raise InputError(f"When repeated on {len(rows):,} of the {len(study.observed):,} rows: {error}") from error


def outer_splits(study: Study, settings: Settings, cv: object) -> Splits:
    if not valid_folds(cv):
        raise InputError(f"cv={cv!r} is not valid. It must be a number of folds, 2 or more, or a splitter.")
    return partition(cv, study, (settings.seed + 1) % 2**32, "the outer cv")


def _fold(study: Study, settings: Settings, train: Array, test: Array) -> tuple[Fit, Array, Scores]:
    fit = learn_part(study, settings, train)
    matrix = fit.encoder.transform(study.covariates)
    fitted = predict_nuisances(matrix, fit.encoder, study, [(train, test)], fit.settings, models=fit.nuisances.models)
    return fit, rule_scores(fit.rule(), study.take(test)), reward_scores(fitted, study.observed, settings).take(test)


def hold_out(study: Study, settings: Settings, splits: Splits) -> HeldOut:
    jobs = [partial(_fold, study, settings, *split) for split in splits]
    results = run_all(jobs, settings.n_jobs, settings.progress("held-out value"))
    score, control, treated, propensity = np.empty((4, len(study.observed)))
    for (_, test), (_, fold_score, scores) in zip(splits, results, strict=True):
        score[test], control[test], treated[test], propensity[test] = fold_score, *vars(scores).values()
    return HeldOut([fit for fit, _, _ in results], splits, score, Scores(control, treated, propensity))
