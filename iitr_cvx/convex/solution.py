"""What a solver is handed, and what a solve returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex import stock


@dataclass(frozen=True)
class Statement:
    """What a researcher's own solver is handed, in the paper's units. It returns η, intercept first."""

    loss: str  # "hinge" for the WSVM, "ramp" for the d.c. subproblem
    X: Array
    contrast: Array
    penalty: Array  # an enormous one is lowered to a finite one that has the same effect
    ridge: float
    around: Array | None
    offset: Array
    problem: cp.Problem  # with its Parameters set


Solver = str | Callable[[Statement], Any]


@dataclass(frozen=True)
class Solution:
    """An answer with its evidence. ``objective`` and ``gap`` are in the paper's units."""

    intercept: float
    coef: Array
    objective: float
    gap: float  # the objective is at most this far above the optimum; infinite where nothing is proved
    relative_gap: float
    solver: str  # the one that gave this answer
    certified: bool
    rejected: tuple[str, ...] = ()  # solvers whose answers failed the certificate first

    @property
    def eta(self) -> Array:
        return np.concatenate([[self.intercept], self.coef])


def solver_name(solver: Solver) -> str:
    if callable(solver):
        return getattr(solver, "__name__", type(solver).__name__)
    return "auto" if solver == "auto" else stock.stock_name(solver)
