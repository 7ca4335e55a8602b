"""Whole fits: against a causal forest, and as the data grow."""

from typing import Any

from sklearn.linear_model import LinearRegression, LogisticRegression

from experiments.benchmark.machine import peak_bytes
from experiments.benchmark.paths import seconds
from iitr_cvx import IITR
from iitr_cvx.datasets import simulate


def _peak_gb() -> float:
    return peak_bytes() / 1e9


def fit(rows: int, columns: int, nuisance: str, repeats: int = 1) -> dict[str, Any]:
    """Run this in a fresh process, since peak memory is the process's own."""
    idle = _peak_gb()
    data = simulate("paper", rows, columns, random_state=0)
    model = IITR(outcome_model=nuisance, propensity_model=nuisance, random_state=0)
    elapsed = seconds(lambda: model.fit(data.X, data.y, treatment=data.treatment), repeats)
    log = model.solver_log_
    return {
        "seconds": elapsed,
        "peak_gb": _peak_gb(),
        "added_gb": _peak_gb() - idle,
        "solves": log.solves,
        "fallbacks": log.fallbacks,
        "worst_gap": log.max_relative_gap,
        "selected": model.selected_features_,
    }


def against_forest(rows: int) -> dict[str, Any]:
    from econml.dml import CausalForestDML

    data = simulate("paper", rows, random_state=0)
    models = {"model_y": LinearRegression(), "model_t": LogisticRegression(), "discrete_treatment": True}
    forest = CausalForestDML(**models, n_estimators=500, cv=5, n_jobs=1, random_state=0)
    baseline = seconds(lambda: forest.fit(data.y, data.treatment, X=data.X))
    return fit(rows, 20, "glm", repeats=7) | {"baseline_seconds": baseline}
