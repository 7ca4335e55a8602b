"""The grid of λ values, and the fits along it. Both run from the largest λ to the smallest."""

from numbers import Integral

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.selection.fitter import Fitter, Solved

_SMALLEST_SHARE = 1e-4  # of the largest λ


def fit_path(fitter: Fitter, lambdas: Array) -> list[Solved]:
    """Solved from the smallest λ up: the ramp is flat around the empty rule, so a path could not leave it."""
    settings = fitter.plan.settings
    if settings.penalty == "none":
        return [fitter.pilot]
    from_pilot = not settings.accelerate and settings.loss == "ramp"
    path: list[Solved] = []
    for lam in lambdas[::-1]:
        if from_pilot or not path:
            path.append(fitter.at(lam))
        else:
            path.append(path[-1] if fitter.is_empty(path[-1]) else fitter.at(lam, path[-1].eta))
    return path[::-1]


def grid_and_path(fitter: Fitter) -> tuple[Array, list[Solved]]:
    settings = fitter.plan.settings
    if settings.penalty == "none" or not isinstance(settings.lambdas, Integral):
        lambdas = np.zeros(1) if settings.penalty == "none" else np.unique(np.asarray(settings.lambdas, float))[::-1]
        return lambdas, fit_path(fitter, lambdas)
    # No formula gives the λ that empties a non-convex fit, so start from the convex one and double.
    top = 2 * float(np.max(np.abs(fitter.training.association()) * fitter.reach, initial=0))
    if top <= 1e-12 * fitter.problem.scale:
        top = fitter.problem.scale
    while True:
        if fitter.is_empty(fitter.at(top)):
            lambdas = top * np.geomspace(1, _SMALLEST_SHARE, int(settings.lambdas))
            path = fit_path(fitter, lambdas)
            if fitter.is_empty(path[0]):
                return lambdas, path
        top *= 2
