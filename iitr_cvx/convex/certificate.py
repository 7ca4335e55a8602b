"""An optimality gap computed from the data, whoever supplied the answer.

Each loss is a maximum over a multiplier: the hinge is max α (1 - u) over 0 <= α <= 1, and l_1 is
max α (1 - u) - α²/4 over 0 <= α <= 2. So any α in that box gives a lower bound on the optimum (weak duality).
A poor α can only loosen the bound, so it does not matter where α came from.
"""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.instance import Instance

_SMALLEST_OBJECTIVE = 1e-3  # of the all-zero rule's; a separable problem's optimum is 0, which has no relative error


def lower_bound(instance: Instance, eta: Array, multipliers: Array) -> float:
    data = instance.data
    alpha = multipliers.clip(0, 2 if instance.smooth else 1)
    weighted = data.weight * alpha
    bound = weighted.sum() if data.offset is None else weighted @ (1 - data.offset)
    if instance.smooth:
        bound -= weighted @ alpha / 4
    excess = np.maximum(np.abs(data.columns @ weighted + instance.linear) - instance.penalty, 0)
    # Without a ridge, any excess makes the dual -∞, and rounding always leaves some. It is charged at the edge of
    # a box that holds twice the answer. By convexity, an optimum k boxes away is at most about k gaps lower.
    reach = 2 * max(1.0, np.abs(eta * data.column_size).max()) / data.column_size
    charge = excess * reach
    if data.ridge:
        charge[1:] = np.minimum(charge[1:], excess[1:] ** 2 / (4 * data.ridge))
    return float(bound - charge.sum())


def relative(gap: float, objective: float) -> float:
    """A normalised gap as a share of its objective."""
    return gap / max(abs(objective), _SMALLEST_OBJECTIVE)


def with_exact_zeros(instance: Instance, eta: Array, tolerance: float) -> Array:
    """Replace an iterative solver's 1e-11 by 0, wherever that costs a negligible part of the tolerance."""
    size = np.abs(eta * instance.data.column_size)
    objective = instance.objective(eta)
    for threshold in (1e-4, 1e-5, 1e-6, 1e-7, 1e-9, 1e-12):
        snapped = np.where(instance.penalised & (size < threshold * max(1.0, size.max())), 0.0, eta)
        if relative(instance.objective(snapped) - objective, objective) <= tolerance / 100:
            return snapped
    return eta
