"""The built-in GLM and boosting models, and the out-of-fold choice between them."""

from collections.abc import Iterator
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, lasso_path

from iitr_cvx._arrays import Array, mean_and_scale
from iitr_cvx.errors import counted
from iitr_cvx.scores.task import Task, Tuned, take_rows

_L1_GRID = np.geomspace(1.0, 1e-3, 13)
_TRIAL_ROUNDS, _MOST_ROUNDS = 20, 200
_BINS = 128
_ROUNDS_PER_NEWTON_STEP, _LEAST_VARIANCE = 20, 0.03
_TUNING_ROWS = 50_000


class GLM(RegressorMixin, BaseEstimator):
    """Linear or logistic regression, with an optional lasso penalty. ``predict`` gives the mean.

    It works on a canonical form of the data, so that units, the order of the columns and which class is
    called 1 cannot change the fit, even through a solver's tolerance or a tie between splits.
    """

    def __init__(self, binary: bool = False, l1: float = 0.0) -> None:
        self.binary = binary
        self.l1 = l1

    def fit(self, X: Any, y: Array, sample_weight: Array | None = None) -> Self:
        X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
        weight = np.ones(len(y)) if sample_weight is None else sample_weight
        self.mean_, self.scale_ = mean_and_scale(X, weight)
        fingerprint = np.cos(np.arange(min(len(y), 500)) ** 2) @ ((X[:500] - self.mean_) / self.scale_)
        self.order_ = np.argsort(np.abs(fingerprint), kind="stable")
        self.scale_ = np.where(fingerprint < 0, -self.scale_, self.scale_)
        if self.binary:
            self.y_shift_, self.y_scale_ = (1.0, -1.0) if y[0] == 1 else (0.0, 1.0)
        else:
            self.y_shift_, self.y_scale_ = map(float, mean_and_scale(y, weight))
        with config_context(assume_finite=True, skip_parameter_validation=True):
            self._fit_canonical(self._canonical(X), (y - self.y_shift_) / self.y_scale_, weight)
        return self

    def predict(self, X: Any) -> Array:
        return self._to_mean(self._link(self._canonical(X)))

    def _canonical(self, X: Any) -> Array:
        Z = np.asarray(X, dtype=float)[:, self.order_]
        Z -= self.mean_[self.order_]
        Z /= self.scale_[self.order_]
        return Z

    def _fit_canonical(self, Z: Array, y: Array, weight: Array) -> None:
        if self.binary and np.ptp(y) == 0:
            self.coef_, self.intercept_ = np.zeros(Z.shape[1]), -30.0
            return
        if self.l1 and not self.binary:  # the data are centred and checked, which `Lasso` would take far longer to redo
            root = np.sqrt(weight / weight.mean())
            rooted = np.multiply(Z, root[:, None], order="F")
            path = lasso_path(rooted, root * y, alphas=[self.l1], precompute=False, max_iter=10_000, check_input=False)
            self.coef_, self.intercept_ = path[1][:, 0], 0.0
            return
        fitted = self._regression(Z.shape[1], weight.sum()).fit(Z, y, sample_weight=weight)
        self.coef_, self.intercept_ = np.ravel(fitted.coef_), float(np.ravel(fitted.intercept_)[0])

    def _regression(self, columns: int, total_weight: float) -> Any:
        if not self.binary:
            return LinearRegression(copy_X=False)
        if self.l1:
            strength = 2 / (self.l1 * total_weight)  # 2 is one over the largest SD of a binary target
            return LogisticRegression(C=strength, l1_ratio=1, solver="liblinear", intercept_scaling=20, random_state=0)
        # The faint ridge keeps the fit finite when a column separates the classes.
        solver = "newton-cholesky" if columns < 1000 else "lbfgs"
        return LogisticRegression(C=1e6 / total_weight, solver=solver, tol=1e-8, max_iter=500)

    def _link(self, Z: Array) -> Array:
        return Z @ self.coef_ + self.intercept_

    def _to_mean(self, link: Array) -> Array:
        return self.y_shift_ + self.y_scale_ * (expit(link) if self.binary else link)


