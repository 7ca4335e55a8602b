"""The sum of single effects (SuSiE): a posterior mean over the many ways in which an effect could be made up.

A stepwise search must settle on one cut-point, and must take a doubtful term or leave it. A posterior mean need do
neither, so it is more accurate, but nobody could read it. Here each single effect is nothing, or one shape from a
dictionary. It is fitted by iterative Bayesian stepwise selection, on the shapes that screening lets in.

References
----------
Wang, Sarkar, Carbonetto and Stephens (2020). A simple new approach to variable selection in regression, with
application to genetic fine mapping. Journal of the Royal Statistical Society B 82(5).
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from iitr_cvx.effects.least_squares import Regression, Target
from iitr_cvx.utils.arrays import Array, batches

MOST_TERMS = 25  # of a model, and so of any rule that follows it
# Of a single effect, in squared standard errors. Each is as likely as the others, and as no effect at all.
_PRIOR_VARIANCES = np.array([3, 6, 12, 24.0]) ** 2
_KINDS = 5  # lines, steps, bands, curves and products share the prior, whether or not each has been screened yet
_SWEEPS = 3  # for each effect that is added


@dataclass(frozen=True)
class Shape:
    """A function of the covariates, such as a line, a step or a product."""

    kind: str
    log_prior: float  # among the shapes of its kind
    of_rows: Callable[[Array], Array]


# Gives the shapes that best follow the residual of a regression, of those that it has not given before.
Screen = Callable[[Regression], list[Shape]]


class SingleEffects:
    """A model of the target, which holds these ``rows`` of a study."""

    def __init__(self, target: Target, rows: Array) -> None:
        self._target, self._rows = target, rows
        self._shapes: list[Shape] = []
        self._table = np.zeros((0, len(rows)), np.float32)  # each shape, less its centre and over its spread
        self._centre, self._spread, self._correlation = np.zeros(0), np.zeros(0), np.zeros((0, 0))
        # A row for each effect and a column for each shape: the posterior mean coefficient, and the probability.
        self._means, self._inclusion = np.zeros((0, 0)), np.zeros((0, 0))

    def grow(self, screen: Screen) -> None:
        """Add effects until one of them is more likely nothing than something."""
        while len(self._means) < MOST_TERMS and self._is_likely.all():
            noise = self._noise()
            self._admit(screen(noise))
            self._start_from(self._means, self._inclusion, new_effects=1)
            self._update(noise, _SWEEPS)

    def grow_from_two_starts(self, lines: Screen, screen: Screen) -> None:
        """From the lines, and from nothing. The likelier model is kept.

        No change of one effect at a time undoes a bad start. From nothing, opposite slopes on two correlated columns
        are taken for a product; from the lines, a step may be taken for a slope with small corrections.
        """
        self.grow(lines)
        kept = np.flatnonzero(self._is_likely)
        self._start_from(self._means[kept], self._inclusion[kept])
        self.grow(screen)
        if len(kept):
            first, of_the_first = (self._means, self._inclusion), self._log_evidence()
            self._start_from(self._means[:0], self._inclusion[:0])
            self.grow(screen)
            if self._log_evidence() <= of_the_first:
                self._start_from(*first)

    def refit(self, target: Target) -> None:
        """With the same effects, and the same values under other weights."""
        self._target = target
        centre, spread = self._standardise(self._table)
        self._centre, self._spread = self._centre + centre * self._spread, self._spread * spread
        self._means, self._correlation = self._means * spread, self._correlation_with(self._table)
        self._update(self._noise(), _SWEEPS * len(self._means))

    @property
    def fitted(self) -> Array:
        return self._level + (self._means.sum(axis=0).astype(np.float32) @ self._table).astype(float)

    def predict(self, rows: Array) -> Array:
        """The posterior mean of any of the study's rows."""
        total, slopes = np.full(len(rows), self._level), self._means.sum(axis=0) / self._spread
        for shape, centre, slope in zip(self._shapes, self._centre, slopes, strict=True):
            total += slope * (shape.of_rows(rows) - centre)
        return total

    def probability_beyond(self, kind: str) -> float:
        """The highest posterior probability that any one effect has of being a shape of another kind."""
        return float(np.max(self._inclusion @ [shape.kind != kind for shape in self._shapes]))

    @property
    def _is_likely(self) -> Array:
        return self._inclusion.sum(axis=1) > 1 / 2

    @property
    def _share(self) -> Array:
        return (self._target.weight / self._target.weight.sum()).astype(np.float32)

    @property
    def _level(self) -> float:
        return float(np.average(self._target.values, weights=self._target.weight))

    def _start_from(self, means: Array, inclusion: Array, new_effects: int = 0) -> None:
        wider = [(0, new_effects), (0, len(self._shapes) - means.shape[1])]
        self._means, self._inclusion = np.pad(means, wider), np.pad(inclusion, wider)

    def _noise(self) -> Regression:
        return Regression(replace(self._target, values=self._target.values - self.fitted), [])

    def _standardise(self, table: Array) -> tuple[Array, Array]:
        """In place. Gives the centres and spreads that it took out."""
        centre = table @ self._share
        table -= centre[:, None]
        spread = np.sqrt(np.concatenate([table[batch] ** 2 @ self._share for batch in batches(table)])).clip(1e-6)
        table /= spread[:, None]
        return centre, spread

    def _correlation_with(self, table: Array) -> Array:
        share = self._share
        return np.vstack([(table[batch] * share) @ self._table.T for batch in batches(table)]).astype(float)

    def _admit(self, shapes: list[Shape]) -> None:
        table = np.array([shape.of_rows(self._rows) for shape in shapes], np.float32).reshape(-1, len(self._rows))
        centre, spread = self._standardise(table)
        self._shapes += shapes
        self._table = np.vstack([self._table, table])
        self._centre, self._spread = np.r_[self._centre, centre], np.r_[self._spread, spread]
        cross, old = self._correlation_with(table), len(self._correlation)
        self._correlation = np.block([[self._correlation, cross[:, :old].T], [cross]])

    def _log_evidence(self) -> float:
        """Approximately, as in Schwarz's criterion: the expected fit, less a charge for each effect's shape and size.

        It takes the patients to be independent, and so serves only to compare two starts.
        """
        means, inclusion, weight = self._means, self._inclusion.clip(1e-300), self._target.weight
        size = weight.sum() ** 2 / self._target.squared_weight.sum()
        doubt = np.sum(means**2 / inclusion - means * (means @ self._correlation))  # of which shape each effect is
        expected_square = np.average(self._noise().residual ** 2, weights=weight) + doubt
        divergence = np.sum(inclusion * (np.log(inclusion) - self._log_prior() + np.log(size) / 2))
        return float(-size / 2 * np.log(expected_square.clip(1e-300)) - divergence)

    def _log_prior(self) -> Array:
        kinds = np.unique([shape.kind for shape in self._shapes], return_inverse=True)[1]
        found = np.bincount(kinds, self._inclusion.sum(axis=0))  # a kind that has been found is likelier again
        return np.log((1 + found) / (_KINDS + found.sum()))[kinds] + [shape.log_prior for shape in self._shapes]

    def _update(self, noise: Regression, sweeps: int) -> None:
        """Fit each effect in turn to what the others leave."""
        association = self._table @ (self._share * (self._target.values - self._level)).astype(np.float32)
        squared_errors = noise.squared_errors_of(self._table)
        log_prior, explained = self._log_prior(), self._means @ self._correlation
        for effect in list(range(len(self._means))) * sweeps:
            left = association - explained.sum(axis=0) + explained[effect]
            self._means[effect], self._inclusion[effect] = single_effect(left, squared_errors, log_prior)
            explained[effect] = self._means[effect] @ self._correlation


def single_effect(slopes: Array, squared_errors: Array, log_prior: Array) -> tuple[Array, Array]:
    """If at most one of these slopes is real: the posterior mean of each, and the probability that it is the one."""
    kept = _PRIOR_VARIANCES / (1 + _PRIOR_VARIANCES)
    log_odds = log_prior + (np.outer(kept, slopes**2 / squared_errors) - np.log1p(_PRIOR_VARIANCES)[:, None]) / 2
    top = log_odds.max(initial=0.0)
    posterior = np.exp((log_odds - top).clip(-60))  # subnormal numbers are slow
    posterior /= posterior.sum() + np.exp(-top)
    return slopes * (kept @ posterior), posterior.sum(axis=0)
