"""Decisions that change gradually across the boundary, by which the rules of two λ are compared.

Two good rules differ only in a few patients near the boundary, whose noise would decide between them. The softening
fades as the evidence grows, and with it its bias.
"""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.losses import ramp

# Decisions are smoothed over this many SDs of the score, and over fewer once tracking exceeds _CLEAR_TRACKING.
_WIDEST_SMOOTHING, _CLEAR_TRACKING = 2.0, 7.0


def softened(score: Array, *, tracking: float) -> Array:
    """The chance of treating. ``score`` is in SDs, and ``tracking`` is the z with which it follows the contrast."""
    return 1 - ramp(score / _smoothing(tracking)) / 2


def _smoothing(tracking: float) -> float:
    return float(_WIDEST_SMOOTHING * np.sqrt(_CLEAR_TRACKING / max(_CLEAR_TRACKING, tracking)))
