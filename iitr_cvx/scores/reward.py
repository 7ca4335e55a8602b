"""Reward scores: two numbers a row, whose means are what each treatment would give. Higher is always better."""

from dataclasses import dataclass, replace

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.data.observations import Observations
from iitr_cvx.scores.nuisance import Predictions
from iitr_cvx.settings import Settings

_RESIDUAL_CAP = 4.0  # root mean squares


@dataclass(frozen=True)
class Scores:
    """Each row's reward under each arm: the outcome, negated if lower is better, less any cost of treating."""

    control: Array
    treated: Array
    propensity: Array

    @property
    def contrast(self) -> Array:
        return self.treated - self.control

    def under(self, treat: Array) -> Array:
        """The reward of each row under these decisions."""
        return np.where(treat, self.treated, self.control)

    def take(self, rows: Array) -> "Scores":
        return Scores(self.control[rows], self.treated[rows], self.propensity[rows])


def reward_scores(fitted: Predictions, observed: Observations, settings: Settings, kind: str = "aipw") -> Scores:
    def score(mean: Array, in_arm: Array, chance: Array) -> Array:
        if kind == "or":
            return mean
        model = mean if kind == "aipw" else 0.0
        return model + np.where(in_arm & ~np.isnan(fitted.outcome), fitted.outcome - model, 0) / (chance * fitted.seen)

    control = score(fitted.control, ~observed.treated, 1 - fitted.propensity)
    treated = score(fitted.treated, observed.treated, fitted.propensity)
    return Scores(settings.direction * control, settings.direction * treated - settings.cost, fitted.propensity)


def learning_contrast(fitted: Predictions, observed: Observations, settings: Settings, train: Array) -> Array:
    """The contrast that a rule is learned from. With ``stabilize``, a few wild outcomes cannot tilt it.

    What the cap takes from those rows is shared out among all, so the mean over ``train`` is that of the untouched
    scores. Values are never estimated from this.
    """
    untouched = reward_scores(fitted, observed, settings, settings.contrast).contrast
    if not (settings.stabilize and settings.contrast == "aipw" and observed.levels is None and observed.event is None):
        return untouched
    mean = np.where(observed.treated, fitted.treated, fitted.control)
    residual = fitted.outcome - mean
    outcome = fitted.outcome.copy()
    for arm in (observed.treated, ~observed.treated):
        rows = train[(arm & ~np.isnan(residual))[train]]
        cap = _residual_cap(np.abs(residual[rows]), observed.take(rows))
        wild = arm & (np.abs(residual) > cap)
        outcome[wild] = mean[wild] + cap * np.sign(residual[wild])
    capped = reward_scores(replace(fitted, outcome=outcome), observed, settings).contrast
    return capped + np.average((untouched - capped)[train], weights=observed.weight[train])


def _residual_cap(size: Array, arm: Observations) -> float:
    """No more than log n patients are capped: an outcome that more of them share is part of the truth.

    Their share of the study goes to 0, and with it the cap's bias.
    """
    largest_first = np.argsort(-size)
    beyond_the_few = arm.patients[largest_first].cumsum() > np.log(arm.patients.sum())
    return float(max(_RESIDUAL_CAP * np.sqrt(arm.mean(size**2)), size[largest_first][np.argmax(beyond_the_few)]))
