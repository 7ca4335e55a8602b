"""The test rows of a cross-validation, each with the score that its fold's rule gives it at any λ."""

from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.scores.rewards import Fold, contrast_of


@dataclass(frozen=True)
class FoldPath:
    Z: Array  # the columns of the test rows
    rules: Array  # η at each λ
    spreads: Array  # the SD of each rule's score on the training rows


class Tested:
    """Scores are made a λ at a time, which keeps memory linear in the rows alone."""

    def __init__(self, folds: list[Fold], paths: list[FoldPath]) -> None:
        self._paths = paths
        rows = np.concatenate([fold.test for fold in folds])
        distinct, self._row, self._times = np.unique(rows, return_inverse=True, return_counts=True)
        sample = folds[0].rewards.sample
        self._sample = sample.take(distinct)
        self._fold = np.repeat(np.arange(len(folds)), [len(fold.test) for fold in folds])
        self._share = sample.weight[rows] / np.bincount(self._fold, sample.weight[rows])[self._fold]
        rewards = np.concatenate([fold.rewards.matrix[fold.test] for fold in folds])
        self.control, self.benefit = rewards[:, 0].copy(), contrast_of(rewards)

    def score(self, index: int) -> Array:
        """In SDs. A constant rule's is enormous, so that no smoothing softens it."""
        return np.concatenate(
            [
                (path.rules[index, 0] + combine(path.rules[index, 1:], path.Z.T)) / (path.spreads[index] or 1e-9)
                for path in self._paths
            ]
        )

    def treats(self, index: int) -> Array:
        return 1.0 * (self.score(index) > 0)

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


def first_best(values: Array) -> int:
    """The largest λ among those that tie for the best, rounding aside."""
    return int(np.argmax(values >= values.max() - 1e-12 * np.abs(values[np.isfinite(values)]).max()))
