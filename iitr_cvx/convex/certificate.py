"""A lower bound on the optimum, from the data and a multiplier for each row. It never sees the answer under test.

Each loss is a maximum over a multiplier: the hinge is max α (1 - u) over 0 <= α <= 1, and l_1 is
max α (1 - u) - α²/4 over 0 <= α <= 2. So any α in that box gives a lower bound (weak duality), provided that no
column's pull, Zᵀw(α - β) + tilt, exceeds its penalty. An excess is paid for, or repaired, or there is no bound.

The one exception is rounding, since a pull is never exactly 0. A column that is known not to be nearly collinear
may keep an excess that a change to its entries in the 13th digit would remove.
"""

from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.convex.instance import Instance

SMALLEST_OBJECTIVE = 1e-3  # of the all-zero rule's; a separable problem's optimum is 0, which has no relative error
_ROUNDING = 2 * np.finfo(float).eps  # of a sum, as a share of its terms' total size
_FORGIVEN = 1e-13
_NEGLIGIBLE_CHARGE = 1e-13
_WORTH_REPAIRING = 1e-9
_FAINT_RIDGE = 1e-14
_REPAIRS = 4


@dataclass(frozen=True)
class Dual:
    """The dual of an instance. Its variable is ``shift``, which is α - β: at 0, no column is pulled at all."""

    instance: Instance
    independent: Array  # the columns whose rounding may be forgiven
    floor: float  # the bound at α = β, from `floor_of`

    def lower_bound(self, multipliers: Array) -> float:
        if not np.isfinite(multipliers).all():
            return self.floor
        given = multipliers.clip(0, self._largest_multiplier) - self.instance.beta
        best = self.floor
        # A separating column's rows need a shift of exactly 0, where solvers leave 1e-10. So the second try clears it.
        for dust in (0.0, 1e-7):
            shift = np.where(np.abs(given) < dust, 0.0, given) if dust else given
            for repairs in range(_REPAIRS + 1):
                if repairs:
                    shift = self._repaired(shift)
                value = self._value(shift)
                charge, for_ridge = self._charges(shift, value)
                best = max(best, value - charge)
                if charge - for_ridge <= _WORTH_REPAIRING * max(abs(value), SMALLEST_OBJECTIVE):
                    return best
        return best

    @property
    def _largest_multiplier(self) -> float:
        return 2.0 if self.instance.smooth else 1.0

    def _value(self, shift: Array) -> float:
        """The dual objective, were every pull within its penalty."""
        data, alpha = self.instance.data, self.instance.beta + shift
        value = data.weight @ (alpha - alpha * alpha / 4 if self.instance.smooth else alpha)
        return float(value if data.offset is None else value - (data.weight * shift) @ data.offset)

    def _pull(self, weighted_shift: Array) -> Array:
        pull = self.instance.data.columns @ weighted_shift
        return pull if self.instance.tilt is None else pull + self.instance.tilt

    def _terms(self, weighted_shift: Array, columns: Array) -> Array:
        """The total size of the terms in each column's pull, which sets its rounding error."""
        entries = self.instance.data.columns.take(columns, axis=0)
        terms = np.abs(entries, out=entries) @ np.abs(weighted_shift)
        return terms if self.instance.tilt is None else terms + np.abs(self.instance.tilt[columns])

    def _charges(self, shift: Array, value: float) -> tuple[float, float]:
        """What the columns' excesses take from the bound, and the part that is the dual's own term for a ridge."""
        data, penalty = self.instance.data, self.instance.penalty
        weighted = data.weight * shift
        excess = np.abs(self._pull(weighted)) - penalty
        # A column's size limits its terms, which need summing only where that limit is too costly.
        charge = self._price(excess + 2 * _ROUNDING * data.column_size, slice(None), value)
        costly = (charge > _NEGLIGIBLE_CHARGE).nonzero()[0]
        ridged = self._held_by_ridge[costly]
        for_ridge, costly = float(charge[costly[ridged]].sum()), costly[~ridged]
        terms = self._terms(weighted, costly)
        doubt = excess[costly] + _ROUNDING * terms
        forgiven = self.independent[costly] & (doubt <= _FORGIVEN * terms)
        charge[costly] = 0.0
        if not forgiven.all():
            charge[costly[~forgiven]] = self._price(doubt[~forgiven], costly[~forgiven], value)
        total = float(charge.sum())
        if data.offset is not None:  # the optimum may have to cancel the offset, which magnifies what was forgiven
            left = np.maximum(doubt, 0) / data.column_size[costly]
            total += float(left[forgiven].sum() * np.sqrt(data.weight @ data.offset**2))
        return total, for_ridge

    @property
    def _held_by_ridge(self) -> Array:
        """The columns whose pull is meant to exceed the penalty, by more than rounding."""
        return self.instance.data.ridges > _FAINT_RIDGE * self.instance.data.column_size**2

    def _price(self, excess: Array, columns: Array | slice, value: float) -> Array:
        """The cheaper way to pay for each excess: through the ridge, or by moving α towards β until it is gone."""
        data = self.instance.data
        excess = np.maximum(excess, 0)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            price = abs(value - self.floor) * (excess / (excess + self.instance.penalty[columns]))
            if data.ridge:
                price = np.fmin(price, excess * excess / (4 * data.ridges[columns]))
        price[excess == 0] = 0.0
        return price

    def _repaired(self, shift: Array) -> Array:
        """The nearest shift whose pulls are within their penalties. A row moves in proportion to its room."""
        instance, data = self.instance, self.instance.data
        weighted = data.weight * shift
        pull = self._pull(weighted)
        limit = np.maximum(instance.penalty - 4 * _ROUNDING * self._terms(weighted, np.arange(len(pull))), 0)
        tight = np.flatnonzero(np.abs(pull) >= limit * (1 - 1e-6))
        tight = tight[~self._held_by_ridge[tight]]
        lowest, highest = -instance.beta, self._largest_multiplier - instance.beta
        room = np.minimum(shift - lowest, highest - shift) * (data.weight > 0)
        rows = np.flatnonzero(room > 0)
        if len(rows) == 0 or len(tight) == 0:
            return shift
        system = data.columns[np.ix_(tight, rows)] * np.sqrt(data.weight[rows] * room[rows])
        size = np.linalg.norm(system, axis=1)
        size[size == 0] = np.inf  # no row can help this column
        wanted = (pull.clip(-limit, limit) - pull)[tight]
        step = np.linalg.lstsq(system / size[:, None], wanted / size, rcond=1e-12)[0]
        moved = shift.copy()
        moved[rows] += step * np.sqrt(room[rows]) / np.sqrt(data.weight[rows])
        moved[np.abs(moved) < 1e-6 * np.abs(shift)] = 0  # the step was meant to cancel these
        return moved.clip(lowest, highest)


def floor_of(instance: Instance) -> float:
    """The bound that needs no solver: each row's least loss, with no penalty paid."""
    if instance.tilt is not None:
        return -np.inf
    return float(instance.weighted_beta @ (1 - instance.beta / 4)) if instance.smooth else 0.0
