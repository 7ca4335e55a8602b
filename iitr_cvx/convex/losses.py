"""The paper's surrogate losses, as functions of the margin u."""

import numpy as np

from iitr_cvx._arrays import Array


def hinge(u: Array) -> Array:
    """l_h(u) = max(1 - u, 0)"""
    return np.maximum(1 - u, 0)


def smooth_hinge(u: Array, s: float) -> Array:
    """l_s(u): 0 above s, (s - u)² down to s - 1, and 2 (s - u) - 1 below."""
    shortfall = s - u
    quadratic = shortfall.clip(0, 1)
    return quadratic * (2 * shortfall - quadratic)


def smooth_hinge_slope(u: Array, s: float) -> Array:
    """The derivative of l_s, between -2 and 0."""
    return -2 * (s - u).clip(0, 1)


def linearised_ramp(u: Array, beta: Array) -> Array:
    """l_1(u) + β u, in a form that does not cancel for large -u, where β is often 2."""
    quadratic = (1 - u).clip(0, 1)
    return quadratic * quadratic + u * (beta - 2 * (u < 0))


def ramp(u: Array) -> Array:
    """l_r(u) = l_1(u) - l_0(u), in a form that does not cancel for large |u|."""
    inside = u.clip(-1, 1)
    return 1 - inside * (2 - np.abs(inside))
