"""The test rows of a cross-validation, each with what its fold's rule at any λ would give it."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.scores.rewards import Fold
from iitr_cvx.selection.softening import softened


class Tested(ABC):
    """Figures are made a λ at a time, which keeps memory linear in the rows alone."""

    def __init__(self, folds: list[Fold]) -> None:
        rows = np.concatenate([fold.test for fold in folds])
        distinct, self._row, self._times = np.unique(rows, return_inverse=True, return_counts=True)
        sample = folds[0].rewards.sample
        self._sample = sample.take(distinct)
        self._fold = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
        self._share = sample.weight[rows] / np.bincount(self._fold, sample.weight[rows])[self._fold]
        rewards = np.concatenate([fold.rewards.matrix[fold.test] for fold in folds])
        self.first_arm = rewards[:, 0].copy()
        self.over_first_arm = rewards - rewards[:, :1]

    @abstractmethod
    def arms(self, index: int) -> Array:
        """The arm that each row would get."""

    def added(self, index: int) -> Array:
        """What that gives it beyond the first arm."""
        return self.over_first_arm[np.arange(len(self.first_arm)), self.arms(index)]

    def to_compare_by(self, count: int) -> Callable[[int], Array]:
        """The figure for each row by which two of ``count`` rules are compared."""
        return self.added

    def by_fold(self, values: Array) -> Array:
        return np.bincount(self._fold, self._share * values)

    def mean(self, values: Array) -> float:
        return float(self._sample.mean(self._by_row(values)))

    def standard_error(self, values: Array) -> float:
        return self._sample.standard_error(self._by_row(values))

    def z(self, values: Array) -> float:
        error = self.standard_error(values)
        return self.mean(values) / error if error else 0.0

    def _by_row(self, values: Array) -> Array:
        """A row that is tested in several folds counts once."""
        return np.bincount(self._row, values) / self._times


@dataclass(frozen=True)
class FoldPath:
    Z: Array  # the columns of the test rows
    rules: Array  # η at each λ
    spreads: Array  # the SD of each rule's score on the training rows


class TestedScores(Tested):
    """Of two arms. ``price`` is that of a place within a budget."""

    def __init__(self, folds: list[Fold], paths: list[FoldPath], *, price: float) -> None:
        super().__init__(folds)
        self._paths, self._price = paths, price

    def _score(self, index: int) -> Array:
        """In SDs. A constant rule's is enormous, so that no smoothing softens it."""
        return np.concatenate(
            [
                (path.rules[index, 0] + combine(path.rules[index, 1:], path.Z.T)) / (path.spreads[index] or 1e-9)
                for path in self._paths
            ]
        )

    def arms(self, index: int) -> Array:
        return (self._score(index) > 0).astype(int)

    def to_compare_by(self, count: int) -> Callable[[int], Array]:
        benefit = self.over_first_arm[:, 1]
        tracking = max(self._tracking(self._score(index), benefit) for index in range(count))
        return lambda index: (benefit - self._price) * softened(self._score(index), tracking=tracking)

    def _tracking(self, score: Array, benefit: Array) -> float:
        """The z statistic of the covariance between the held-out score and the contrast."""
        score = np.where(np.abs(score) < 1e6, score.clip(-4, 4), 0.0)
        return self.z((score - self.mean(score)) * (benefit - self.mean(benefit)))


class TestedArms(Tested):
    """Of several arms. Each fold gives its decisions, with a row for each λ."""

    def __init__(self, folds: list[Fold], decisions: list[Array]) -> None:
        super().__init__(folds)
        self._decisions = np.hstack(decisions)

    def arms(self, index: int) -> Array:
        return self._decisions[index]
