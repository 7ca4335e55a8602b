"""Solve a CVXPY problem by any method, and pass on only an answer that the certificate accepts."""

import weakref
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import cvxpy as cp
import numpy as np
from cvxpy.reductions.solution import Solution as CvxpySolution

from iitr_cvx._arrays import Array
from iitr_cvx.convex import stock
from iitr_cvx.convex.certificate import lower_bound, relative, with_exact_zeros
from iitr_cvx.convex.instance import Candidate, Data, Instance, finite_array
from iitr_cvx.errors import InputError, SolverError

FAST_METHOD = "iitr"
FAST_TOLERANCE = 1e-8
OUTSIDE_TOLERANCE = 1e-6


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
    gap: float  # the objective is at most this far above the optimum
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


class CertifiedProblem(ABC):
    """What the two problems share. An instance is for one thread; a pickle holds the data and is rebuilt."""

    _fast_solution: Solution

    def __init__(self, X: Any, contrast: Any, ridge: float = 0.0, *, offset: Any = None) -> None:
        self._build(Data(X, contrast, ridge, offset))

    def _build(self, data: Data) -> None:
        self._data = data
        self.scale = data.scale
        self.eta = cp.Variable(len(data.columns), name="eta")
        self.penalty = cp.Parameter(len(data.columns), nonneg=True, name="penalty")
        margin = data.columns.T @ self.eta
        loss, self._rows = self._declare(margin if data.offset is None else margin + data.offset, data.weight)
        objective = loss + self.penalty @ cp.abs(self.eta)
        if data.ridge and self.eta.size > 1:
            objective += data.ridge * cp.sum_squares(self.eta[1:])
        self.problem = cp.Problem(cp.Minimize(objective), [self._rows])
        _OWNERS[self.problem] = weakref.ref(self)

    def __getstate__(self) -> Data:
        return self._data

    def __setstate__(self, data: Data) -> None:
        self._build(data)

    @abstractmethod
    def _declare(self, margin: cp.Expression, weight: Array) -> tuple[cp.Expression, cp.Constraint]:
        """The loss term, and the constraint that ties its variables to the margins."""

    @abstractmethod
    def _instance(self) -> Instance:
        """The problem's numbers, read from the Parameters."""

    @property
    @abstractmethod
    def _fast_name(self) -> str | None:
        """The structure-aware method that applies, if one does."""

    @abstractmethod
    def _fast(self, instance: Instance, start: Array | None) -> Candidate: ...

    @abstractmethod
    def _row_variables(self, margins: Array) -> dict[int, Array]:
        """The best values of the loss term's variables, by id."""

    def _solve(self, instance: Instance, solver: Solver, fallback: bool, start: Array | None = None) -> Solution:
        chain: list[Solver] = [solver if callable(solver) else solver_name(solver)]
        if chain == ["auto"] and self._fast_name is None:
            chain = [stock.FALLBACKS[0]]
        if fallback:
            chain += [name for name in stock.FALLBACKS if name not in chain]
        rejected: list[str] = []
        closest = np.inf
        for method in chain:
            for solution in self._attempts(instance, method, start):
                if solution.certified:
                    return replace(solution, rejected=tuple(rejected)) if rejected else solution
                closest = min(closest, solution.relative_gap)
            rejected.append(str(self._fast_name) if method == "auto" else solver_name(method))
        raise SolverError(
            f"No answer from {', '.join(rejected)} passed the optimality certificate (smallest relative gap "
            f"{closest:.1e}). Standardise the columns, add a ridge, or try another solver."
        )

    def _attempts(self, instance: Instance, method: Solver, start: Array | None) -> Iterator[Solution]:
        if callable(method):
            yield self._check(instance, method(self._statement(instance, start)), solver_name(method))
        elif method == "auto":
            self.problem.solve(method=FAST_METHOD, start=start)
            yield self._fast_solution
        else:
            stock.check_supports(self.problem, method)
            tolerance = stock.tolerance(method)
            for options in self._stock_settings(method):
                if stock.run(self.problem, method, options) and np.isfinite(self.eta.value).all():
                    eta = with_exact_zeros(instance, self.eta.value, tolerance)
                    claim = Candidate(eta, self._stock_multipliers())
                    solution = self._accept(instance, claim, method, tolerance)
                    if not solution.certified:  # the coefficients may be good, and only the multipliers rough
                        claim = Candidate(eta, self._exact_multipliers(instance, eta))
                        solution = self._accept(instance, claim, method, tolerance)
                    yield solution

    def _statement(self, instance: Instance, around: Array | None) -> Statement:
        data = self._data
        label = data.columns[0]
        return Statement(
            loss="ramp" if instance.smooth else "hinge",
            X=(data.columns[1:] * label).T,
            contrast=label * data.weight * len(label) * self.scale,
            penalty=instance.penalty[1:] * self.scale,
            ridge=data.ridge,
            around=None if around is None else around.copy(),
            offset=np.zeros(len(label)) if data.offset is None else label * data.offset,
            problem=self.problem,
        )

    def _stock_settings(self, name: str) -> list[dict[str, Any]]:
        return stock.attempts(name, len(self._data.weight), linear=self.problem.objective.expr.is_pwl())

    def _stock_multipliers(self) -> Array | None:
        dual, weight = self._rows.dual_value, self._data.weight
        return None if dual is None else np.divide(dual, weight, out=np.zeros(len(weight)), where=weight > 0)

    def _exact_multipliers(self, instance: Instance, near: Array) -> Array | None:
        if self._fast_name:
            return self._fast(instance, near).multipliers
        name = stock.FALLBACKS[0]
        return self._stock_multipliers() if stock.run(self.problem, name, self._stock_settings(name)[0]) else None

    def _check(self, instance: Instance, eta: Any, name: str = "supplied") -> Solution:
        eta = finite_array(eta, "The coefficients (the intercept, then a number for each column)", self.eta.shape)
        exact = self._solve(instance, "auto", fallback=True)
        objective = instance.objective(eta)
        gap = objective - (exact.objective - exact.gap) / self.scale
        return self._publish(eta, self._data.margins(eta), objective, gap, name, OUTSIDE_TOLERANCE)

    def _accept(self, instance: Instance, claim: Candidate, name: str, tolerance: float) -> Solution:
        margins = self._data.margins(claim.eta)
        objective = instance.objective(claim.eta, margins)
        if claim.multipliers is None:
            return self._publish(claim.eta, margins, objective, np.inf, name, tolerance)
        gap = objective - lower_bound(instance, claim.eta, claim.multipliers)
        duals = {self._rows.id: self._data.weight * claim.multipliers}
        return self._publish(claim.eta, margins, objective, gap, name, tolerance, duals)

    def _publish(
        self,
        eta: Array,
        margins: Array,
        objective: float,
        gap: float,
        name: str,
        tolerance: float,
        duals: dict[int, Array] | None = None,
    ) -> Solution:
        """Leave the answer in the CVXPY problem, with the status that the certificate gives it."""
        gap = max(gap, 0.0)
        share = relative(gap, objective)
        certified = bool(share <= tolerance)
        values = {self.eta.id: eta} | self._row_variables(margins)
        status = cp.OPTIMAL if certified else cp.OPTIMAL_INACCURATE
        self.problem.unpack(CvxpySolution(status, objective, values, duals or {}, {}))
        coef = eta[1:] + 0.0  # a copy, without negative zeros
        return Solution(float(eta[0]), coef, self.scale * objective, self.scale * gap, share, name, certified)


_OWNERS: "weakref.WeakKeyDictionary[cp.Problem, weakref.ref[CertifiedProblem]]" = weakref.WeakKeyDictionary()


def _solve_fast(problem: cp.Problem, start: Array | None = None) -> float:
    """``problem.solve(method="iitr")``"""
    owner = _OWNERS[problem]() if problem in _OWNERS else None
    if owner is None or owner._fast_name is None:
        raise InputError(
            f"method={FAST_METHOD!r} solves the problem of a live DCSubproblem, or of a WSVMProblem without a ridge. "
            "Keep a reference to that object, or name a stock solver."
        )
    if any(parameter.value is None for parameter in problem.parameters()):
        raise InputError("A Parameter of the problem has no value. Set each one before solving.")
    instance = owner._instance()
    owner._fast_solution = owner._accept(instance, owner._fast(instance, start), owner._fast_name, FAST_TOLERANCE)
    return problem.value


cp.Problem.register_solve(FAST_METHOD, _solve_fast)
