"""The value of any decisions, from reward scores."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from iitr_cvx._arrays import Array
from iitr_cvx.data.notes import Caution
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


def estimate(values: Array, observed: Observations, errors_from: Array | None = None, unseen: float = 0.0) -> Estimate:
    """The weighted mean. ``unseen`` is variance that the values cannot show."""
    mean = float(observed.mean(values)) + 0.0
    variance, freedom = observed.variance_of_mean(values if errors_from is None else errors_from)
    error = float(np.sqrt(variance + unseen))
    error *= error > 1e-14 * abs(mean)
    quantile = float(ndtri(0.975) if np.isinf(freedom) else stdtrit(freedom, 0.975))
    return Estimate(mean, error, (mean - quantile * error, mean + quantile * error))


def policy_value(treat: Array | float, scores: Scores, observed: Observations, settings: Settings) -> Estimate:
    """In the outcome's units. ``treat`` is each row's chance of being treated."""
    chance = np.broadcast_to(treat, len(observed)).astype(float)
    reward = (1 - chance) * scores.control + chance * scores.treated
    unseen = float(observed.mean(np.array([1 - chance, chance]) ** 2) @ observed.unseen_variance)
    return estimate(settings.direction * reward, observed, unseen=unseen)


def advantage(more: Array, scores: Scores, observed: Observations, errors_from: Array | None = None) -> Estimate:
    """Of one policy over another, paired, where ``more`` is how much likelier it is to treat each row.

    Where the weights may be counts or sampling weights, it has the wider of the two intervals.
    """
    unseen = float(observed.mean(more**2) * sum(observed.unseen_variance))
    readings = [reading for reading in (observed, observed.other_reading()) if reading is not None]
    estimates = [estimate(more * scores.contrast, reading, errors_from, unseen) for reading in readings]
    return max(estimates, key=lambda each: each.se)


def gain(treat: Array, scores: Scores, observed: Observations, settings: Settings) -> tuple[str, Estimate]:
    """The best way to treat everyone alike, and the rule's advantage over it."""
    effect, share = observed.mean(scores.contrast), observed.mean(1.0 * treat)
    if effect <= 0:
        return "treat none", advantage(1.0 * treat, scores, observed)
    if settings.budget is None or settings.budget == 1:
        return "treat all", advantage(treat - 1.0, scores, observed)
    if share <= settings.budget:
        return "treat at random", advantage(treat - settings.budget, scores, observed)
    # A lottery is allowed to overspend as much. The gain is then a covariance, and this is its influence function.
    influence = (treat - share) * (scores.contrast - effect)
    return "treat at random", advantage(treat - share, scores, observed, errors_from=influence)


def evaluate(
    treat: Array, scores: Scores, observed: Observations, settings: Settings, kind: str, versus: Array | None = None
) -> Evaluation:
    comparator, gained = gain(treat, scores, observed, settings)
    share = estimate(1.0 * treat, observed)
    return Evaluation(
        kind=kind,
        n=len(observed.first_copies),
        value=policy_value(treat, scores, observed, settings),
        gain=gained,
        comparator=comparator,
        treat_all=policy_value(1.0, scores, observed, settings),
        treat_none=policy_value(0.0, scores, observed, settings),
        share_treated=Estimate(share.estimate, share.se, (max(share.ci[0], 0.0), min(share.ci[1], 1.0))),
        difference=None if versus is None else advantage(1.0 * treat - versus, scores, observed),
    )


def budget_cautions(treat: Array, observed: Observations, settings: Settings, versus: Array | None = None) -> list[str]:
    """A fixed threshold treats a little more or less of each sample, so only a clear excess is reported."""
    consequences = {
        "The rule": (treat, "Its gain is over a lottery at its own share, and its value includes the extra treatment."),
        "The other rule": (versus, "The difference between the two includes that extra treatment."),
    }
    return [
        Caution(
            f"{name} overspends: it treats {share.estimate:.1%} of these patients, and the budget is "
            f"{settings.budget:.1%}. {consequence} For a hard cap, treat only the highest scores."
        )
        for name, (decisions, consequence) in consequences.items()
        if settings.budget is not None
        and decisions is not None
        and (share := estimate(1.0 * decisions, observed)).ci[0] > settings.budget
    ]


def weight_cautions(scores: Scores, observed: Observations) -> list[str]:
    other = observed.other_reading()
    if other is None:
        return []
    read, unread = ("counts", "sampling weights") if observed.weights_are_counts else ("sampling weights", "counts")
    error, other_error = (
        estimate(scores.contrast, each, unseen=sum(each.unseen_variance)).se for each in (observed, other)
    )
    return [
        Caution(
            "The weights are whole numbers, so they may be counts of repeated rows or sampling weights. Read as "
            f"{read}, as here, the average effect has a standard error of {error:.3g}; read as {unread} it would be "
            f"{other_error:.3g}. A gain is shown only if both readings show it. Say which they are with "
            "weights='counts' or weights='sampling' (--weights-are)."
        )
    ]


def aipw_scores(fit: Fit) -> Scores:
    return reward_scores(fit.nuisances, fit.study.observed, fit.settings)


def average_effect(fit: Fit) -> Estimate:
    """Treated minus control in the outcome's units, whatever the direction or the cost."""
    settings, observed = fit.settings, fit.study.observed
    contrast = reward_scores(fit.nuisances, observed, settings, settings.contrast).contrast
    # Fitted values alone do not show their own error, so outcome regression borrows AIPW's.
    errors_from = aipw_scores(fit).contrast if settings.contrast == "or" else None
    effect = settings.direction * (contrast + settings.cost)
    return estimate(effect, observed, errors_from, unseen=sum(observed.unseen_variance))
