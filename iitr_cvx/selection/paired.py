"""``select="paired_1se"``: the sparsest rule within one paired standard error of the best, behind a guard.

Two good rules differ only in a few patients near the boundary, whose noise would decide between them. So they are
compared with softened decisions. The softening fades as the evidence grows, and with it its bias.
"""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.losses import ramp
from iitr_cvx.selection.tested import Tested, first_best
from iitr_cvx.selection.training import Plan

# The guard, in standard errors: the held-out score must track the contrast, and the rule must beat the constant one.
_TRACKING_NEEDED, _GAIN_NEEDED = 2.3, 0.5
# Decisions are smoothed over this many SDs of the score, and over fewer once tracking exceeds _CLEAR_TRACKING.
_WIDEST_SMOOTHING, _CLEAR_TRACKING = 2.0, 7.0


def paired_choice(tested: Tested, plan: Plan, *, individualises: Array, minimum: int) -> int | None:
    """The position of the chosen λ, or None if the guard finds no evidence for choosing by patient."""
    if not individualises.any():
        return None
    indexes = range(len(individualises))
    tracking = [_tracking(tested, index) for index in indexes]
    width = _WIDEST_SMOOTHING * np.sqrt(_CLEAR_TRACKING / max(_CLEAR_TRACKING, *tracking))

    def soft_reward(index: int) -> Array:
        return (tested.benefit - plan.price) * (1 - ramp(tested.score(index) / width) / 2)

    soft_value = np.array([tested.mean(soft_reward(index)) for index in indexes])
    best = first_best(np.where(individualises, soft_value, -np.inf))
    if not _passes_guard(tested, plan, best, tracking[best]):
        return None
    reference = soft_reward(best)
    sparsest = next(
        index for index in indexes if individualises[index] and tested.z(reference - soft_reward(index)) <= 1
    )
    return min(sparsest, minimum) if individualises[minimum] else sparsest


def _tracking(tested: Tested, index: int) -> float:
    """The z statistic of the covariance between the held-out score and the contrast."""
    score = tested.score(index)
    score = np.where(np.abs(score) < 1e6, score.clip(-4, 4), 0.0)
    return tested.z((score - tested.mean(score)) * (tested.benefit - tested.mean(tested.benefit)))


def _passes_guard(tested: Tested, plan: Plan, index: int, tracking: float) -> bool:
    treating_helps = tested.mean(tested.benefit) > 0
    if plan.anchor is not None:  # an anchored rule is never constant
        return True
    if plan.budget is not None and treating_helps:  # someone must get it, even if the data cannot say who
        return True
    gain = tested.z(tested.benefit * (tested.treats(index) - treating_helps))
    return tracking >= _TRACKING_NEEDED and gain >= _GAIN_NEEDED
