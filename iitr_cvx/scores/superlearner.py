"""The Super Learner: the convex combination of several models that has the least cross-validated risk."""

import warnings
from collections.abc import Mapping
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls
from sklearn.base import BaseEstimator, is_classifier
from sklearn.compose import make_column_transformer
from sklearn.ensemble import (
    HistGradientBoostingClassifier,
    HistGradientBoostingRegressor,
    RandomForestClassifier,
    RandomForestRegressor,
)
from sklearn.exceptions import ConvergenceWarning
from sklearn.linear_model import LassoCV, LogisticRegression, RidgeCV
from sklearn.model_selection import KFold, StratifiedKFold
from sklearn.neural_network import MLPClassifier, MLPRegressor
from sklearn.pipeline import Pipeline, make_pipeline
from sklearn.preprocessing import SplineTransformer, StandardScaler
from sklearn.utils.validation import check_is_fitted

from iitr_cvx._arrays import Array, mean_and_scale
from iitr_cvx.data.notes import warn
from iitr_cvx.errors import InputError
from iitr_cvx.scores.task import Task, Tuned, fit_model, predict_mean, seeded


def _many_valued(X: Array) -> list[int]:
    return [j for j, column in enumerate(X.T) if len(np.unique(column)) > 5]


def _scaled(*steps: Any) -> Pipeline:
    return make_pipeline(StandardScaler(), *steps)


class SuperLearner(BaseEstimator):
    """A cross-validated convex combination of models, for a continuous or a 0/1 target.

    ``members`` maps names to scikit-learn estimators, or is a list of such pairs; by default it is
    `default_members`. After ``fit``, ``weights_`` and ``risks_`` (out-of-fold mean squared error) are Series.
    ``predict`` gives the mean, which for a 0/1 target is a probability. As a nuisance model of `IITR` it uses
    the cross-fitting folds in place of ``cv``.
    """

    def __init__(self, members: Any = None, cv: int = 5, random_state: int | None = None) -> None:
        self.members = members
        self.cv = cv
        self.random_state = random_state

    @staticmethod
    def default_members(binary: bool = False) -> dict[str, Any]:
        """The paper's five: penalised regression, random forest, additive model, boosting and a neural network."""
        splines = make_column_transformer(
            (SplineTransformer(n_knots=4, knots="quantile", extrapolation="linear"), _many_valued),
            remainder="passthrough",
        )
        forest = RandomForestClassifier if binary else RandomForestRegressor
        boosting = HistGradientBoostingClassifier if binary else HistGradientBoostingRegressor
        network = MLPClassifier if binary else MLPRegressor
        return {
            "penalised regression": _scaled(LogisticRegression(C=0.05, max_iter=500) if binary else LassoCV(alphas=20)),
            "random forest": forest(100, min_samples_leaf=5, max_features=0.33, max_samples=0.6),
            "additive model": _scaled(
                splines, LogisticRegression(C=0.2, max_iter=500) if binary else RidgeCV(np.geomspace(0.1, 1e3, 9))
            ),
            "gradient boosting": boosting(max_leaf_nodes=6, learning_rate=0.05 if binary else 0.15, max_bins=64),
            "neural network": _scaled(
                network(hidden_layer_sizes=(16,), alpha=1.0, learning_rate_init=0.01, max_iter=60)
            ),
        }

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y = X if hasattr(X, "iloc") else np.asarray(X), np.asarray(y, dtype=float)
        binary = bool(np.isin(y, (0, 1)).all())
        weight = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        folds = (StratifiedKFold if binary else KFold)(self.cv, shuffle=True, random_state=self.random_state)
        tuned = self._tune(Task(X, y, weight, np.ones(len(y), dtype=bool), binary, list(folds.split(X, y))))
        for failure in tuned.members.attrs["failures"]:
            warn(failure)
        self.weights_, self.risks_ = tuned.members["weight"], tuned.members["risk"]
        self.blend_ = tuned.model.fit(X, y, sample_weight=weight)
        return self

    def predict(self, X: Any) -> Array:
        check_is_fitted(self)
        return self.blend_.predict(X)

    def _tune(self, task: Task) -> Tuned:
        members = self.default_members(task.binary) if self.members is None else self.members
        if not isinstance(members, Mapping):
            members = dict(
                m if isinstance(m, tuple) else (f"{i + 1}: {type(m).__name__}", m) for i, m in enumerate(members)
            )
        seed = task.seed if self.random_state is None else self.random_state
        working, predictions, failures = {}, [], []
        for name, member in members.items():
            try:
                model = _Blend([seeded(member, seed)], (1.0,), task.binary)
                predictions.append(task.out_of_fold(model))
                working[name] = model.members[0]
            except Exception as error:  # a member is anyone's code; the failure is reported, and the rest go on
                failures.append(
                    f"Super Learner member {name!r} failed and was dropped ({type(error).__name__}: {error})."
                )
        if not working:
            raise InputError(f"No member of the Super Learner could be fitted. {' '.join(failures)} Give others.")
        stacked = np.column_stack(predictions)
        rows = task.usable & ~np.isnan(stacked[:, 0])
        errors = (stacked[rows] - task.y[rows, None]) * np.sqrt(task.weight[rows] / task.weight[rows].sum())[:, None]
        weights = _simplex_least_squares(errors)
        table = pd.DataFrame({"weight": weights, "risk": (errors**2).sum(axis=0)}, index=list(working))
        table.attrs["failures"] = failures
        used = [model for model, weight in zip(working.values(), weights, strict=True) if weight > 0]
        return Tuned(_Blend(used, tuple(weights[weights > 0]), task.binary), "Super Learner", stacked @ weights, table)


def _simplex_least_squares(errors: Array) -> Array:
    """Minimise ‖errors·w‖ over the simplex.

    Adding (Σw - 1)² and dropping the constraint changes only the length of the minimiser, so this is exact.
    """
    scaled = errors / (np.linalg.norm(errors, axis=0).min() or 1.0)
    weights = nnls(np.vstack([scaled, np.ones(errors.shape[1])]), np.r_[np.zeros(len(errors)), 1.0])[0]
    return weights / weights.sum()


class _Blend(BaseEstimator):
    """Members with fixed weights. A continuous target is standardised, which the network needs."""

    def __init__(self, members: list[Any], weights: tuple[float, ...], binary: bool) -> None:
        self.members = members
        self.weights = weights
        self.binary = binary

    def fit(self, X: Any, y: Array, sample_weight: Array | None = None) -> Self:
        if not self.binary and any(map(is_classifier, self.members)):
            raise InputError("a classifier cannot model a continuous target")
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        self.shift_, self.scale_ = (0.0, 1.0) if self.binary else map(float, mean_and_scale(y, weight))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)  # a member is judged by its out-of-fold risk
            self.fitted_ = [fit_model(member, X, (y - self.shift_) / self.scale_, weight) for member in self.members]
        return self

    def predict(self, X: Any) -> Array:
        means = np.array([predict_mean(member, X) for member in self.fitted_])
        return self.shift_ + self.scale_ * (np.array(self.weights) @ (means.clip(0, 1) if self.binary else means))
