"""The value of any decisions, from rewards. A policy is each row's chance of getting each arm."""

from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.evaluation.estimate import Estimate, estimate
from iitr_cvx.scores.rewards import Rewards, contrast_of

CONDITIONAL = "conditional on the supplied scores"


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
    conditional: bool = False  # on supplied scores, whose own errors and biases the intervals cannot see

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
        if self.conditional:
            title += f"; {CONDITIONAL}"
        shown = [f"  {name:<28}{estimate}" for name, estimate in rows.items() if estimate]
        return "\n".join([f"Value ({title}; n = {self.n:,})", *shown])


def treating(chance: Array | float, rewards: Rewards) -> Array:
    """The policy of two arms that treats each row with this chance."""
    treated = np.broadcast_to(chance, len(rewards)).astype(float)
    return np.column_stack([1 - treated, treated])


def value(policy: Array, rewards: Rewards) -> Estimate:
    """In the outcome's units."""
    outcomes, unseen = rewards.sign * _collected(policy, rewards), rewards.sample.unseen_variance(policy)
    return estimate(outcomes, rewards.sample, unseen=unseen).within(*rewards.limits)


def advantage(policy: Array, other: Array, rewards: Rewards, *, errors_from: Array | None = None) -> Estimate:
    """Of one policy over another, paired. If the weights may be counts or sampling weights, the wider interval."""
    difference, unseen = _collected(policy - other, rewards), rewards.sample.unseen_variance(policy - other)
    readings = [sample for sample in (rewards.sample, rewards.sample.other_reading()) if sample is not None]
    estimates = [estimate(difference, sample, errors_from=errors_from, unseen=unseen) for sample in readings]
    return max(estimates, key=lambda each: each.se)


def _collected(policy: Array, rewards: Rewards) -> Array:
    return np.einsum("ik,ik->i", policy, rewards.matrix)


def unseen_in_the_effect(rewards: Rewards) -> float:
    return rewards.sample.unseen_variance(treating(1.0, rewards) - treating(0.0, rewards))


def gain(treat: Array, rewards: Rewards, budget: float | None) -> tuple[str, Estimate]:
    """The best way to treat everyone alike, and the rule's advantage over it."""
    contrast, policy = contrast_of(rewards.matrix), treating(treat, rewards)
    effect, share = rewards.sample.mean(contrast), rewards.sample.mean(1.0 * treat)
    if effect <= 0:
        return "treat none", advantage(policy, treating(0.0, rewards), rewards)
    if budget is None:
        return "treat all", advantage(policy, treating(1.0, rewards), rewards)
    if share <= budget:
        return "treat at random", advantage(policy, treating(budget, rewards), rewards)
    # A lottery is allowed to overspend as much. The gain is then a covariance, and this is its influence function.
    influence = (treat - share) * (contrast - effect)
    return "treat at random", advantage(policy, treating(share, rewards), rewards, errors_from=influence)


def evaluate(
    treat: Array, rewards: Rewards, *, kind: str, budget: float | None, versus: Array | None = None
) -> Evaluation:
    policy = treating(treat, rewards)
    comparator, gained = gain(treat, rewards, budget)
    return Evaluation(
        kind=kind,
        n=len(rewards.sample.first_copies),
        value=value(policy, rewards),
        gain=gained,
        comparator=comparator,
        treat_all=value(treating(1.0, rewards), rewards),
        treat_none=value(treating(0.0, rewards), rewards),
        share_treated=estimate(1.0 * treat, rewards.sample).within(0.0, 1.0),
        difference=None if versus is None else advantage(policy, treating(versus, rewards), rewards),
        conditional=rewards.supplied,
    )
