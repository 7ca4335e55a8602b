"""The paper's two convex problems, each one declarative CVXPY problem that is re-solved through Parameters."""

from typing import Any

import cvxpy as cp
import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.certified import CertifiedProblem, Solution, Solver
from iitr_cvx.convex.instance import Candidate, Instance, finite_array
from iitr_cvx.convex.losses import hinge, smooth_hinge_slope
from iitr_cvx.convex.newton import solve_newton
from iitr_cvx.convex.simplex import DualSimplex


class WSVMProblem(CertifiedProblem):
    """The weighted support vector machine::

        minimise  (1/n) Σ |τ_i| max(1 - u_i, 0) + Σ penalty_j |η_j| + ridge mean|τ| ‖η‖²
        u_i = sign(τ_i) (η_0 + x_i·η + offset_i)

    The intercept is added and not penalised; ``X`` is not standardised. ``problem`` is the ``cvxpy.Problem``:
    its objective is the one above divided by ``scale``, which is mean|τ|.
    """

    _simplex: DualSimplex | None = None

    def _declare(self, margin: cp.Expression, weight: Array) -> tuple[cp.Expression, cp.Constraint]:
        self._slack = cp.Variable(len(weight), nonneg=True, name="slack")
        return weight @ self._slack, self._slack >= 1 - margin

    def solve(self, penalty: Any, solver: Solver = "auto", *, fallback: bool = True) -> Solution:
        """``penalty`` is λ / |η_int|^γ: one number, or one for each column. Infinity fixes a coefficient at 0."""
        return self._solve(self._set(penalty), solver, fallback)

    def check(self, eta: Any, penalty: Any) -> Solution:
        """Judge coefficients from elsewhere, intercept first. ``gap`` is how far they are from the optimum."""
        return self._check(self._set(penalty), eta)

    def _set(self, penalty: Any) -> Instance:
        self.penalty.value = self._data.normalised_penalty(penalty)
        return self._instance()

    def _instance(self) -> Instance:
        return Instance(self._data, False, self.penalty.value, np.zeros(self.eta.size))

    @property
    def _fast_name(self) -> str | None:
        return None if self._data.ridge else "DUAL_SIMPLEX"  # a ridge makes it a QP, which goes to Clarabel

    def _fast(self, instance: Instance, start: Array | None) -> Candidate:
        if self._simplex is None:
            self._simplex = DualSimplex(self._data)
        return self._simplex.solve(instance)

    def _row_variables(self, margins: Array) -> dict[int, Array]:
        return {self._slack.id: hinge(margins)}


class DCSubproblem(CertifiedProblem):
    """One step of the d.c. algorithm for the smoothed ramp loss l_1 - l_0::

        minimise  (1/n) Σ {|τ_i| l_1(u_i) - ξ_i u_i} + Σ penalty_j |η_j| + ridge mean|τ| ‖η‖²
        ξ_i = |τ_i| l_0'(u_i at `around`)

    The conventions are those of `WSVMProblem`. With an offset, the constant Σ ξ_i offset_i is left out.
    """

    _fast_name = "NEWTON"

    def _declare(self, margin: cp.Expression, weight: Array) -> tuple[cp.Expression, cp.Constraint]:
        # l_1(u) = min {q² + 2 r : q + r >= 1 - u, r >= 0}, which solves faster than huber(pos(1 - u)).
        self._quadratic = cp.Variable(len(weight), name="q")
        self._beyond = cp.Variable(len(weight), nonneg=True, name="r")
        self.linear = cp.Parameter(self.eta.size, name="linear")  # Zᵀξ / n
        l_1 = cp.sum_squares(cp.multiply(np.sqrt(weight), self._quadratic)) + (2 * weight) @ self._beyond
        return l_1 - self.linear @ self.eta, self._quadratic + self._beyond >= 1 - margin

    def solve(self, penalty: Any, around: Any, solver: Solver = "auto", *, fallback: bool = True) -> Solution:
        """Solve with l_0 linearised at ``around``, intercept first."""
        around = finite_array(around, "around (the intercept, then a number for each column)", self.eta.shape)
        return self._solve(self._set(penalty, around), solver, fallback, start=around)

    def check(self, eta: Any, penalty: Any, around: Any) -> Solution:
        """Judge coefficients from elsewhere, intercept first. ``gap`` is how far they are from the optimum."""
        return self._check(self._set(penalty, finite_array(around, "around", self.eta.shape)), eta)

    def _set(self, penalty: Any, around: Array) -> Instance:
        data = self._data
        # save_value skips CVXPY's validation, which has been done here and costs as much as a Newton step.
        self.penalty.save_value(data.normalised_penalty(penalty))
        self.linear.save_value(data.columns @ (data.weight * smooth_hinge_slope(data.margins(around), 0.0)))
        return self._instance()

    def _instance(self) -> Instance:
        return Instance(self._data, True, self.penalty.value, self.linear.value)

    def _fast(self, instance: Instance, start: Array | None) -> Candidate:
        return solve_newton(instance, np.zeros(self.eta.size) if start is None else start)

    def _row_variables(self, margins: Array) -> dict[int, Array]:
        return {self._quadratic.id: (1 - margins).clip(0, 1), self._beyond.id: np.maximum(-margins, 0)}
