"""The built-in GLM and boosting models, and the out-of-fold choice between them."""

from collections.abc import Iterable, Iterator
from itertools import chain, repeat
from typing import Any, Self

import numpy as np
from scipy.special import expit
from sklearn import config_context
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.linear_model import LinearRegression, LogisticRegression

from iitr_cvx._arrays import Array, Splits, mean_and_scale, spread_of
from iitr_cvx.errors import counted
from iitr_cvx.scores.boosting import Trees
from iitr_cvx.scores.lasso import Line, lasso_lines
from iitr_cvx.scores.task import Task, Tuned, take_rows

_L1_GRID = np.geomspace(1.0, 1e-3, 13)
_FEWEST_ROUNDS_TRIED, _MOST_ROUNDS = 20, 200
_TUNING_ROWS = 50_000
_TREE_ROWS = 100_000  # the rounds were tuned on fewer, so more rows would cost time and gain next to nothing


class GLM(RegressorMixin, BaseEstimator):
    """Linear or logistic regression, with an optional lasso penalty. ``predict`` gives the mean.

    It works on a canonical form of the data, so that units, the order of the columns and which class is
    called 1 cannot change the fit, even through a solver's tolerance or a tie between splits.
    If ``bounded``, a value beyond those that it was fitted to counts as the nearest of them.
    """

    def __init__(self, binary: bool = False, l1: float = 0.0, bounded: bool = False) -> None:
        self.binary = binary
        self.l1 = l1
        self.bounded = bounded

    def fit(self, X: Any, y: Array, sample_weight: Array | None = None) -> Self:
        Z, y, weight = self._make_canonical(X, y, sample_weight)
        self.range_ = (Z.min(axis=0), Z.max(axis=0)) if self.bounded else None
        self._fit_canonical(Z, y, weight)
        return self

    def predict(self, X: Any) -> Array:
        return self._to_mean(self._link(self._new_rows(X)))

    def along_the_path(self, X: Array, y: Array, weight: Array, *, train: Array, test: Array) -> Iterator[Array]:
        """The predictions for the ``test`` rows with each penalty of the grid: unbounded, and then bounded."""
        Z, y, weight = self._make_canonical(X[train], y[train], weight[train])
        new = self._canonical(X[test])
        both = np.stack([new, new.clip(Z.min(axis=0), Z.max(axis=0))])
        return (self._to_mean(intercept + both @ slopes) for intercept, slopes in self._lines(Z, y, weight, _L1_GRID))

    def _make_canonical(self, X: Any, y: Array, weight: Array | None) -> tuple[Array, Array, Array]:
        X, y = np.asarray(X, dtype=float), np.asarray(y, dtype=float)
        weight = np.ones(len(y)) if weight is None else weight
        self.mean_, self.scale_ = mean_and_scale(X, weight)
        fingerprint = np.cos(np.arange(min(len(y), 500)) ** 2) @ ((X[:500] - self.mean_) / self.scale_)
        self.order_ = np.argsort(np.abs(fingerprint), kind="stable")
        self.scale_ = np.where(fingerprint < 0, -self.scale_, self.scale_)
        if self.binary:
            self.y_shift_, self.y_scale_ = (1.0, -1.0) if y[0] == 1 else (0.0, 1.0)
        else:
            self.y_shift_, self.y_scale_ = map(float, mean_and_scale(y, weight))
        return self._canonical(X), (y - self.y_shift_) / self.y_scale_, weight

    def _canonical(self, X: Any) -> Array:
        Z = np.asarray(X, dtype=float)[:, self.order_]
        Z -= self.mean_[self.order_]
        Z /= self.scale_[self.order_]
        return Z

    def _new_rows(self, X: Any) -> Array:
        Z = self._canonical(X)
        return Z if self.range_ is None else Z.clip(*self.range_, out=Z)

    def _fit_canonical(self, Z: Array, y: Array, weight: Array) -> None:
        if self.l1 or np.ptp(y) == 0:
            self.intercept_, self.coef_ = next(self._lines(Z, y, weight, [self.l1]))
            return
        with config_context(assume_finite=True, skip_parameter_validation=True):
            fitted = self._unpenalised(Z.shape[1], weight.sum()).fit(Z, y, sample_weight=weight)
        self.coef_, self.intercept_ = np.ravel(fitted.coef_), float(np.ravel(fitted.intercept_)[0])

    def _lines(self, Z: Array, y: Array, weight: Array, penalties: Iterable[float]) -> Iterator[Line]:
        if np.ptp(y) == 0:  # then the canonical target is 0
            return repeat((-30.0 if self.binary else 0.0, np.zeros(Z.shape[1])))
        return lasso_lines(Z, y, weight, penalties, binary=self.binary)

    def _unpenalised(self, columns: int, total_weight: float) -> Any:
        if not self.binary:
            return LinearRegression(copy_X=False)
        # The faint ridge keeps the fit finite when a column separates the classes.
        solver = "newton-cholesky" if columns < 1000 else "lbfgs"
        return LogisticRegression(C=1e6 / total_weight, solver=solver, tol=1e-8, max_iter=500)

    def _link(self, Z: Array) -> Array:
        return Z @ self.coef_ + self.intercept_

    def _to_mean(self, link: Array) -> Array:
        return self.y_shift_ + self.y_scale_ * (expit(link) if self.binary else link)


