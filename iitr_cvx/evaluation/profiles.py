"""More views of a rule: value against the share treated, survival curves, and whom it treats."""

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.observations import Observations
from iitr_cvx.data.screening import Column
from iitr_cvx.evaluation.value import CONDITIONAL, treating, value
from iitr_cvx.rules.rule import Rule
from iitr_cvx.rules.terms import CategoryTerm
from iitr_cvx.scores.censoring import CURVE_POINTS
from iitr_cvx.scores.nuisance import Predictions
from iitr_cvx.scores.rewards import Rewards


def _queue_positions(score: Array, weight: Array) -> tuple[Array, Array]:
    """Where each row's block of tied scores starts and ends in the queue, as shares, best score first."""
    block = np.unique(-score, return_inverse=True)[1]
    size = np.bincount(block, weight) / weight.sum()
    return (size.cumsum() - size)[block], size.cumsum()[block]


def share_curve(score: Array, rewards: Rewards, queues: list[Array], *, kind: str) -> pd.DataFrame:
    """The value of treating each share of patients in order of their scores, with ties drawn by lot.

    Scores from different rules are on different scales, so each set of rows in ``queues`` is ordered by itself.
    """
    start, end = np.empty((2, len(rewards)))
    for rows in queues:
        start[rows], end[rows] = _queue_positions(score[rows], rewards.sample.weight[rows])
    points = []
    for share in np.linspace(0, 1, 21):
        chance = ((share - start) / np.maximum(end - start, 1e-15)).clip(0, 1)
        found = value(treating(chance, rewards), rewards)
        points.append([share, found.estimate, *found.ci])
    table = pd.DataFrame(points, columns=["share", f"{kind}_value", f"{kind}_lower", f"{kind}_upper"])
    if rewards.supplied:
        table.attrs["label"] = CONDITIONAL
    return table


def survival_curves(treat: Array, observed: Observations, fitted: Predictions, *, kind: str) -> pd.DataFrame:
    """Kaplan-Meier curves among those treated as each rule says, weighted for treatment and for censoring."""
    horizon = observed.horizon
    assert fitted.uncensored is not None and horizon is not None
    weight = observed.weight / fitted.chances[observed.assigned] / fitted.seen
    weight = np.where(np.isnan(observed.outcome), 0.0, weight)
    event = (observed.event == 1) & (observed.outcome <= horizon)
    times = np.unique(np.r_[0.0, observed.outcome[event], horizon])
    last = np.searchsorted(times, observed.outcome, side="right") - 1  # the last of those times that a row reaches
    step = np.minimum(times * CURVE_POINTS // horizon, CURVE_POINTS - 1)
    curves = {}
    rules = {f"rule ({kind})": treat, "treat all": True, "treat none": False}
    for name, decisions in rules.items():
        hazard = np.zeros(len(times))
        for index in range(CURVE_POINTS):
            own = weight * (observed.treated == decisions) / fitted.uncensored.followed[:, index]
            at_risk = np.bincount(last, own, len(times))[::-1].cumsum()[::-1]
            np.divide(
                np.bincount(last, own * event, len(times)), at_risk, out=hazard, where=(step == index) & (at_risk > 0)
            )
        curves[name] = np.cumprod(1 - hazard)
    return pd.DataFrame(curves, index=pd.Index(times, name="time"))


def who_is_treated(rule: Rule, treat: Array, covariates: dict[str, Column], weight: Array) -> pd.DataFrame:
    """The mean of each of the rule's variables among those whom it treats and among the rest.

    A row's ``level`` is None for a measurement, and otherwise its means are the shares with that level.
    """

    def means(values: Array) -> list[float]:
        sides = [side & ~np.isnan(values) for side in (treat, ~treat)]
        return [np.average(values[side], weights=weight[side]) if side.any() else np.nan for side in sides]

    rows = []
    for term in rule.summands:
        column = covariates[term.column]
        if isinstance(term, CategoryTerm):
            scored = [level for level, points in term.levels.items() if points]
            rows += [[term.column, level, *means(1.0 * (column == level))] for level in scored]
        else:
            rows.append([term.column, None, *means(column)])
    return pd.DataFrame(rows, columns=["column", "level", "treated", "control"], dtype=object)
