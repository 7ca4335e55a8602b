"""Array types and weighted moments, shared by every layer."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Splits = list[tuple[Array, Array]]


def mean_and_scale(values: Array, weight: Array) -> tuple[Array, Array]:
    """Weighted mean and standard deviation of each column. A constant column gets scale 1."""
    share = weight / weight.sum()
    mean = share @ values
    centred = values - mean
    scale = np.sqrt(np.einsum("i,i...,i...->...", share, centred, centred))
    return mean, np.where(scale > 1e-13 * np.abs(mean), scale, 1.0)
