"""Settings that make CVXPY's stock solvers accurate on these problems."""

import warnings
from dataclasses import dataclass
from functools import cache
from typing import Any

import cvxpy as cp

from iitr_cvx.errors import InputError, listing


class UnsupportedError(InputError):
    """The solver does not handle this class of problem."""


@dataclass(frozen=True)
class StockSolver:
    attempts: tuple[dict[str, Any], ...] = ({},)  # settings, tried in turn until the answer is certified
    tolerance: float = 5e-7  # on the relative gap, so that any two solvers agree to 1e-6


_OSQP = {"polishing": True, "warm_start": True}
_KNOWN = {
    "CLARABEL": StockSolver(
        (
            {"tol_gap_abs": 1e-11, "tol_gap_rel": 1e-10, "tol_feas": 1e-10, "warm_start": False},
            {"tol_gap_abs": 1e-13, "tol_gap_rel": 1e-12, "tol_feas": 1e-12, "warm_start": False}
            | {"static_regularization_constant": 1e-12, "max_iter": 500},
        )
    ),
    "ECOS": StockSolver(({"abstol": 1e-11, "reltol": 1e-10, "feastol": 1e-10, "max_iters": 300}, {})),
    "HIGHS": StockSolver(
        ({"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10, "time_limit": 60.0},)
    ),
    "OSQP": StockSolver(
        (
            _OSQP | {"eps_abs": 1e-7, "eps_rel": 1e-7, "max_iter": 20_000},
            _OSQP | {"eps_abs": 1e-9, "eps_rel": 1e-9, "max_iter": 200_000},
        ),
        tolerance=5e-5,
    ),
    "SCS": StockSolver(({"eps_abs": 1e-8, "eps_rel": 1e-8, "max_iters": 100_000},), tolerance=5e-5),
}
FALLBACKS = ("CLARABEL", "ECOS")


@cache
def installed() -> tuple[str, ...]:
    return tuple(cp.installed_solvers())


def stock_name(solver: Any) -> str:
    """The CVXPY name of an installed solver, given in any letter case."""
    if not isinstance(solver, str) or solver.upper() not in installed():
        raise InputError(f"solver={solver!r} is not installed. Use 'auto' or one of {listing(installed(), 20)}.")
    return solver.upper()


def settings_for(name: str) -> StockSolver:
    return _KNOWN.get(name, StockSolver())


def check_supports(problem: cp.Problem, name: str) -> None:
    try:
        problem.get_problem_data(name)  # the compilation is kept for the solve
    except cp.SolverError as error:
        raise UnsupportedError(f"{name} cannot solve this class of problem ({error}). Use solver='auto'.") from error


def run(problem: cp.Problem, name: str, options: dict[str, Any]) -> bool:
    """Whether the solver left an answer in the variables. Its own view of that answer is not asked."""
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Solution may be inaccurate")  # the certificate decides
            problem.solve(solver=name, **options)
    except cp.SolverError:
        return False
    return problem.status in cp.settings.SOLUTION_PRESENT
