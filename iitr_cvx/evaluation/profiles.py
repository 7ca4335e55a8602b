"""Two more views of a rule: value against the share treated, and survival curves."""

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.nested import HeldOut
from iitr_cvx.evaluation.value import aipw_scores, policy_value
from iitr_cvx.procedure import Fit, rule_scores
from iitr_cvx.scores.censoring import CURVE_POINTS


def _queue_positions(score: Array, weight: Array) -> tuple[Array, Array]:
    """Where each row's block of tied scores starts and ends in the queue, as shares, best score first."""
    block = np.unique(-score, return_inverse=True)[1]
    size = np.bincount(block, weight) / weight.sum()
    return (size.cumsum() - size)[block], size.cumsum()[block]


def share_curve(fit: Fit, held: HeldOut | None) -> pd.DataFrame:
    """The value of treating each share of patients in order of their scores, with ties drawn by lot."""
    observed = fit.study.observed
    score, scores = (held.score, held.scores) if held else (rule_scores(fit.rule(), fit.study), aipw_scores(fit))
    start, end = np.empty((2, len(observed)))
    for rows in [test for _, test in held.splits] if held else [np.arange(len(observed))]:
        start[rows], end[rows] = _queue_positions(score[rows], observed.weight[rows])
    table = []
    for share in np.linspace(0, 1, 21):
        chance = ((share - start) / np.maximum(end - start, 1e-15)).clip(0, 1)
        value = policy_value(chance, scores, observed, fit.settings)
        table.append([share, value.estimate, *value.ci])
    kind = "held_out" if held else "apparent"
    return pd.DataFrame(table, columns=["share", f"{kind}_value", f"{kind}_lower", f"{kind}_upper"])


def survival_curves(fit: Fit, held: HeldOut | None) -> pd.DataFrame:
    """Kaplan-Meier curves among those treated as each rule says, weighted for treatment and for censoring."""
    observed, fitted, horizon = fit.study.observed, fit.nuisances, fit.settings.horizon
    if fitted.uncensored is None or horizon is None:
        raise InputError("Survival curves need censored times. Fit with event= and horizon=.")
    treat = (held.score if held else rule_scores(fit.rule(), fit.study)) > 0
    weight = observed.weight / np.where(observed.treated, fitted.propensity, 1 - fitted.propensity) / fitted.seen
    weight = np.where(np.isnan(observed.outcome), 0.0, weight)
    event = (observed.event == 1) & (observed.outcome <= horizon)
    times = np.unique(np.r_[0.0, observed.outcome[event], horizon])
    last = np.searchsorted(times, observed.outcome, side="right") - 1  # the last of those times that a row reaches
    step = np.minimum(times * CURVE_POINTS // horizon, CURVE_POINTS - 1)
    curves = {}
    rules = {f"rule ({'held-out' if held else 'apparent'})": treat, "treat all": True, "treat none": False}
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
