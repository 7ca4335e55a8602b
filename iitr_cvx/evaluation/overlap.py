"""Whether the two arms hold comparable patients."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.procedure import Fit


@dataclass(frozen=True)
class Overlap:
    propensity_range: tuple[float, float]  # before clipping
    clipped: int
    effective_treated: float  # Kish's effective sample size under inverse-propensity weights
    effective_control: float
    balance: pd.DataFrame  # each encoded column's standardised mean difference, "before" and "after" weighting


def overlap(fit: Fit) -> Overlap:
    observed, raw, used = fit.study.observed, fit.nuisances.raw_propensity, fit.nuisances.propensity
    matrix = fit.encoder.transform(fit.study.covariates)
    arms = observed.treated, ~observed.treated
    inverse = 1 / np.where(observed.treated, used, 1 - used)

    def means(values: Array, weight: Array) -> list[Array]:
        return [(weight * arm) @ values / weight[arm].sum() for arm in arms]

    def effective(arm: Array) -> float:
        return float((observed.weight[arm] @ inverse[arm]) ** 2 / (observed.squared_weight[arm] @ inverse[arm] ** 2))

    before, after = means(matrix, observed.weight), means(matrix, observed.weight * inverse)
    variances = means((matrix - np.where(observed.treated[:, None], *before)) ** 2, observed.weight)
    pooled = np.sqrt(np.mean(variances, axis=0))
    pooled[pooled == 0] = 1
    balance = pd.DataFrame(
        {"before": np.subtract(*before) / pooled, "after": np.subtract(*after) / pooled},
        index=fit.encoder.adjustment_names,
    )
    extremes = float(raw.min()), float(raw.max())
    return Overlap(extremes, int((raw != used).sum()), effective(arms[0]), effective(arms[1]), balance)
