"""A weighted mean with its 95% interval."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from iitr_cvx._arrays import Array
from iitr_cvx.data.sample import Sample


@dataclass(frozen=True)
class Estimate:
    """A figure, its standard error ``se``, and its 95% interval ``ci``."""

    estimate: float
    se: float
    ci: tuple[float, float]

    def __str__(self) -> str:
        decimals = 2 - int(np.floor(np.log10(self.se or abs(self.estimate) or 1.0) + 0.5))
        style = f".{max(decimals, 0)}f" if -6 < decimals < 7 and self.se else ".4g"
        return f"{self.estimate:{style}} (95% CI {self.ci[0]:{style}} to {self.ci[1]:{style}})"


def estimate(values: Array, sample: Sample, *, errors_from: Array | None = None, unseen: float = 0.0) -> Estimate:
    """``errors_from`` is the influence function, if ``values`` is not. ``unseen`` is variance that it hides."""
    mean = float(sample.mean(values)) + 0.0
    variance, freedom = sample.variance_of_mean(values if errors_from is None else errors_from)
    error = float(np.sqrt(variance + unseen))
    error *= error > 1e-14 * abs(mean)
    quantile = float(ndtri(0.975) if np.isinf(freedom) else stdtrit(freedom, 0.975))
    return Estimate(mean, error, (mean - quantile * error, mean + quantile * error))
