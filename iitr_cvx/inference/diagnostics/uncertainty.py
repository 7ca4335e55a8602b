"""How sure a rule is: intervals for its terms and cut-points, and each patient's agreement among resampled rules.

An estimate from a random half of the study differs from the whole study's by about as much as that does from the
truth. So the root mean square of those differences is a standard error, and it counts the choice of terms too.

References
----------
McCarthy (1969). Pseudo-replication: half samples. Review of the International Statistical Institute 37.
Politis, Romano and Wolf (1999). Subsampling. Springer.
"""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtrit

from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError
from iitr_cvx.rules.apply import score_covariates, score_table
from iitr_cvx.rules.base import arms_by, has_one_score, scores_by_arm
from iitr_cvx.rules.conditions import ConditionTerm, Range
from iitr_cvx.rules.features import FeatureTerm
from iitr_cvx.rules.rule import Rule
from iitr_cvx.rules.terms import NumberTerm, Remarks, Term
from iitr_cvx.utils.arrays import Array

_RESOLUTION = 0.025  # of the patients: cut-points are rounded, so none is known more finely than this on either side
_COLUMNS = ["kind", "column", "term", "estimate", "lower", "upper", "selected", "arm", "versus"]


@dataclass(frozen=True)
class _Entry:
    """One line of a printed score: so many points for each unit of these values."""

    columns: tuple[str, ...]
    meaning: str
    values: Array


def _lines(terms: Sequence[Term], study: Study[Any]) -> Iterator[_Entry]:
    for term in terms:
        points = term.points(study.covariates, Remarks())
        for weight, meaning in term.lines(str):
            if weight:
                values = points / weight if isinstance(term, NumberTerm) else points == weight
                yield _Entry(term.columns, meaning, values)


def _by_arm(rule: Rule, study: Study[Any]) -> Array:
    """Scaled so that the difference of two arms' scores has an SD of 1 among the study's patients."""
    score = score_covariates(rule, study.covariates)
    score = np.column_stack([np.zeros(len(score)), score]) if has_one_score(rule) else score
    pairs = (second - first for first, second in combinations(score.T[np.isfinite(score[0])], 2))
    variances = [np.cov(each, aweights=study.observed.weight, ddof=0) for each in pairs]
    return score / (np.sqrt(np.mean(variances)) if rule.summands and variances else np.nan)


def _weights(rule: Rule, lines: list[_Entry], pair: tuple[int, int], study: Study[Any]) -> Array:
    """Of these lines in the rule's score of one arm over another, by least squares beside its terms of other columns.

    A linear rule's come out exactly. A condition with a slightly different cut counts as the printed one.
    """
    if not set(pair) <= scores_by_arm(rule).keys() or not np.isfinite(score := _by_arm(rule, study)[:, pair]).all():
        return np.full(len(lines), np.nan)
    shown = {column for line in lines for column in line.columns}
    others = _lines([term for term in rule.summands if not shown.issuperset(term.columns)], study)
    design, root = np.column_stack([line.values for line in (*lines, *others)]), np.sqrt(study.observed.weight)
    scale = np.abs(design).max(axis=0).clip(1e-300)
    solution = np.linalg.lstsq(root[:, None] * design / scale, root * (score[:, 0] - score[:, 1]))[0]
    return (solution / scale)[: len(lines)]


def _interval(estimate: float, resampled: Any, study: Study[Any]) -> tuple[float, float]:
    """Unknown if most resamples say nothing of it. However many they are, they tell no more than the clusters do."""
    known = np.asarray(resampled)[np.isfinite(resampled)]
    if 2 * len(known) < len(resampled):
        return np.nan, np.nan
    freedom = min(len(known), study.observed.clusters - 1)
    half_width = float(stdtrit(freedom, 0.975) * np.sqrt(np.mean((known - estimate) ** 2)))
    return estimate - half_width, estimate + half_width


