"""Every fit to one set of rows, through one CVXPY problem."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.convex.dc import SolverLog, run_dc
from iitr_cvx.convex.problems import DCSubproblem, WSVMProblem
from iitr_cvx.selection.budget import within_budget
from iitr_cvx.selection.denoise import denoised
from iitr_cvx.selection.training import Plan, Training

_NEGLIGIBLE = 1e-9  # a standardised coefficient this small moves no margin


@dataclass(frozen=True)
class Solved:
    """``eta`` is on standardised columns, intercept first. The rest restates the problem that gave it."""

    eta: Array
    answer: Array  # as the solver gave it: unpruned, and without the anchor
    penalty: Array
    around: Array | None = None
    history: Array | None = None


class Fitter:
    """Fits rules to one set of training rows."""

    def __init__(self, training: Training, plan: Plan, log: SolverLog) -> None:
        self.training, self.plan, self.log = training, plan, log
        Z, weight = training.Z, training.weight
        contrast, ridge = self._steadied()
        self._fixed = self._anchored()  # enters the problem as an offset
        offset = Z @ self._fixed[1:] if self._fixed.any() else None
        kind = DCSubproblem if plan.settings.loss == "ramp" else WSVMProblem
        self.problem = kind(Z, (contrast - plan.price) * weight / weight.mean(), ridge, offset=offset)

    def _steadied(self) -> tuple[Array, float]:
        """The contrast and the ridge, after any denoising."""
        training, settings, ridge = self.training, self.plan.settings, self.plan.ridge
        if not settings.stabilize:
            return training.contrast, ridge
        weight = training.weight * training.precision
        steadied = denoised(training.Z, training.contrast, weight, training.sample.effective_size)
        if settings.ridge == "auto":
            ridge *= steadied.residual_kept  # less noise needs less smoothing
        return steadied.contrast, ridge

    def _anchored(self) -> Array:
        """η with only the anchor's coefficient: ±1, with the sign that it has in the free pilot."""
        anchor, fixed = self.plan.anchor, np.zeros(self.training.Z.shape[1] + 1)
        if anchor is not None:
            free = Fitter(self.training, replace(self.plan, anchor=None), self.log)
            lean = free.pilot.eta[anchor + 1] or self.training.association()[anchor]
            fixed[anchor + 1] = -1.0 if lean < 0 else 1.0
        return fixed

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
        eta = np.where(kept, answer, 0.0) + self._fixed
        return Solved(eta=eta, answer=answer, penalty=penalty, around=around, history=history)

    def is_empty(self, solved: Solved) -> bool:
        return not (solved.eta - self._fixed)[1:].any()

    @cached_property
    def pilot(self) -> Solved:
        """η_int: the λ = 0 fit. With many columns that fit is mostly noise, and ``stabilize`` takes a light lasso."""
        columns = self.training.Z.shape[1]
        level = 0.0
        if self.plan.settings.stabilize and self.plan.settings.penalty != "none" and columns > self.plan.size / 4:
            noise = np.sqrt(np.cov(self.training.contrast, aweights=self.training.weight, ddof=0) / self.plan.size)
            level = 0.35 * (2 if self.plan.settings.loss == "ramp" else 1) * noise * np.sqrt(2 * np.log(columns))
        return self.solve(np.full(columns, level))

    @cached_property
    def reach(self) -> Array:
        """The penalty of each column is λ divided by this."""
        if self.plan.settings.penalty == "adaptive":
            return np.abs(self.pilot.eta[1:]) ** self.plan.settings.gamma
        return np.ones(self.training.Z.shape[1])

    def at(self, lam: float, start: Array | None = None) -> Solved:
        penalty = np.divide(lam, self.reach, out=np.full(len(self.reach), np.inf), where=self.reach > 0)
        return self.solve(penalty, self.pilot.eta if start is None else start)

    def refit(self, columns: Array, start: Array | None = None) -> Solved:
        """The unpenalised fit of the chosen columns."""
        return self.solve(np.where(columns, 0.0, np.inf), start)

    def survivors(self, solved: Solved) -> Array:
        """The columns that pruning keeps."""
        size = np.abs(solved.eta[1:])
        return (size > 0) & (size >= self.plan.settings.prune * size.max(initial=0)) | (self._fixed[1:] != 0)

    def prune_and_refit(self, solved: Solved) -> Solved:
        settings, kept = self.plan.settings, self.survivors(solved)
        if settings.refit and kept.any():
            return self.refit(kept, solved.eta)
        return replace(solved, eta=solved.eta * np.r_[True, kept])

    def constant(self) -> Array:
        """Treat everyone if that is affordable and better on average, else no one."""
        everyone = self.plan.budget is None and self.training.weight @ self.training.benefit > 0
        return np.r_[1.0 if everyone else -1.0, np.zeros(self.training.Z.shape[1])]

    def as_rule(self, eta: Array, Z: Array | None = None) -> Array:
        """Meet the budget on ``Z``, by default the fitted columns. A rule that decides all alike becomes constant."""
        if not eta[1:].any():
            return self.constant()
        score = eta[0] + combine(eta[1:], (self.training.Z if Z is None else Z).T)
        shift = 0.0
        if self.plan.budget is not None:
            shift = within_budget(
                score, self.training.weight, self.training.benefit, self.plan.budget, fill=self.plan.price > 0
            )
        if self.plan.anchor is None and not score.min() <= shift < score.max():
            return self.constant()
        return np.r_[eta[0] - shift, eta[1:]]
