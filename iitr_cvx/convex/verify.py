"""Put solvers side by side on the same problems."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.convex import stock
from iitr_cvx.convex.problems import DCSubproblem, WSVMProblem
from iitr_cvx.convex.referee import OUTSIDE_TOLERANCE, relative
from iitr_cvx.convex.solution import Solution, Solver, solver_name
from iitr_cvx.errors import InputError, SolverError

Problem = WSVMProblem | DCSubproblem


def compare_solvers(problem: Problem, solvers: Sequence[Solver] | None = None, **arguments: Any) -> pd.DataFrame:
    """Solve one problem with each solver, with no fallback; ``arguments`` are those of its ``solve``.

    By default the solvers are ``"auto"`` and every installed one. ``distance`` is relative to the best objective.
    ``status`` is "optimal"; "unsupported"; "declined" where a stock solver's answer failed the certificate, so that
    a fit would not use it; "uncertified" for an edited problem; or "WRONG". Only the last makes ``agrees`` false.
    """
    chosen = ["auto", *stock.installed()] if solvers is None else solvers
    table = pd.DataFrame([_row(problem, solver, arguments) for solver in chosen])
    best = np.fmin(table["objective"].min(), problem.solve(**arguments).objective)
    table.insert(2, "distance", relative((table["objective"] - best) / problem.scale, best / problem.scale))
    allowed = [max(2 * stock.tolerance(name), OUTSIDE_TOLERANCE) for name in table["solver"]]
    table.loc[table["distance"] > allowed, "status"] = "WRONG"
    return table.assign(agrees=table["status"] != "WRONG")


def _row(problem: Problem, solver: Solver, arguments: dict[str, Any]) -> dict[str, Any]:
    name = solver_name(solver)
    row = {"solver": name, "objective": np.nan, "gap": np.nan, "support": np.nan, "status": "", "seconds": np.nan}
    if callable(solver):
        return row | _outside(problem, solver, arguments)
    started = time.perf_counter()
    try:
        solution = problem.solve(solver=solver, fallback=False, **arguments)
    except stock.UnsupportedError:
        return row | {"status": "unsupported"}
    except SolverError:
        return row | {"status": "WRONG" if name == "auto" else "declined", "seconds": time.perf_counter() - started}
    row |= _measured(solution) | {"seconds": time.perf_counter() - started}
    return row if problem.recognised else row | {"status": "uncertified"}


def _outside(problem: Problem, solver: Any, arguments: dict[str, Any]) -> dict[str, Any]:
    """A researcher's answer is measured even when it is wrong, since they will want to know by how much."""
    answer: dict[str, Any] = {}

    def recorded(statement: Any) -> Any:
        started = time.perf_counter()
        answer["eta"] = solver(statement)
        answer["seconds"] = time.perf_counter() - started
        return answer["eta"]

    try:
        problem.solve(solver=recorded, **arguments)
    except InputError:
        if not answer:
            raise
        return {"status": "WRONG", "seconds": answer["seconds"]}  # not finite, or of the wrong length
    return _measured(problem.check(answer["eta"], **arguments)) | {"seconds": answer["seconds"]}


def _measured(solution: Solution) -> dict[str, Any]:
    return {
        "objective": solution.objective,
        "gap": solution.relative_gap,
        "support": np.count_nonzero(solution.coef),
        "status": "optimal" if solution.certified else "WRONG",
    }


def verify_solvers(solvers: Sequence[Solver] | None = None, random_state: int = 0) -> pd.DataFrame:
    """`compare_solvers` on a suite of easy and hard simulated problems. All is well if ``agrees`` is all true."""
    tables = []
    for name, problem, arguments in _suite(np.random.default_rng(random_state)):
        tables.append(compare_solvers(problem, solvers, **arguments))
        tables[-1].insert(0, "problem", name)
    return pd.concat(tables, ignore_index=True)


def _suite(rng: np.random.Generator) -> Iterator[tuple[str, Problem, dict[str, Any]]]:
    X = rng.standard_normal((150, 6))
    signal = 0.5 + X[:, 0] - X[:, 1]
    noisy = signal + rng.standard_normal(len(X))
    cases = {
        "typical": (X, noisy, 0.05),
        "unpenalised": (X, noisy, 0.0),
        "separable": (X, signal, 0.01),
        "collinear": (np.column_stack([X, X[:, 0], X[:, 1] + X[:, 2]]), noisy, 0.05),
        "binary columns": (1.0 * (X > 0), np.round(noisy), 0.02),
        "p > n": (np.column_stack([X[:25], rng.standard_normal((25, 34))]), noisy[:25], 0.1),
        "tiny outcome": (X, 1e-8 * noisy, 5e-10),
        "huge penalty": (X, noisy, np.array([0, 0.01, 1e16, np.inf, 1, 1e8])),
    }
    for name, (columns, contrast, penalty) in cases.items():
        yield f"WSVM, {name}", WSVMProblem(columns, contrast), {"penalty": penalty}
        around = np.r_[0.5, 1, -1, np.zeros(columns.shape[1] - 2)]
        ridge = 0.01 if name == "typical" else 0.0
        yield f"d.c., {name}", DCSubproblem(columns, contrast, ridge), {"penalty": penalty, "around": around}
