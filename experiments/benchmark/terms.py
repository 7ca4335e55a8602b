"""Whole fits with constraints, penalties and losses of one's own, in CPU seconds.

python -m experiments.benchmark.terms
"""

import time
from argparse import ArgumentParser
from typing import Any

import cvxpy as cp
import numpy as np
import pandas as pd

from iitr_cvx import IITR
from iitr_cvx.convex import Loss
from iitr_cvx.datasets import simulate


def _equal_mean_scores(rule: Any) -> list[cp.Constraint]:
    high = (rule.data["x1"] + rule.data["x4"] > 0).to_numpy()
    return [cp.mean(rule.score[high]) == cp.mean(rule.score[~high])]


FAST: dict[str, dict[str, Any]] = {
    "plain": {},
    "signs": {"signs": {"x1": 1, "x2": -1, "x3": 1, "x4": -1, "x5": 1}},
    "include": {"include": ["x3", "x4"]},
    "max_variables=1": {"max_variables": 1},
    "max_variables=3": {"max_variables": 3},
}
FAST |= {f"{name}, hinge": settings | {"loss": "hinge"} for name, settings in FAST.items()}
STOCK: dict[str, dict[str, Any]] = {
    "tied coefficients": {"constraints": lambda rule: [rule.coef["x1"] == -2 * rule.coef["x2"]]},
    "equal mean scores": {"constraints": _equal_mean_scores},
    "a bound on every score": {"constraints": lambda rule: [rule.score <= 3]},
    "a bound on the norm": {"constraints": lambda rule: [cp.norm(rule.eta) <= 1]},
    "group": {"penalty": "group"},
    "elastic net": {"penalty": lambda rule: cp.norm1(rule.eta) + cp.sum_squares(rule.eta)},
    "logistic": {"loss": Loss(lambda u: cp.logistic(-u))},
    "truncated hinge": {"loss": Loss(lambda u: cp.pos(1 - u), minus=lambda u: cp.pos(-u))},
}


def measure(settings: dict[str, Any], *, rows: int, repeats: int) -> dict[str, Any]:
    """The least of several times. Linear nuisance models are quick, so most of it goes on learning the rule."""
    data = simulate("paper", rows, 20, random_state=0)
    X = data.X
    if settings.get("penalty") == "group":  # without a category it is the adaptive lasso
        X = X.iloc[:, :17].assign(site=np.resize(["north", "south", "east", "west"], rows))
    model = IITR(outcome_model="glm", propensity_model="glm", random_state=0, **settings)
    times = []
    for _ in range(repeats):
        started = time.process_time()
        model.fit(X, data.y, treatment=data.treatment)
        times.append(time.process_time() - started)
    log = model.solver_log_
    evidence = {kind: log.evidence[kind] for kind in ("certificate", "agreement", "feasibility")}
    return {"seconds": round(float(min(times)), 2)} | evidence | {"fallbacks": log.fallbacks}


def main() -> None:
    cases = FAST | STOCK
    parser = ArgumentParser(prog="python -m experiments.benchmark.terms", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=cases, default=list(cases))
    parser.add_argument("--rows", type=int, default=1000)
    arguments = parser.parse_args()
    results = {
        name: measure(cases[name], rows=arguments.rows, repeats=9 if name in FAST else 1) for name in arguments.only
    }
    print(pd.DataFrame.from_dict(results, orient="index").to_string())


if __name__ == "__main__":
    main()
