"""The dictionary of shapes that SuSiE draws on. They are far more than a rule may show, and many are smooth."""

import itertools
from collections import Counter
from dataclasses import dataclass
from functools import partial, reduce

import numpy as np

from iitr_cvx.effects.least_squares import Regression
from iitr_cvx.effects.susie import Shape
from iitr_cvx.learners.basis.bins import Axis, Binned, Condition, Scale
from iitr_cvx.learners.basis.candidates import MOST_CROSSED, ROUGH_CUTS, CandidateConditions, fewest_patients
from iitr_cvx.utils.arrays import Array

_OFFERED = 20  # at each screening, of the shapes of one column and again of the products


@dataclass(frozen=True)
class _Profiles:
    """Functions of one column. Each row of a table is one function, and has a value for each bin."""

    kinds: Array
    singles: Array
    factors: Array  # of pairs: the steps at its quartiles, and then a measurement's centred rank and standardised value


@dataclass(frozen=True)
class Shapes:
    """They use no outcome, so they serve every fold. The ``usable`` columns of ``Z`` are the lines among them."""

    binned: Binned
    profiles: list[_Profiles]
    Z: Array
    usable: Array

    @classmethod
    def of(cls, binned: Binned, Z: Array, usable: Array, patients: Array) -> "Shapes":
        least = fewest_patients(patients) / patients.sum()
        return cls(binned, [_profiles(axis, patients, least) for axis in binned.axes], Z, usable)

    @property
    def axes(self) -> list[Axis]:
        return self.binned.axes

    def product(self, factors: list[tuple[int, Array]], rows: Array) -> Array:
        """Each factor is an axis and a value for each of its bins."""
        return reduce(np.multiply, (values[self.axes[axis].bin_of_row[rows]] for axis, values in factors))


def _profiles(axis: Axis, patients: Array, least: float) -> _Profiles:
    share = np.bincount(axis.bin_of_row, patients, axis.size) / patients.sum()
    if not isinstance(axis, Scale) or axis.size == 2:
        levels = np.eye(axis.size)[(share >= least) & (share <= 1 - least)]
        if axis.size == 2:  # its only step is a plain column already
            return _Profiles(np.array([], dtype=str), levels[:0], levels[1:])
        return _Profiles(np.full(len(levels), "step"), levels, levels)
    below, bins = np.cumsum(share), np.arange(axis.size)
    rank, centred = below - share / 2, axis.means - share @ axis.means
    value = centred / np.sqrt(share @ centred**2)

    def steps(quantiles: Array) -> Array:
        last = np.unique(np.searchsorted(below, quantiles).clip(max=axis.size - 2))
        return 1.0 * (bins > last[(below[last] >= least) & (below[last] <= 1 - least), None])

    grid = np.linspace(0, 1, ROUGH_CUTS + 1)  # of quantiles: curves use every second, and pairs every fourth
    knots = grid[::2]
    ramps = [rank.clip(low, high) for place, low in enumerate(knots) for high in knots[place + 2 :]]
    bands = [start - end for start, end in itertools.combinations(steps(grid[1:-1]), 2)]
    by_kind = {
        "step": list(steps(below)),
        "band": [band for band in bands if band @ share >= least],
        "curve": ramps + [np.abs(rank - turn) for turn in knots[2:-2]] + [value**2, value**3],
    }
    kinds = np.repeat(list(by_kind), list(map(len, by_kind.values())))
    return _Profiles(kinds, np.array(sum(by_kind.values(), [])), np.vstack([steps(grid[4:-1:4]), rank - 0.5, value]))


