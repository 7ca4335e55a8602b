"""The columns that may enter a rule, standardised, and the way back to the user's units."""

from typing import Any

import numpy as np

from iitr_cvx._arrays import Array, mean_and_scale
from iitr_cvx.data.encoding import Encoder, Numbers
from iitr_cvx.data.frames import find_column, find_columns
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError


class RuleColumns:
    def __init__(self, study: Study, encoder: Encoder, matrix: Array, exclude: Any, anchor: Any) -> None:
        self._encoder = encoder
        excluded = set(find_columns(exclude, study.columns, "in exclude"))
        self.index = np.flatnonzero([source not in excluded for source in encoder.sources])
        if len(self.index) == 0:
            raise InputError(
                "No covariate may enter the rule: each is excluded, set aside, or has only rare levels. "
                "Exclude fewer, or add covariates."
            )
        self.names = [encoder.names[j] for j in self.index]
        self.sources = [encoder.sources[j] for j in self.index]
        self.mean, self.scale = (moment[self.index] for moment in mean_and_scale(matrix, study.observed.weight))
        self.anchor = None if anchor is None else self._find_anchor(anchor, study)

    def _find_anchor(self, anchor: Any, study: Study) -> int:
        if isinstance(anchor, str) and anchor in self.names:
            return self.names.index(anchor)
        name = find_column(anchor, study.columns, "the anchor")
        if self.sources.count(name) != 1:
            raise InputError(
                f"The anchor {name!r} is excluded, set aside, or a category with several levels. "
                "Choose a numeric or two-level column that may enter the rule."
            )
        return self.sources.index(name)

    def standardise(self, matrix: Array) -> Array:
        Z = matrix.T[self.index].T.copy(order="F")
        Z -= self.mean
        Z /= self.scale
        return Z

    def in_user_units(self, eta: Array) -> tuple[float, Array]:
        """The intercept, and a coefficient for every encoded column."""
        coef = np.zeros(len(self._encoder.names))
        coef[self.index] = eta[1:] / self.scale
        return float(eta[0] - coef[self.index] @ self.mean), coef + 0.0

    def rule_arguments(self, eta: Array) -> dict[str, Any]:
        """The arguments of a `LinearRule` that scores raw rows as ``eta`` scores standardised ones."""
        intercept, coef = self.in_user_units(eta)
        coefficients: dict[str, Any] = {}
        missing, unseen = {}, {}
        for name in dict.fromkeys(self._encoder.sources[j] for j in np.flatnonzero(coef)):
            coding, first = self._encoder.codings[name], self._encoder.first[name]
            if isinstance(coding, Numbers):
                coefficients[name], missing[name] = coef[first], coding.fill
            else:
                points = np.append(coef[first : first + len(coding.names)], 0.0)
                coefficients[name] = {level: points[slot] for level, slot in sorted(coding.slots.items())}
                missing[name], unseen[name] = points[coding.missing], points[coding.unseen]
        return {"intercept": intercept, "coefficients": coefficients, "missing": missing, "unseen": unseen}
