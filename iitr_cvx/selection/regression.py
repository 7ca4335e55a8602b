"""Weighted least squares, which says at little cost how much any further term would explain."""

from dataclasses import dataclass

import numpy as np

from iitr_cvx._arrays import Array

_ALREADY_THERE = 1e-7  # the share of a term that the others leave unexplained


@dataclass(frozen=True)
class Target:
    values: Array
    weight: Array
    squared_weight: Array  # what multiplies a row's squared residual in the variance of a weighted sum


class Regression:
    """Of the target on an intercept and these terms. Evidence is measured as z²."""

    def __init__(self, target: Target, terms: list[Array]) -> None:
        self._target = target
        self._design = np.array([np.ones(len(target.values)), *terms])
        self.weighted = self._design * target.weight
        self._inverse = np.linalg.pinv(self.weighted @ self._design.T, hermitian=True)
        self.coefficients = self._inverse @ (self.weighted @ target.values)
        self.residual = target.values - self.coefficients @ self._design
        self.weighted_residual = target.weight * self.residual
        rows, least = len(self.residual), 1e-12 * target.squared_weight @ target.values**2 + 1e-300
        squares = max(float(target.squared_weight @ self.residual**2), least)
        self.variance = squares / target.weight.sum() * rows / max(rows - len(self._design), 1)

    def evidence_for(self, *, along: Array, norm: Array, cross: Array) -> Array:
        """Of candidates, from their weighted products with the residual, with themselves, and with each term."""
        left = norm - np.einsum("ij,ij->i", cross @ self._inverse, cross)
        is_new = left > _ALREADY_THERE * norm
        return np.divide(along**2 / self.variance, left, out=np.zeros(len(left)), where=is_new)

    def robust_evidence_for(self, term: Array) -> float:
        """By the variance of the term's own patients, so that a few wild outcomes among them prove nothing."""
        left = term - (self._inverse @ (self.weighted @ term)) @ self._design
        variance = self._target.squared_weight @ (left * self.residual) ** 2
        return float((left @ self.weighted_residual) ** 2 / variance) if variance > 0 else 0.0

    @property
    def evidence(self) -> Array:
        """Of each term that is in, given the others."""
        return (self.coefficients**2 / self._inverse.diagonal().clip(1e-300) / self.variance)[1:]