class BoostedGLM(GLM):
    """Gradient boosting that starts from the GLM's fit, so that trees learn only what a line cannot."""

    def __init__(self, binary: bool = False, l1: float = 0.0, rounds: int = 100) -> None:
        super().__init__(binary, l1)
        self.rounds = rounds

    def _fit_canonical(self, Z: Array, y: Array, weight: Array) -> None:
        super()._fit_canonical(Z, y, weight)
        # scikit-learn's own binning is some fifty times slower once rows have weights.
        ranks = np.linspace(0, len(y) - 1, _BINS + 1)[1:-1].astype(int)
        self.edges_ = np.sort(Z, axis=0)[ranks].T
        binned, link = self._binned(Z), super()._link(Z)
        self.stages_: list[Any] = []
        per_stage = _ROUNDS_PER_NEWTON_STEP if self.binary else self.rounds
        for done in range(0, self.rounds, per_stage):
            if self.stages_:
                link = link + self.stages_[-1].predict(binned)
            self.stages_.append(self._trees(binned, y, weight, link, rounds=min(per_stage, self.rounds - done)))

    def _trees(self, binned: Array, y: Array, weight: Array, link: Array, *, rounds: int) -> Any:
        residual = y - link
        if self.binary:  # the working response of a Newton step on the log loss, which must not overshoot
            variance = np.clip(expit(link) * expit(-link), _LEAST_VARIANCE, None)
            residual, weight = (y - expit(link)) / variance, weight * variance
        return HistGradientBoostingRegressor(
            max_iter=rounds, max_leaf_nodes=6, min_samples_leaf=10, early_stopping=False, random_state=0
        ).fit(binned, residual, sample_weight=weight)

    def _binned(self, Z: Array) -> Array:
        return np.column_stack([np.searchsorted(e + 1e-9, z) for e, z in zip(self.edges_, Z.T, strict=True)])

    def _link(self, Z: Array) -> Array:
        binned = self._binned(Z)
        return super()._link(Z) + sum(stage.predict(binned) for stage in self.stages_)

    def staged_predict(self, X: Any) -> Iterator[Array]:
        """The mean after 0, 1, ... rounds."""
        Z = self._canonical(X)
        binned, link = self._binned(Z), super()._link(Z)
        yield self._to_mean(link)
        for stage in self.stages_:
            for trees in stage.staged_predict(binned):
                yield self._to_mean(link + trees)
            link = link + trees


def choose_model(task: Task) -> Tuned:
    """The penalised GLM, or boosting if its out-of-fold loss is lower by more than a standard error."""
    splits = [
        (task.among_usable(train)[:: 1 + len(train) // _TUNING_ROWS], task.among_usable(test))
        for train, test in task.splits
    ]
    l1 = _best_l1(task, splits)
    rounds = _useful_rounds(task, splits[:2], l1, _TRIAL_ROUNDS)
    if rounds > _TRIAL_ROUNDS // 2:
        rounds = _useful_rounds(task, splits[:2], l1, _MOST_ROUNDS)
    if rounds:
        return Tuned(BoostedGLM(task.binary, l1, rounds), f"gradient boosting ({counted(rounds, 'round')})")
    return Tuned(GLM(task.binary, l1), "penalised GLM")


def _best_l1(task: Task, splits: list[tuple[Array, Array]]) -> float:
    risks: list[float] = []
    for l1 in _L1_GRID:
        risk = 0.0
        for train, test in splits:
            predicted = task.fit(GLM(task.binary, l1), train).predict(take_rows(task.X, test))
            risk += task.weight[test] @ task.losses(test, predicted)
        risks.append(risk)
        if len(risks) > 3 and risks[-1] > risks[-2] > risks[-3] * (1 + 1e-6):
            break  # past the minimum, where the fits are slowest
    return float(_L1_GRID[np.argmax(np.array(risks) <= min(risks) * (1 + 1e-9))])


def _useful_rounds(task: Task, splits: list[tuple[Array, Array]], l1: float, most: int) -> int:
    splits = [(train, test) for train, test in splits if len(test)]
    if not splits:
        return 0
    by_fold = []
    for train, test in splits:
        stages = task.fit(BoostedGLM(task.binary, l1, most), train).staged_predict(take_rows(task.X, test))
        by_fold.append([task.losses(test, predicted) for predicted in stages])
    losses = np.hstack(by_fold)
    weight = np.concatenate([task.weight[test] for _, test in splits])
    best = int(np.argmin(losses @ weight))
    saving, spread = mean_and_scale(losses[0] - losses[best], weight)
    return best if saving > spread / np.sqrt(len(weight)) else 0
