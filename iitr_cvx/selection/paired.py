"""How far each λ's rule falls short of the best, patient by patient.

Two good rules differ only in a few patients near the boundary, whose noise would decide between them. So they are
compared with softened decisions. The softening fades as the evidence grows, and with it its bias.
"""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.losses import ramp
from iitr_cvx.selection.tested import Tested, first_best

# Decisions are smoothed over this many SDs of the score, and over fewer once tracking exceeds _CLEAR_TRACKING.
_WIDEST_SMOOTHING, _CLEAR_TRACKING = 2.0, 7.0


def shortfalls(tested: Tested, *, price: float, individualises: Array) -> Array:
    """In paired standard errors, and infinite where the rule is constant."""
    indexes = range(len(individualises))
    width = _smoothing(max(_tracking(tested, index) for index in indexes))

    def soft_reward(index: int) -> Array:
        return (tested.benefit - price) * (1 - ramp(tested.score(index) / width) / 2)

    soft_value = np.array([tested.mean(soft_reward(index)) for index in indexes])
    reference = soft_reward(first_best(np.where(individualises, soft_value, -np.inf)))
    return np.array(
        [tested.z(reference - soft_reward(index)) if individualises[index] else np.inf for index in indexes]
    )


def _smoothing(tracking: float) -> float:
    return float(_WIDEST_SMOOTHING * np.sqrt(_CLEAR_TRACKING / max(_CLEAR_TRACKING, tracking)))


def _tracking(tested: Tested, index: int) -> float:
    """The z statistic of the covariance between the held-out score and the contrast."""
    score = tested.score(index)
    score = np.where(np.abs(score) < 1e6, score.clip(-4, 4), 0.0)
    return tested.z((score - tested.mean(score)) * (tested.benefit - tested.mean(tested.benefit)))
