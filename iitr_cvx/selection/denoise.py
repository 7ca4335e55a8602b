"""A less noisy contrast, where the data allow one.

A classifier learns only from patients near its boundary. If the effect is linear in the covariates, the others
are informative too, and moving the contrast towards its least-squares fit lets them count. If the effect is not
linear, that fit has the wrong boundary. So the contrast is moved only when a test finds no departure from a line.
"""

from itertools import chain

import numpy as np

from iitr_cvx._arrays import Array

_LEAST_KEPT = 0.4
_FADES_FROM = 10_000  # rows
_ROWS_PER_COLUMN = 20  # with fewer, least squares follows the noise
_MARGIN = 0.6  # standard errors beyond the largest z expected by chance


def residual_kept(size: float) -> float:
    """No test sees every departure from a line. So the move fades as the study grows, and with it any bias."""
    return 1 - (1 - _LEAST_KEPT) * min(1.0, float(np.sqrt(_FADES_FROM / size)))


def enough_for_a_line(Z: Array, size: float) -> bool:
    return bool(size >= _ROWS_PER_COLUMN * (Z.shape[1] + 1))


def least_squares(Z: Array, contrast: Array, weight: Array) -> Array:
    """The fitted line, less the contrast's mean."""
    share = weight / weight.sum()
    centre = share @ Z
    gram = (Z.T * share) @ Z - np.outer(centre, centre)
    slopes = np.linalg.pinv(gram, 1e-10, hermitian=True) @ ((share * (contrast - share @ contrast)) @ Z)
    return Z @ slopes - centre @ slopes


def denoised(Z: Array, contrast: Array, weight: Array, size: float) -> Array:
    """``contrast`` itself if it is left alone. ``size`` is the effective number of rows."""
    if not enough_for_a_line(Z, size):
        return contrast
    share = weight / weight.sum()
    mean = share @ contrast
    index = least_squares(Z, contrast, weight)
    residual = contrast - mean - index
    if not index.any() or _bends(Z, index / np.sqrt(share @ index**2), residual, share, size):
        return contrast
    return mean + index + residual_kept(size) * residual


def _bends(Z: Array, index: Array, residual: Array, share: Array, size: float) -> bool:
    """Whether the residual follows a curve in the fitted index, or the index times any column."""
    bounded = index.clip(-3, 3)
    largest = 0.0
    for term in chain([bounded**2, bounded**3], (bounded * column for column in Z.T)):
        term = term - share @ term - index * (share @ (term * index))
        product = term * residual
        if (spread := np.sqrt(share @ product**2)) > 1e-9 * np.sqrt(share @ residual**2):
            largest = max(largest, abs(share @ product) / spread)
    return bool(largest * np.sqrt(size) > np.sqrt(2 * np.log(Z.shape[1] + 2)) + _MARGIN)
