"""The value of any decisions, from reward scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from iitr_cvx._arrays import Array
from iitr_cvx.data.observations import Observations
from iitr_cvx.procedure import Fit
from iitr_cvx.scores.reward import Scores, reward_scores
from iitr_cvx.settings import Settings


@dataclass(frozen=True)
class Estimate:
    estimate: float
    se: float
    ci: tuple[float, float]  # 95%

    def __str__(self) -> str:
        decimals = 2 - int(np.floor(np.log10(self.se or abs(self.estimate) or 1.0) + 0.5))
        style = f".{max(decimals, 0)}f" if -6 < decimals < 7 and self.se else ".4g"
        return f"{self.estimate:{style}} (95% CI {self.ci[0]:{style}} to {self.ci[1]:{style}})"


@dataclass(frozen=True)
class Evaluation:
    """Values are in the outcome's units, net of any cost. For ``gain`` and ``difference``, above 0 is better."""

    kind: str  # "apparent", "held-out" or "new data"
    n: int
    value: Estimate
    gain: Estimate  # paired, over the comparator
    comparator: str  # "treat all", "treat none", or under a budget "treat at random"
    treat_all: Estimate
    treat_none: Estimate
    share_treated: Estimate
    difference: Estimate | None = None  # paired, over the rule given as `versus`

    def __str__(self) -> str:
        rows = {
            "value of the rule": self.value,
            "value of treating all": self.treat_all,
            "value of treating none": self.treat_none,
            f"gain over '{self.comparator}'": self.gain,
            "gain over the other rule": self.difference,
            "share treated": self.share_treated,
        }
        title = "apparent: on the data that chose the rule, so optimistic" if self.kind == "apparent" else self.kind
        shown = [f"  {name:<28}{estimate}" for name, estimate in rows.items() if estimate]
        return "\n".join([f"Value ({title}; n = {self.n:,})", *shown])


def estimate(values: Array, observed: Observations, errors_from: Array | None = None) -> Estimate:
    mean = float(observed.mean(values)) + 0.0
    error = float(observed.standard_error(values if errors_from is None else errors_from))
    error *= error > 1e-14 * abs(mean)
    quantile = float(ndtri(0.975) if observed.groups is None else stdtrit(observed.clusters - 1, 0.975))
    return Estimate(mean, error, (mean - quantile * error, mean + quantile * error))


def comparator(scores: Scores, observed: Observations, settings: Settings) -> tuple[str, Array]:
    """The best way to treat everyone alike, and each row's reward under it."""
    if observed.mean(scores.contrast) <= 0:
        return "treat none", scores.control
    if settings.budget in (None, 1):
        return "treat all", scores.treated
    return "treat at random", scores.control + settings.budget * scores.contrast


def evaluate(
    treat: Array, scores: Scores, observed: Observations, settings: Settings, kind: str, versus: Array | None = None
) -> Evaluation:
    reward = scores.under(treat)
    name, alike = comparator(scores, observed, settings)
    share = estimate(1.0 * treat, observed)
    return Evaluation(
        kind=kind,
        n=len(observed),
        value=estimate(settings.direction * reward, observed),
        gain=estimate(reward - alike, observed),
        comparator=name,
        treat_all=estimate(settings.direction * scores.treated, observed),
        treat_none=estimate(settings.direction * scores.control, observed),
        share_treated=Estimate(share.estimate, share.se, (max(share.ci[0], 0.0), min(share.ci[1], 1.0))),
        difference=None if versus is None else estimate(reward - scores.under(versus), observed),
    )


def aipw_scores(fit: Fit) -> Scores:
    return reward_scores(fit.nuisances, fit.study.observed, fit.settings)


def average_effect(fit: Fit) -> Estimate:
    """Treated minus control in the outcome's units, whatever the direction or the cost."""
    settings, observed = fit.settings, fit.study.observed
    contrast = reward_scores(fit.nuisances, observed, settings, settings.contrast).contrast
    # Fitted values alone do not show their own error, so outcome regression borrows AIPW's.
    errors_from = aipw_scores(fit).contrast if settings.contrast == "or" else None
    return estimate(settings.direction * (contrast + settings.cost), observed, errors_from)
