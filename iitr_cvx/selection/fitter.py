"""Every fit to one set of rows, through one CVXPY problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.convex.dc import SolverLog, run_dc
from iitr_cvx.convex.problems import DCSubproblem, WSVMProblem
from iitr_cvx.selection.budget import within_budget
from iitr_cvx.selection.denoise import denoised, residual_kept
from iitr_cvx.settings import Settings

_NEGLIGIBLE = 1e-9  # a standardised coefficient this small moves no margin
_PRICE_STEPS = 12


@dataclass(frozen=True)
class Plan:
    """What is settled on all rows and then held fixed in every fold."""

    settings: Settings
    ridge: float
    anchor: int | None
    size: float  # the effective number of rows
    weights_are_counts: bool
    price: float = 0.0  # of a place within the budget: the benefit that the last patient treated must show

    @property
    def budget(self) -> float | None:
        return None if self.settings.budget == 1 else self.settings.budget


@dataclass(frozen=True)
class Solved:
    """``eta`` is on standardised columns, intercept first. The rest restates the problem that gave it."""

    eta: Array
    answer: Array  # as the solver gave it: unpruned, and without the anchor
    penalty: Array
    around: Array | None = None
    history: Array | None = None


class Fitter:
    """Fits rules to standardised columns ``Z`` and a contrast. The untouched ``benefit`` says which arm is better."""

    def __init__(self, Z: Array, contrast: Array, benefit: Array, weight: Array, plan: Plan, log: SolverLog) -> None:
        self.Z, self.contrast, self.benefit, self.weight, self.plan, self.log = Z, contrast, benefit, weight, plan, log
        size = weight.sum() if plan.weights_are_counts else weight.sum() ** 2 / (weight @ weight)
        target = denoised(Z, contrast, weight, size) if plan.settings.stabilize else contrast
        ridge = plan.ridge
        if target is not contrast and plan.settings.ridge == "auto":
            ridge *= residual_kept(size)  # less noise needs less smoothing
        self._fixed = np.zeros(Z.shape[1] + 1)  # the anchor's coefficient, which enters as an offset
        offset = None
        if plan.anchor is not None:
            free = Fitter(Z, contrast, benefit, weight, replace(plan, anchor=None), log)
            lean = free.pilot.eta[plan.anchor + 1] or free.association()[plan.anchor]
            self._fixed[plan.anchor + 1] = -1.0 if lean < 0 else 1.0
            offset = Z @ self._fixed[1:]
        kind = DCSubproblem if plan.settings.loss == "ramp" else WSVMProblem
        self.problem = kind(Z, (target - plan.price) * weight / weight.mean(), ridge, offset=offset)

    def solve(self, penalty: Array, start: Array | None = None) -> Solved:
        penalty = np.where(self._fixed[1:] != 0, np.inf, penalty)
        solver = self.plan.settings.solver
        if isinstance(self.problem, WSVMProblem):
            answer, around, history = self.log.record(self.problem.solve(penalty, solver)).eta, None, None
        else:
            start = None if start is None else np.where(np.r_[False, np.isinf(penalty)], 0.0, start)
            run = run_dc(self.problem, penalty, start, solver, self.log, accelerate=self.plan.settings.accelerate)
            answer, around, history = run.eta, run.around, run.history
        kept = np.r_[True, np.isfinite(penalty) & (np.abs(answer[1:]) > _NEGLIGIBLE)]
        return Solved(np.where(kept, answer, 0.0) + self._fixed, answer, penalty, around, history)

    def is_empty(self, solved: Solved) -> bool:
        return not (solved.eta - self._fixed)[1:].any()

    def association(self) -> Array:
        """Each column's covariance with the contrast: half the risk's slope at the all-zero rule."""
        centred = self.contrast - np.average(self.contrast, weights=self.weight)
        return (centred * self.weight) @ self.Z / self.weight.sum()

    @cached_property
    def pilot(self) -> Solved:
        """η_int: the λ = 0 fit. With many columns that fit is mostly noise, and ``stabilize`` takes a light lasso."""
        columns = self.Z.shape[1]
        level = 0.0
        if self.plan.settings.stabilize and self.plan.settings.penalty != "none" and columns > self.plan.size / 4:
            noise = np.sqrt(np.cov(self.contrast, aweights=self.weight, ddof=0) / self.plan.size)
            level = 0.35 * (2 if self.plan.settings.loss == "ramp" else 1) * noise * np.sqrt(2 * np.log(columns))
        return self.solve(np.full(columns, level))

    @cached_property
    def reach(self) -> Array:
        """The penalty of each column is λ divided by this."""
        if self.plan.settings.penalty == "adaptive":
            return np.abs(self.pilot.eta[1:]) ** self.plan.settings.gamma
        return np.ones(self.Z.shape[1])

    def at(self, lam: float, start: Array | None = None) -> Solved:
        penalty = np.divide(lam, self.reach, out=np.full(len(self.reach), np.inf), where=self.reach > 0)
        return self.solve(penalty, self.pilot.eta if start is None else start)

    def refit(self, columns: Array, start: Array | None = None) -> Solved:
        """The unpenalised fit of the chosen columns."""
        return self.solve(np.where(columns, 0.0, np.inf), start)

    def prune_and_refit(self, solved: Solved) -> Solved:
        settings = self.plan.settings
        size = np.abs(solved.eta[1:])
        kept = (size > 0) & (size >= settings.prune * size.max(initial=0)) | (self._fixed[1:] != 0)
        if settings.refit and kept.any():
            return self.refit(kept, solved.eta)
        return replace(solved, eta=solved.eta * np.r_[True, kept])

    def constant(self) -> Array:
        """Treat everyone if that is affordable and better on average, else no one."""
        everyone = self.plan.budget is None and self.weight @ self.benefit > 0
        return np.r_[1.0 if everyone else -1.0, np.zeros(self.Z.shape[1])]

    def as_rule(self, eta: Array, Z: Array | None = None) -> Array:
        """Meet the budget on ``Z``, by default the fitted columns. A rule that decides all alike becomes constant."""
        if not eta[1:].any():
            return self.constant()
        score = eta[0] + combine(eta[1:], (self.Z if Z is None else Z).T)
        shift = 0.0
        if self.plan.budget is not None:
            shift = within_budget(score, self.weight, self.benefit, self.plan.budget, fill=self.plan.price > 0)
        if self.plan.anchor is None and not score.min() <= shift < score.max():
            return self.constant()
        return np.r_[eta[0] - shift, eta[1:]]


def with_price(Z: Array, contrast: Array, weight: Array, plan: Plan, log: SolverLog) -> Plan:
    """Find, by bisection, the charge for treating at which the pilot rule just fills the budget.

    Classifying the contrast less that charge puts the boundary where the budget runs out, so the rule learns who
    benefits most even when everyone benefits.
    """
    if plan.budget is None:
        return plan

    def overspends(price: float) -> bool:
        eta = Fitter(Z, contrast, contrast, weight, replace(plan, price=price), log).pilot.eta
        return bool(np.average(eta[0] + Z @ eta[1:] > 0, weights=weight) > plan.budget)

    if not overspends(0.0):
        return plan
    low, high = 0.0, float(np.average(np.abs(contrast), weights=weight))
    while high < contrast.max() and overspends(high):
        low, high = high, 2 * high
    for _ in range(_PRICE_STEPS):
        middle = (low + high) / 2
        low, high = (middle, high) if overspends(middle) else (low, middle)
    return replace(plan, price=low)