class BoostedGLM(GLM):
    """Gradient boosting that starts from the GLM's fit, so that trees learn only what a line cannot."""

    def __init__(self, binary: bool = False, l1: float = 0.0, bounded: bool = False, rounds: int = 100) -> None:
        super().__init__(binary, l1, bounded)
        self.rounds = rounds

    def _fit_canonical(self, Z: Array, y: Array, weight: Array) -> None:
        super()._fit_canonical(Z, y, weight)
        rows = spread_of(np.arange(len(y)), _TREE_ROWS) if len(y) > _TREE_ROWS else slice(None)
        self.trees_ = Trees(Z[rows], y[rows], weight[rows], super()._link(Z[rows]), binary=self.binary)
        for _ in range(self.rounds):
            self.trees_.grow()

    def _link(self, Z: Array) -> Array:
        return super()._link(Z) + self.trees_.added(Z)

    def boosting_on(self, X: Any) -> Iterator[Array]:
        """The predictions now, and after each further round without end."""
        Z = self._new_rows(X)
        line = super()._link(Z)
        return (self._to_mean(line + added) for added in self.trees_.growing(Z))


def choose_model(task: Task) -> Tuned:
    """The penalised GLM, or boosting if its out-of-fold loss is lower by more than a standard error."""
    splits = [(task.among_usable(train), test) for train, test in chain(task.splits, *task.repeated_on)]
    if not (uses_all_rows := all(len(train) <= _TUNING_ROWS for train, _ in splits)):
        tests = (spread_of(task.among_usable(test), _TUNING_ROWS) for _, test in splits)
        splits = [(spread_of(train, _TUNING_ROWS), test) for (train, _), test in zip(splits, tests, strict=True)]
    line, out_of_fold = _best_line(task, splits)  # on every repeat, or this choice would be half of a seed's noise
    if rounds := _useful_rounds(task, splits[:2], line):
        return Tuned(BoostedGLM(**line.get_params(), rounds=rounds), f"gradient boosting ({counted(rounds, 'round')})")
    return Tuned(line, "penalised GLM", out_of_fold if uses_all_rows else None)


def _best_line(task: Task, splits: Splits) -> tuple[GLM, Array]:
    """With each row's mean prediction from the splits that test it."""
    paths = [
        GLM(task.binary).along_the_path(task.X, task.y, task.weight, train=train, test=test) for train, test in splits
    ]
    tested = np.concatenate([test for _, test in splits])
    usable = task.usable[tested]
    rows = tested[usable]
    share, distinct_rows = task.weight[rows] / task.weight[rows].sum(), len(np.unique(rows))
    risks: list[float] = []
    for l1 in _L1_GRID:
        predicted = np.hstack([next(path) for path in paths])
        unbounded_risk, bounded_risk = task.losses(rows, predicted[:, usable]) @ share
        bounded = _is_clearly_lower(bounded_risk, unbounded_risk, distinct_rows, binary=task.binary)
        risk = bounded_risk if bounded else unbounded_risk
        if not risks or risk < min(risks) * (1 - 1e-9):
            best, best_predicted = GLM(task.binary, float(l1), bounded), predicted[int(bounded)]
        risks.append(risk)
        if len(risks) > 3 and risks[-1] > risks[-2] > risks[-3] * (1 + 1e-6):
            break  # past the minimum, where the fits are slowest
    totals, times_tested = np.bincount(tested, best_predicted, len(task.y)), np.bincount(tested, minlength=len(task.y))
    with np.errstate(invalid="ignore"):
        return best, totals / times_tested


def _is_clearly_lower(risk: float, other: float, rows: int, *, binary: bool) -> bool:
    """By BIC's charge for one parameter. Where the arms overlap little, bounding a true line biases the effect."""
    charge = np.log(rows) / rows
    return bool(risk + charge / 2 < other if binary else risk * np.exp(charge) < other)


def _useful_rounds(task: Task, splits: Splits, line: GLM) -> int:
    """Boost for as long as the best round so far is in the later half."""
    splits = [(train, task.among_usable(test)) for train, test in splits if task.usable[test].any()]
    if not splits:
        return 0
    by_fold = [
        task.fit(BoostedGLM(**line.get_params(), rounds=0), train).boosting_on(take_rows(task.X, test))
        for train, test in splits
    ]
    tested = np.concatenate([test for _, test in splits])
    by_round = (task.losses(tested, np.concatenate(predicted)) for predicted in zip(*by_fold, strict=True))
    weight, unboosted = task.weight[tested], next(by_round)
    best, least = 0, unboosted
    for rounds, losses in enumerate(by_round, start=1):
        if weight @ losses < weight @ least:
            best, least = rounds, losses
        if rounds >= np.clip(2 * best, _FEWEST_ROUNDS_TRIED, _MOST_ROUNDS):
            break
    saving, spread = mean_and_scale(unboosted - least, weight)
    return best if saving > spread / np.sqrt(len(weight)) else 0
