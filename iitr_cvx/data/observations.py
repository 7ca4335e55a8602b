"""Everything known of each patient but the covariates, and how those rows were sampled."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from iitr_cvx._arrays import Array


@dataclass(frozen=True)
class Observations:
    position: Array  # of each row in the user's table
    treated: Array
    outcome: Array  # NaN where missing
    weight: Array
    weights_are_counts: bool = True
    groups: Array | None = None
    event: Array | None = None
    propensity: Array | None = None
    levels: tuple[float, float] | None = None  # of a binary outcome

    def __len__(self) -> int:
        return len(self.treated)

    def take(self, rows: Array) -> "Observations":
        taken: dict[str, Any] = {name: v[rows] for name, v in vars(self).items() if isinstance(v, np.ndarray)}
        return replace(self, **taken)

    def mean(self, values: Array) -> Array:
        """The weighted mean over rows, which are the last axis."""
        return values @ self.weight / self.weight.sum()

    def standard_error(self, values: Array) -> Array:
        """Of that mean, from the influence function. With groups it is cluster-robust."""
        if values.ndim > 1:
            return np.array([self.standard_error(row) for row in values])
        deviation = values - self.mean(values)
        if self.groups is not None:
            totals = np.bincount(self.groups, self.weight * deviation)
            variance = totals @ totals * self.clusters / max(self.clusters - 1, 1)
        else:
            variance = self.weight ** (1 if self.weights_are_counts else 2) @ deviation**2
        return np.sqrt(variance) / self.weight.sum()

    @property
    def clusters(self) -> int:
        return len(self) if self.groups is None else int(np.count_nonzero(np.bincount(self.groups)))

    @property
    def effective_size(self) -> float:
        total = self.weight.sum()
        return float(total if self.weights_are_counts else total**2 / (self.weight @ self.weight))
