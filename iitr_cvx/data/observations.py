"""What a study records of each patient besides the covariates: an arm and an outcome, or ready-made scores."""

from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.data.sample import Sample


@dataclass(frozen=True, kw_only=True)
class Observations(Sample):
    treated: Array
    outcome: Array  # NaN where missing; with ``event``, the follow-up time
    event: Array | None = None
    horizon: float | None = None
    survival: str = "rmst"
    propensity: Array | None = None  # if it is known
    levels: tuple[float, float] | None = None  # of a binary outcome
    unseen_variance: tuple[float, ...] = (0.0, 0.0)  # of each arm's mean, which few events hide

    @property
    def assigned(self) -> Array:
        """A column for each arm, control first, that is true in the rows that got it."""
        return np.column_stack([~self.treated, self.treated])

    @property
    def strata(self) -> Array:
        return self.treated


@dataclass(frozen=True, kw_only=True)
class SuppliedScores(Sample):
    scores: Array  # a column for each arm, control first, in the outcome's units