def term_intervals(rule: Rule, resampled: list[Rule], study: Study[Any]) -> pd.DataFrame:
    if any(isinstance(term, FeatureTerm) for term in rule.summands):
        raise InputError("A rule with a `basis` has no terms to give intervals for. agreement() says how sure it is.")
    scores, rows = scores_by_arm(rule), []
    everyone = _Entry((), "for everyone", np.ones(len(study.observed)))
    used = [{name for term in each.summands for name in term.columns} for each in resampled]
    kept = Counter(arm for each in resampled for arm in scores_by_arm(each))
    for arm, score in scores.items() if rule.summands else ():
        for line in [everyone] * bool(score.intercept) + list(_lines(score.terms, study)):
            versus = _arm_without(line, rule, kept, besides=arm)
            both = [everyone, *_lines((*score.terms, *scores[versus].terms), study)]
            lines = list({(each.columns, each.meaning): each for each in (line, *both)}.values())
            own, *others = (_weights(each, lines, (arm, versus), study)[0] for each in (rule, *resampled))
            selected = np.mean([names.issuperset(line.columns) for names in used])
            about = "weight" if line.columns else "intercept", " and ".join(line.columns), line.meaning
            rows.append([*about, own, *_interval(own, others, study), selected, rule.labels[arm], rule.labels[versus]])
    rows += [[*row, None, None] for row in _cut_point_rows(rule, resampled, study)]
    table = pd.DataFrame(rows, columns=_COLUMNS)
    table[["arm", "versus"]] = pd.DataFrame(rows, columns=_COLUMNS, dtype=object)[["arm", "versus"]]  # 1 is not 1.0
    table.index = pd.Index(map(term_name, table.pop("term")), name="term")
    return table.drop(columns=["arm", "versus"]) if has_one_score(rule) else table


def term_name(meaning: str) -> str:
    return meaning.removeprefix("× ").removeprefix("if ")


def _arm_without(line: _Entry, rule: Rule, kept: Counter[int], *, besides: int) -> int:
    """Only differences between scores matter, so a line's points are measured from an arm that lacks it.

    Of several, it is the one that most resampled rules have ``kept``, since the others say nothing of it.
    """

    def has_it(arm: int) -> bool:
        intercept, terms = scores_by_arm(rule)[arm]
        return any(line.columns == term.columns for term in terms) if line.columns else bool(intercept)

    return min((arm for arm in scores_by_arm(rule) if arm != besides), key=lambda arm: (has_it(arm), -kept[arm]))


def _cuts(rule: Rule) -> list[tuple[str, float]]:
    """Those of its conditions; or the threshold of a score of one measurement."""
    match rule.summands:
        case [NumberTerm(column=column, coefficient=slope, two_values=None)] if has_one_score(rule):
            return [(column, -rule.intercept / slope)]
    clauses = (each for term in rule.summands if isinstance(term, ConditionTerm) for each in term.clauses)
    ranges = (each for each in clauses if isinstance(each, Range) and not each.yes_or_no)
    return list(
        dict.fromkeys((each.column, cut) for each in ranges for cut in (each.above, each.up_to) if cut is not None)
    )


def _cut_point_rows(rule: Rule, resampled: list[Rule], study: Study[Any]) -> Iterator[list[Any]]:
    for column, cut in _cuts(rule):
        found = [_nearest_cut(each, column, cut, study) for each in resampled]
        (lower, upper), values = _interval(cut, found, study), study.covariates[column]
        known = ~np.isnan(values)
        values, weight = values[known], study.observed.weight[known]
        rank = np.average(values <= cut, weights=weight) + np.array([-_RESOLUTION, _RESOLUTION])
        low, high = np.quantile(values, rank.clip(0, 1), weights=weight, method="inverted_cdf")
        limits = np.minimum(lower, low), np.maximum(upper, high)
        yield ["cut-point", column, f"{column} is cut at {cut:.6g}", cut, *limits, np.isfinite(found).mean()]


def _nearest_cut(rule: Rule, column: str, cut: float, study: Study[Any]) -> float:
    """With a slope in that column and no cut, it is where the score is 0 for an otherwise average patient."""
    cuts = [own for name, own in _cuts(rule) if name == column]
    slopes = [term for term in rule.summands if isinstance(term, NumberTerm) and term.column == column]
    if slopes and not cuts and has_one_score(rule):
        rest = score_covariates(rule, study.covariates) - slopes[0].points(study.covariates, Remarks())
        cuts = [-float(study.observed.mean(rest)) / slopes[0].coefficient]
    return min(cuts, key=lambda own: abs(own - cut), default=np.nan)


def agreement(rule: Rule, resampled: list[Rule], X: Any) -> Array:
    advice = arms_by(rule.decision_function(X))
    try:
        others = [arms_by(score_table(replace(each, study=rule.study), X).score) for each in resampled]
    except InputError as error:
        raise InputError(
            f"A resampled rule may use any of the study's covariates, so give them all. {error}"
        ) from error
    return np.mean(others == advice, axis=0)
