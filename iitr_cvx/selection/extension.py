"""Further terms for a scorecard, which bring its decisions closer to those of the averaged model.

They are chosen on that model's smooth values, so unlike the search's terms they add little noise.
"""

import itertools

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.scores.rewards import Rewards, contrast_of
from iitr_cvx.selection.bins import Binned, Condition
from iitr_cvx.selection.boundary import Boundary
from iitr_cvx.selection.budget import price_of_a_place
from iitr_cvx.selection.candidates import Candidates
from iitr_cvx.selection.demands import Demands
from iitr_cvx.selection.layout import Layout
from iitr_cvx.selection.search import MOST_CONDITIONS, Found, searched_part
from iitr_cvx.selection.worth import SCORECARD_CHARGE, charge_for

_PLAIN_MUST_ADD = 0.8  # of what a threshold must
_LINE_COLUMNS = 5  # beyond those that the scorecard has
_PATIENCE = 3  # terms that are tried beyond the best so far

Terms = tuple[list[int], list[Condition]]  # the positions of plain columns, and the conditions


def extended(
    found: Found,
    averaged: Array,
    binned: Binned,
    plain: Layout,
    rewards: Rewards,
    rows: Array,
    *,
    budget: float | None,
    pairs: bool,
) -> Terms:
    """The terms that were ``found``, and as many more as each pay a small charge. Or a line, if it is as good."""
    rows = searched_part(rewards, rows)[0]
    sample, Z = rewards.sample.take(rows), plain.Z[rows]
    benefit = averaged[rows] - price_of_a_place(averaged[rows], sample.weight, budget)
    ceiling = sample.mean(benefit.clip(0)) - max(sample.mean(benefit), 0)
    error = sample.standard_error(contrast_of(rewards.matrix[rows]))
    candidates = Candidates(binned, rows, sample.patients)
    extension = _Extension(candidates, benefit, sample.weight, Z=Z, demands=plain.demands)
    terms = extension.best_terms(found, charge=charge_for(ceiling, error, SCORECARD_CHARGE), pairs=pairs)
    used = {plain.columns.sources[column] for column in terms[0]}
    if len(terms[1]) == 1 and used.isdisjoint(binned.term(terms[1][0]).columns):  # a slope would be no simpler
        return terms

    # The averaged model misplaces a straight boundary a little, so conditions must beat a line by a full charge.
    association = np.abs((sample.weight * (benefit - sample.mean(benefit))) @ Z) * ~plain.demands.barred
    likeliest = [column for column in np.argsort(-association)[:_LINE_COLUMNS].tolist() if association[column] > 0]
    line: Terms = list(dict.fromkeys(terms[0] + likeliest)), []
    by_line, charge = extension.regret(line), charge_for(ceiling, error)
    beats_one_arm = by_line + charge < ceiling
    return line if beats_one_arm and by_line <= extension.regret(terms) + charge else terms


class _Extension(Boundary):
    def __init__(self, candidates: Candidates, benefit: Array, weight: Array, *, Z: Array, demands: Demands) -> None:
        super().__init__(candidates, benefit, weight)
        self._Z, self._demands = Z, demands
        self._plain: list[int] = []

    def best_terms(self, found: Found, *, charge: float, pairs: bool) -> Terms:
        self._plain, conditions = list(found.plain), list(found.conditions)
        best, least_cost, best_count = (found.plain, found.conditions), np.inf, 0
        for count in itertools.count():
            if (cost := self._draft(conditions).regret + charge * count) < least_cost:
                best, least_cost, best_count = (list(self._plain), list(conditions)), cost, count
            could_pay = charge * (count + 1) < least_cost and count - best_count < _PATIENCE
            if not could_pay or len(conditions) >= MOST_CONDITIONS or not self._add(conditions, pairs=pairs):
                break
        return best

    def regret(self, terms: Terms) -> float:
        self._plain, conditions = terms
        return self._draft(conditions).regret

    def _add(self, conditions: list[Condition], *, pairs: bool) -> bool:
        """The plain column or the condition that adds most. False if none adds anything."""
        fit, Z = self._regression(conditions), self._Z
        along = fit.weighted_residual @ Z
        by_column = fit.evidence_for(along=along, norm=fit.weighted[0] @ Z**2, cross=(fit.weighted @ Z).T)
        by_column *= (~self._demands.barred & (along * self._demands.signs >= 0)) / _PLAIN_MUST_ADD
        offers = self._additions(conditions, fit, True, pairs=pairs)
        if by_column.max() > max(offers.values(), default=0.0):
            self._plain.append(int(by_column.argmax()))
            return True
        if (condition := self._best_of(offers)) is not None:
            conditions.append(condition)
        return condition is not None

    def _design(self, conditions: list[Condition]) -> Array:
        return np.vstack([super()._design(conditions), self._Z.T[self._plain]])
