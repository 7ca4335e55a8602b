"""The numbers of one convex problem, in the normalised form that every solver and the certificate share.

Both problems are::

    minimise  Σ w_i l(u_i) - linear·η + Σ penalty_j |η_j| + ridge ‖η[1:]‖²,    u = Z η + offset

where row i of Z is sign(τ_i) (1, x_i), and w_i = |τ_i| / Σ|τ|. This is the paper's objective divided by mean|τ|.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.convex.losses import hinge, smooth_hinge
from iitr_cvx.errors import InputError

_BLOCK_CELLS = 2**17


def finite_array(values: Any, name: str, shape: tuple[int, ...] | None = None) -> Array:
    try:
        array = np.asarray(values, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must hold numbers only ({error}).") from error
    if shape is not None and array.shape != shape:
        raise InputError(f"{name} must have shape {shape}, not {array.shape}.")
    if not np.isfinite(array).all():
        raise InputError(f"{name} has missing or infinite values. Impute or remove them first.")
    return array


class Data:
    """What stays fixed across λ values and d.c. iterations."""

    def __init__(self, X: Any, contrast: Any, ridge: float, offset: Any) -> None:
        X = finite_array(X, "X")
        if X.ndim != 2 or len(X) == 0:
            raise InputError(f"X must be a matrix with a row for each patient, not of shape {X.shape}.")
        contrast = finite_array(contrast, "contrast", (len(X),))
        self.ridge = float(finite_array(ridge, "ridge", ()))
        if self.ridge < 0:
            raise InputError(f"ridge must be 0 or more, not {ridge}.")
        label = np.where(contrast > 0, 1.0, -1.0)
        self.scale = float(np.abs(contrast).mean()) or 1.0
        self.weight = np.abs(contrast) / self.scale / len(X)
        self.offset = None if offset is None else label * finite_array(offset, "offset", (len(X),))
        self.columns = np.empty((X.shape[1] + 1, len(X)))  # Z transposed: a working set is then contiguous rows
        self.columns[0] = label
        step = max(64, _BLOCK_CELLS // len(self.columns))
        for start in range(0, len(X), step):  # transposing in blocks stays within the cache
            rows = slice(start, start + step)
            np.multiply(X[rows].T, label[rows], out=self.columns[1:, rows])
        size = np.sqrt(np.einsum("ji,ji,i->j", self.columns, self.columns, self.weight))
        self.column_size = np.where(size > 0, size, 1.0)
        self.ridges = np.r_[0.0, np.full(X.shape[1], self.ridge)]
        self._last = b"", np.empty(0)

    def margins(self, eta: Array) -> Array:
        """Read-only. The last answer is kept, since a d.c. iteration asks for the same point several times."""
        if (key := eta.tobytes()) != self._last[0]:
            u = combine(eta, self.columns)
            self._last = key, u if self.offset is None else u + self.offset
            self._last[1].flags.writeable = False
        return self._last[1]

    def normalised_penalty(self, penalty: Any) -> Array:
        """Intercept first, and capped.

        No slope of the loss exceeds twice a column's size, so a larger penalty fixes its coefficient at zero
        just as an infinite one does. The cap keeps the solution, and keeps 1e16 away from the solvers.
        """
        count = len(self.columns) - 1
        try:
            values = np.asarray(penalty, dtype=float)
        except (TypeError, ValueError) as error:
            raise InputError(f"penalty must hold numbers only ({error}).") from error
        if values.shape not in ((), (count,)) or not (values >= 0).all():
            raise InputError(f"penalty must be one number, or one for each of the {count} columns; each 0 or more.")
        capped = np.zeros(count + 1)
        capped[1:] = np.minimum(values, 4 * self.scale * self.column_size[1:]) / self.scale
        return capped

    def regularisation(self, eta: Array, penalty: Array) -> float:
        return float(penalty @ np.abs(eta) + self.ridges @ (eta * eta))


@dataclass(frozen=True)
class Instance:
    """The data with the Parameters' values. ``smooth`` says whether the loss is l_1 or the hinge."""

    data: Data
    smooth: bool
    penalty: Array
    linear: Array

    @cached_property
    def penalised(self) -> Array:
        return self.penalty > 0

    def objective(self, eta: Array, margins: Array | None = None) -> float:
        u = self.data.margins(eta) if margins is None else margins
        loss = smooth_hinge(u, 1.0) if self.smooth else hinge(u)
        return float(self.data.weight @ loss - self.linear @ eta) + self.data.regularisation(eta, self.penalty)


@dataclass(frozen=True)
class Candidate:
    """A solver's claim: coefficients, intercept first, and perhaps a dual multiplier for each row."""

    eta: Array
    multipliers: Array | None = None
