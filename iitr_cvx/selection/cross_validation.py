"""Value each λ's rule on held-out rows, and choose among them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array, combine, take_columnwise
from iitr_cvx._parallel import run_all
from iitr_cvx.convex.dc import SolverLog
from iitr_cvx.convex.losses import ramp
from iitr_cvx.data.observations import Observations
from iitr_cvx.scores.reward import Scores
from iitr_cvx.selection.fitter import Fitter, Plan
from iitr_cvx.selection.path import fit_path

# The guard, in standard errors: the held-out score must track the contrast, and the rule must beat the constant one.
_TRACKING_NEEDED, _GAIN_NEEDED = 2.3, 0.5
# Decisions are smoothed over this many SDs of the score, and over fewer once tracking exceeds _CLEAR_TRACKING.
_WIDEST_SMOOTHING, _CLEAR_TRACKING = 2.0, 7.0


@dataclass(frozen=True)
class Fold:
    """``contrast`` (to learn from) and ``scores`` (AIPW, to judge by) cover all rows."""

    train: Array
    test: Array
    contrast: Array
    scores: Scores


@dataclass(frozen=True)
class Choice:
    table: pd.DataFrame
    minimum: int
    one_se: int
    chosen: int
    supported: bool  # False if the guard found no evidence for individualising


def _fit_fold(Z: Array, weight: Array, fold: Fold, plan: Plan, lambdas: Array) -> tuple[Array, Array, SolverLog]:
    """Each λ's rule, and the SD of its score on the training rows."""
    log = SolverLog()
    train = fold.train
    fitter = Fitter(
        take_columnwise(Z, train), fold.contrast[train], fold.scores.contrast[train], weight[train], plan, log
    )
    rules = np.array([fitter.as_rule(solved.eta) for solved in fit_path(fitter, lambdas)])
    share = fitter.weight / fitter.weight.sum()
    scores = (combine(slopes, fitter.Z.T) for slopes in rules[:, 1:])
    return rules, np.sqrt([share @ (score - share @ score) ** 2 for score in scores]), log


class _HeldOut:
    """Held-out quantities a λ at a time, which keeps memory linear in the rows alone."""

    def __init__(self, Z: Array, observed: Observations, folds: list[Fold], rules: list[Array], spreads: list[Array]):
        self._parts = [
            (take_columnwise(Z, fold.test), *rest) for fold, *rest in zip(folds, rules, spreads, strict=True)
        ]
        rows = np.concatenate([fold.test for fold in folds])
        tested, self._row, self._times = np.unique(rows, return_inverse=True, return_counts=True)
        self.observed = observed.take(tested)
        self._fold = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
        self._share = observed.weight[rows] / np.bincount(self._fold, observed.weight[rows])[self._fold]
        self.control = np.concatenate([fold.scores.control[fold.test] for fold in folds])
        self.benefit = np.concatenate([fold.scores.contrast[fold.test] for fold in folds])

    def score(self, index: int) -> Array:
        """In SDs. A constant rule's is enormous, so that no smoothing softens it."""
        return np.concatenate(
            [
                (rules[index, 0] + combine(rules[index, 1:], Z.T)) / (spread[index] or 1e-9)
                for Z, rules, spread in self._parts
            ]
        )

    def by_fold(self, values: Array) -> Array:
        return np.bincount(self._fold, self._share * values)

    def estimate(self, values: Array) -> tuple[float, float]:
        """The mean and its standard error. A row that is tested in several folds counts once."""
        by_row = np.bincount(self._row, values) / self._times
        return float(self.observed.mean(by_row)), float(self.observed.standard_error(by_row))

    def z(self, values: Array) -> float:
        mean, error = self.estimate(values)
        return mean / error if error else 0.0

    def tracking(self, index: int) -> float:
        """The z statistic of the covariance between the held-out score and the contrast."""
        score = self.score(index)
        score = np.where(np.abs(score) < 1e6, score.clip(-4, 4), 0.0)
        return self.z((score - self.estimate(score)[0]) * (self.benefit - self.estimate(self.benefit)[0]))


def cross_validate(
    Z: Array, observed: Observations, folds: list[Fold], plan: Plan, lambdas: Array, varied: Array, log: SolverLog
) -> Choice:
    """``varied`` says at which λ the rule fitted to all rows is not constant."""
    settings = plan.settings
    jobs = [partial(_fit_fold, Z, observed.weight, fold, plan, lambdas) for fold in folds]
    rules, spreads, logs = zip(*run_all(jobs, settings.n_jobs, settings.progress("cross-validation")), strict=True)
    for fold_log in logs:
        log.merge(fold_log)
    held = _HeldOut(Z, observed, folds, list(rules), list(spreads))

    indexes = range(len(lambdas))
    gains = np.array([held.by_fold(held.benefit * (held.score(index) > 0)) for index in indexes])
    values = gains + held.by_fold(held.control)
    gain = gains.mean(axis=1)
    error = values.std(axis=1, ddof=1) / np.sqrt(len(folds))
    minimum = _first_best(gain)
    one_se = int(np.argmax(gain >= gain[minimum] - error[minimum]))
    best = 1.0 * (held.score(minimum) > 0)
    paired = [held.estimate(held.benefit * (best - (held.score(index) > 0)))[1] for index in indexes]
    table = pd.DataFrame({"lambda": lambdas, "value": values.mean(axis=1), "se": error, "paired_se": paired})
    table[[f"fold{number}_value" for number in range(len(folds))]] = values

    chosen, supported = minimum if settings.select == "min" else one_se, True
    if settings.select == "paired_1se" and len(lambdas) > 1:
        chosen, supported = _paired_choice(held, plan, varied, minimum)
    return Choice(table, minimum, one_se, chosen, supported)


def _first_best(values: Array) -> int:
    """The largest λ among those that tie for the best, rounding aside."""
    return int(np.argmax(values >= values.max() - 1e-12 * np.abs(values[np.isfinite(values)]).max()))


def _paired_choice(held: _HeldOut, plan: Plan, varied: Array, minimum: int) -> tuple[int, bool]:
    """The sparsest rule within one paired standard error of the best, if the best beats treating all alike.

    Two good rules differ only in a few patients near the boundary, whose noise would decide between them. So they
    are compared with softened decisions. The softening fades as the evidence grows, and with it its bias.
    """
    if not varied.any():
        return 0, False
    indexes = range(len(varied))
    tracking = [held.tracking(index) for index in indexes]
    width = _WIDEST_SMOOTHING * np.sqrt(_CLEAR_TRACKING / max(_CLEAR_TRACKING, *tracking))
    net = held.benefit - plan.price

    def soft_reward(index: int) -> Array:
        return net * (1 - ramp(held.score(index) / width) / 2)

    everyone_better = held.estimate(held.benefit)[0] > 0
    # An anchored rule is never constant; and under a budget, a treatment that helps must be given to someone.
    guarded = plan.anchor is None and not (plan.budget is not None and everyone_better)
    value = np.array([held.estimate(soft_reward(index))[0] for index in indexes])
    best = _first_best(np.where(varied, value, -np.inf))
    if guarded:
        gain = held.z(held.benefit * (1.0 * (held.score(best) > 0) - everyone_better))
        if tracking[best] < _TRACKING_NEEDED or gain < _GAIN_NEEDED:
            return 0, False
    reference = soft_reward(best)
    chosen = next(index for index in indexes if varied[index] and held.z(reference - soft_reward(index)) <= 1)
    return min(chosen, minimum) if varied[minimum] else chosen, True