class MarginalScreen:
    """A `Screen`. It picks, from all the shapes, those that follow a residual most closely on one set of rows."""

    def __init__(self, shapes: Shapes, candidates: CandidateConditions, weight: Array, values: Array) -> None:
        rows, share, patients = candidates.rows, weight / weight.sum(), candidates.patients
        self._candidates = candidates
        self._conditions: set[Condition] = set()
        self._shapes, self._share = shapes, share
        self._Z = shapes.Z[rows]
        self._bins = [axis.bin_of_row[rows] for axis in shapes.axes]
        tables = [profiles.singles for profiles in shapes.profiles]
        self._kinds = np.concatenate([["line"] * self._Z.shape[1], *(each.kinds for each in shapes.profiles)])
        self._first = np.cumsum([self._Z.shape[1], *map(len, tables)])
        squares = np.r_[share @ self._Z**2, self._sums([table**2 for table in tables], share)]
        variance = squares - self._along(share) ** 2
        is_open = (variance > 1e-9 * squares) & np.r_[shapes.usable, np.ones(self._first[-1] - self._first[0], bool)]
        self._precision = np.divide(1, variance, out=np.zeros(len(variance)), where=is_open)

        strength = partial(self._strength, share * (values - share @ values))
        order = sorted(range(len(shapes.axes)), key=strength, reverse=True)  # in case the pairs are too many
        self._pairs = _Pairs(shapes, order, self._bins, share, candidates.fewest / patients.sum())
        self._counts = Counter(self._kinds[is_open].tolist()) + Counter(pair=self._pairs.count)
        self._log_prior = -np.log([self._counts[kind] or 1 for kind in self._kinds.tolist()])

    def _strength(self, weighted_values: Array, axis: int) -> float:
        """The most that a function of this column explains."""
        profiles, size = self._shapes.profiles[axis], self._shapes.axes[axis].size
        table, share = np.vstack([profiles.singles, profiles.factors]), np.bincount(self._bins[axis], self._share, size)
        along = table @ np.bincount(self._bins[axis], weighted_values, size)
        return float(np.max(along**2 / (table**2 @ share - (table @ share) ** 2).clip(1e-9), initial=0))

    def _sums(self, tables: list[Array], by_row: Array) -> Array:
        sums = [
            table @ np.bincount(bins, by_row, table.shape[1])
            for table, bins in zip(tables, self._bins, strict=True)
            if len(table)
        ]
        return np.concatenate([[], *sums])

    def _along(self, by_row: Array) -> Array:
        return np.r_[by_row @ self._Z, self._sums([each.singles for each in self._shapes.profiles], by_row)]

    def _explained(self, residual: Array) -> Array:
        return self._along(self._share * residual) ** 2 * self._precision

    def __call__(self, noise: Regression) -> list[Shape]:
        """The likeliest shapes that were not offered before. The conditions bring sets of levels and exact cuts."""
        odds = self._explained(noise.residual) / noise.usual_squared_error / 2 + self._log_prior
        found = self._candidates.offers(noise, [], np.ones(len(self._bins), bool), pairs=True)
        conditions = [condition for condition in found if condition not in self._conditions]
        self._conditions.update(conditions)
        pairs = self._pairs.offer(self._share * noise.residual)
        return [*self._offer(odds), *pairs, *map(self._condition, conditions)]

    def lines(self, noise: Regression) -> list[Shape]:
        """A `Screen` of the plain columns alone."""
        return self._offer((self._share * noise.residual @ self._Z) ** 2 * self._precision[: self._first[0]])

    def _offer(self, merit: Array) -> list[Shape]:
        best = [each for each in np.argsort(-merit, kind="stable")[:_OFFERED].tolist() if self._precision[each]]
        self._precision[best] = 0
        return list(map(self._single, best))

    def _condition(self, condition: Condition) -> Shape:
        kind = self._candidates.kind(condition)
        # Among many levels some set always looks good, so each set has its share of the prior.
        log_choices = np.log(self._counts[kind] or 1) + np.log(2) * (self._candidates.freedom(condition) - 1)
        return Shape(kind, -log_choices, partial(self._shapes.binned.holds, condition))

    def _single(self, place: int) -> Shape:
        if place < self._first[0]:
            return Shape("line", self._log_prior[place], lambda rows: self._shapes.Z[rows, place])
        axis = int(np.searchsorted(self._first, place, side="right")) - 1
        profile = self._shapes.profiles[axis].singles[place - self._first[axis]]
        return Shape(str(self._kinds[place]), self._log_prior[place], partial(self._shapes.product, [(axis, profile)]))


class _Pairs:
    """The product of any two columns' factors. A step also enters as its opposite, 1 - step."""

    def __init__(self, shapes: Shapes, axes: list[int], bins: list[Array], share: Array, least: float) -> None:
        self._shapes = shapes
        factors = [(axis, values) for axis in axes for values in shapes.profiles[axis].factors][:MOST_CROSSED]
        self._columns = np.array([np.ones(len(share)), *(values[bins[axis]] for axis, values in factors)], np.float32)
        self._steps = np.flatnonzero([values.min() >= 0 for _, values in factors])
        self._factors = factors + [(factors[step][0], 1 - factors[step][1]) for step in self._steps]

        axis_of = np.array([axis for axis, _ in self._factors])
        variance = self._moments(self._columns**2, share) - self._moments(self._columns, share) ** 2
        is_nonzero = (self._columns != 0).astype(np.float32)
        is_open = (axis_of[:, None] < axis_of) & (self._moments(is_nonzero, share) >= least)
        self._precision = np.divide(1, variance, out=np.zeros_like(variance), where=is_open & (variance > 1e-5))
        self.count = int(np.count_nonzero(self._precision))

    def _moments(self, columns: Array, by_row: Array) -> Array:
        """The weighted sum of every two factors' product. Those of the opposites follow from the steps' own."""
        moments = (columns * by_row.astype(columns.dtype)) @ columns.T
        for _ in range(2):
            moments = np.vstack([moments[1:], moments[0] - moments[1 + self._steps]]).T
        return moments

    def offer(self, weighted_residual: Array) -> list[Shape]:
        if not self._precision.any():
            return []
        explained = self._moments(self._columns, weighted_residual / (np.abs(weighted_residual).max() or 1)) ** 2
        explained = (explained * self._precision).ravel()
        best = np.argpartition(-explained, min(_OFFERED, len(explained) - 1))[:_OFFERED]
        firsts, seconds = np.unravel_index(np.sort(best[explained[best] > 0]), self._precision.shape)
        self._precision[firsts, seconds] = 0
        pairs = ([self._factors[first], self._factors[second]] for first, second in zip(firsts, seconds, strict=True))
        return [Shape("pair", -np.log(self.count), partial(self._shapes.product, pair)) for pair in pairs]
