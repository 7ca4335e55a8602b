"""The estimator's arguments, checked once and frozen for the layers below it."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from numbers import Integral, Real
from typing import Any

import numpy as np

from iitr_cvx.errors import InputError, listing

MODEL_NAMES = ("auto", "glm", "superlearner")
_CHOICES = {
    "loss": ("ramp", "hinge"),
    "penalty": ("adaptive", "lasso", "none"),
    "contrast": ("aipw", "ipw", "or"),
    "select": ("paired_1se", "1se", "min"),
    "missing_outcome": ("drop", "weight", "error"),
    "weights": ("auto", "sampling", "counts"),
    "impute": ("median", "chained"),
    "survival": ("rmst", "probability"),
}


@dataclass(frozen=True)
class Settings:
    """See `IITR` for the meaning of each. ``seed`` is one number drawn from ``random_state``."""

    loss: str
    penalty: str
    gamma: float
    anchor: Any
    ridge: Any
    contrast: str
    outcome_model: Any
    propensity_model: Any
    cross_fit: Any
    clip: float
    stabilize: bool
    lambdas: Any
    accelerate: bool
    cv: Any
    select: str
    prune: float
    refit: bool
    exclude: Any
    categorical: Any
    impute: str
    treated: Any
    control: Any
    positive: Any
    maximize: bool
    cost: float
    budget: float | None
    horizon: float | None
    survival: str
    missing_outcome: str
    weights: str
    solver: Any
    n_jobs: int | None
    verbose: int
    seed: int

    @property
    def direction(self) -> float:
        return 1.0 if self.maximize else -1.0

    @property
    def cross_fits(self) -> bool:
        return not (isinstance(self.cross_fit, Integral) and self.cross_fit == 0)

    @property
    def fewest_in_arm(self) -> int:
        return max([4, *(int(folds) for folds in (self.cv, self.cross_fit) if isinstance(folds, Integral))])

    def progress(self, name: str) -> str | None:
        return name if self.verbose else None


def check_settings(given: dict[str, Any]) -> Settings:
    given = {name: list(value) if isinstance(value, Iterator) else value for name, value in given.items()}
    if isinstance(given["horizon"], timedelta | np.timedelta64):
        given["horizon"] = float(np.timedelta64(given["horizon"]) / np.timedelta64(1, "D"))  # as the times are read

    def require(name: str, valid: Any, expected: str) -> None:
        if not valid:
            raise InputError(f"{name}={given[name]!r} is not valid. It must be {expected}.")

    def number(name: str) -> float:
        value = given[name]
        return float(value) if isinstance(value, Real) and not isinstance(value, bool) else np.nan

    def named(name: str, choices: Iterable[str]) -> bool:
        return isinstance(given[name], str) and given[name] in choices

    for name, choices in _CHOICES.items():
        require(name, named(name, choices), f"one of {listing(choices)}")
    for name in ("refit", "maximize", "stabilize", "accelerate"):
        require(name, isinstance(given[name], bool | np.bool_), "True or False")
    require("gamma", 0 < number("gamma") <= 10, "above 0 and at most 10")
    require("ridge", named("ridge", ["auto"]) or 0 <= number("ridge") < np.inf, "'auto' or a number, 0 or more")
    require("clip", 0 <= number("clip") < 0.5, "at least 0 and below 0.5")
    require("prune", 0 <= number("prune") <= 1, "between 0 and 1")
    require("cost", np.isfinite(number("cost")), "a number, in the outcome's units")
    require("budget", given["budget"] is None or 0 < number("budget") <= 1, "None or a share above 0, at most 1")
    require("horizon", given["horizon"] is None or 0 < number("horizon") < np.inf, "None or a time above 0")
    require("cv", valid_folds(given["cv"]), "a number of folds, 2 or more, or a splitter")
    require("cross_fit", number("cross_fit") == 0 or valid_folds(given["cross_fit"]), "0, 2 or more, or a splitter")
    require("lambdas", _valid_lambdas(given["lambdas"]), "a count of 2 or more, or a list of values, each 0 or more")
    require(
        "n_jobs",
        given["n_jobs"] is None or (isinstance(given["n_jobs"], Integral) and given["n_jobs"]),
        "None or a whole number other than 0",
    )
    models = f"one of {listing(MODEL_NAMES)} or a scikit-learn estimator"
    require("outcome_model", named("outcome_model", MODEL_NAMES) or _is_estimator(given["outcome_model"]), models)
    known = 0 < number("propensity_model") < 1
    valid = known or named("propensity_model", MODEL_NAMES) or _is_estimator(given["propensity_model"])
    require("propensity_model", valid, f"{models}, or a known propensity strictly between 0 and 1")

    numeric = ["gamma", "clip", "prune", "cost", "budget", "horizon"] + ["propensity_model"] * known
    given |= {name: number(name) for name in numeric if given[name] is not None}
    given["maximize"] = bool(given["maximize"])
    given["cross_fit"] = 0 if number("cross_fit") == 0 else given["cross_fit"]
    return Settings(seed=draw_seed(given.pop("random_state")), **given)


def valid_folds(folds: Any) -> bool:
    if isinstance(folds, Integral):
        return int(folds) >= 2
    return not isinstance(folds, str) and (hasattr(folds, "split") or isinstance(folds, Iterable))


def _is_estimator(model: Any) -> bool:
    """``predict`` is not asked for: a meta-estimator may gain it only when it is fitted."""
    return not isinstance(model, type) and all(hasattr(model, method) for method in ("fit", "get_params"))


def _valid_lambdas(lambdas: Any) -> bool:
    if isinstance(lambdas, Integral):
        return int(lambdas) >= 2
    try:
        values = np.asarray(lambdas, dtype=float)
    except (TypeError, ValueError):
        return False
    return values.ndim == 1 and len(values) > 0 and bool(np.all(np.isfinite(values) & (values >= 0)))


def draw_seed(random_state: Any) -> int:
    if isinstance(random_state, Integral) and 0 <= int(random_state) < 2**32:
        return int(random_state)
    if isinstance(random_state, np.random.RandomState):
        return int(random_state.randint(2**31 - 1))
    if random_state is None or isinstance(random_state, np.random.Generator):
        return int(np.random.default_rng(random_state).integers(2**31 - 1))
    raise InputError(f"random_state={random_state!r} is not valid. Give None, or a whole number from 0 to 2**32 - 1.")
