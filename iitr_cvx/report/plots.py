"""The plots. ``model`` is a fitted `IITR`."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils.validation import check_is_fitted

from iitr_cvx._axes import BLUE, GREY, ORANGE, literal, prepared
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.curve import ValueCurve
from iitr_cvx.procedure import Fit
from iitr_cvx.rule_text import arm_name

_MOST_BARS = 15


def _fit(model: Any) -> Fit:
    check_is_fitted(model)
    return model._fit


def _value_label(fit: Fit, kind: str) -> str:
    return f"{kind} value ({'higher' if fit.settings.maximize else 'lower'} is better)"


def _lambda_axis(ax: Any, model: Any) -> None:
    positive = model.path_.index[model.path_.index > 0]
    if len(positive) == len(model.path_):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.axvline(model.lambda_, color=ORANGE, lw=4, alpha=0.35, label="chosen λ")


def _name_rows(ax: Any, names: Any) -> None:
    ax.set_yticks(range(len(names)), [literal(name, 30) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def _legend_above(ax: Any) -> None:
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, columnspacing=1)


def plot_cv(model: Any, ax: Any = None) -> Any:
    """The cross-validated value at each λ, with one paired standard error from the best."""
    fit, table = _fit(model), model.cv_results_
    ax = prepared(ax, "λ (larger gives a shorter rule); band: ± 1 paired SE", _value_label(fit, "CV"))
    value = fit.settings.direction * table["value"]
    ax.plot(table["lambda"], value, marker=".", color=BLUE)
    ax.fill_between(
        table["lambda"], value - table["paired_se"], value + table["paired_se"], color=BLUE, alpha=0.15, lw=0
    )
    _lambda_axis(ax, model)
    ax.axvline(model.lambda_min_, color=GREY, ls="--", label="λ min")
    ax.axvline(model.lambda_1se_, color=GREY, ls=":", label="λ 1se")
    _legend_above(ax)
    return ax


def plot_path(model: Any, ax: Any = None) -> Any:
    """Each standardised coefficient against λ. The six that last longest are named."""
    _fit(model)
    ax = prepared(ax, "λ", "Standardised coefficient")
    path = model.path_.loc[:, (model.path_ != 0).any()]
    order = np.lexsort((-path.abs().max().to_numpy(), -(path != 0).sum().to_numpy()))
    ax.plot(path.index, path.iloc[:, order[6:]], color="0.8", lw=1)
    lines = [ax.plot(path.index, path.iloc[:, j])[0] for j in order[:6]]
    _lambda_axis(ax, model)
    names = [literal(path.columns[j], 20) for j in order[:6]]
    # Handles are passed because Matplotlib would skip a name that starts with an underscore.
    ax.legend([*lines, ax.lines[-1]], [*names, "chosen λ"], frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def plot_coefficients(model: Any, ax: Any = None, *, lam: float | None = None) -> Any:
    """The paper's Figure 2: ranked coefficients, relative to the largest, at the chosen λ or the nearest to ``lam``."""
    fit = _fit(model)
    ax = prepared(ax, "|Standardised coefficient| / the largest", "")
    row = fit.choice.chosen if lam is None else np.argmin(np.abs(model.path_.index - lam))
    coef = model.path_.iloc[row]
    coef = coef.iloc[np.argsort(-coef.abs().to_numpy(), kind="stable")[:_MOST_BARS]]
    for sign, colour, label in ((1, BLUE, "favours treating"), (-1, ORANGE, "against")):
        ax.barh(range(len(coef)), (sign * coef).clip(lower=0) / (coef.abs().max() or 1), color=colour, label=label)
    ax.axvline(fit.settings.prune, color=GREY, ls=":", label="pruned below")
    if not coef.any():
        ax.text(0.55, 0.5, "Every coefficient is zero", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02)
    _name_rows(ax, coef.index)
    _legend_above(ax)
    return ax


def plot_value_curve(curve: ValueCurve, ax: Any = None) -> Any:
    """The paper's Figure 3, from ``model.value_curve()``."""
    return curve.plot(ax)


def plot_share_curve(model: Any, ax: Any = None, *, held_out: bool = True) -> Any:
    """The value against the share treated, beside treating the same share at random."""
    fit, table = _fit(model), model.share_curve(held_out=held_out)
    share, value, lower, upper = (table[name] for name in table)
    ax = prepared(ax, "Share treated; band: 95%", _value_label(fit, "Held-out" if held_out else "Apparent"))
    ax.plot(share, value, color=BLUE, label="highest scores first")
    ax.fill_between(share, lower, upper, color=BLUE, alpha=0.15, lw=0)
    ax.plot([0, 1], value.iloc[[0, -1]], color=GREY, ls="--", label="at random")
    if fit.settings.budget:
        ax.axvline(fit.settings.budget, color=ORANGE, label="budget")
    _legend_above(ax)
    return ax


def plot_survival(model: Any, ax: Any = None, *, held_out: bool = True) -> Any:
    """Weighted survival under the rule and under each constant rule."""
    ax = prepared(ax, "Time", "Share without an event")
    styles = (BLUE, "-", 2.5), (ORANGE, "--", 1.3), (GREY, ":", 1.5)
    for (name, curve), (colour, dashes, width) in zip(
        model.survival_curves(held_out=held_out).items(), styles, strict=True
    ):
        ax.step(curve.index, curve, where="post", color=colour, ls=dashes, lw=width, label=name)
    _legend_above(ax)
    return ax


def plot_overlap(model: Any, ax: Any = None) -> Any:
    """The propensities of each arm, before clipping."""
    fit = _fit(model)
    observed, arms = fit.study.observed, fit.study.arms
    ax = prepared(ax, f"Chance of getting {arm_name(arms.treated)}", "Patients")
    for label, rows, colour in ((arms.treated, observed.treated, BLUE), (arms.control, ~observed.treated, ORANGE)):
        name = literal(f"got {arm_name(label)}", 30)
        ax.hist(fit.nuisances.raw_propensity[rows], np.linspace(0, 1, 41), color=colour, alpha=0.55, label=name)
    _legend_above(ax)
    return ax


def plot_balance(model: Any, ax: Any = None) -> Any:
    """The least balanced covariates, before and after weighting. 0.1 is the usual limit."""
    balance = model.overlap().balance.abs()
    balance = balance.iloc[np.argsort(-balance.max(axis=1).to_numpy(), kind="stable")[:_MOST_BARS]]
    ax = prepared(ax, "|Standardised mean difference|", "")
    ax.plot(balance["before"], range(len(balance)), "o", mfc="none", color=ORANGE, label="before")
    ax.plot(balance["after"], range(len(balance)), "o", color=BLUE, label="after weighting")
    ax.axvline(0.1, color=GREY, ls=":")
    _name_rows(ax, balance.index)
    _legend_above(ax)
    return ax


def plot_stability(table: pd.DataFrame, ax: Any = None) -> Any:
    """The table from ``model.stability()``."""
    ax = prepared(ax, "Share of resamples in which it was selected", "")
    top = table.head(_MOST_BARS)
    unsigned = top["selected"] - top["positive"] - top["negative"]
    left = np.zeros(len(top))
    for share, colour, label in (
        (top["positive"], BLUE, "favours treating"),
        (top["negative"], ORANGE, "against"),
        (unsigned, GREY, "by level"),
    ):
        if share.max() > 1e-9:
            ax.barh(range(len(top)), share, left=left, color=colour, label=label)
            left = left + share.to_numpy()
    if left.any():
        _legend_above(ax)
    else:
        ax.text(0.5, 0.5, "No variable was ever selected", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02)
    _name_rows(ax, top.index)
    return ax


def plot_convergence(model: Any, ax: Any = None) -> Any:
    """The d.c. objective by iteration: of a model's pilot and final fits, or of a result of ``minimize_ramp``."""
    if hasattr(model, "history"):
        runs = {"objective": model.history}
    elif _fit(model).final.history is None:
        raise InputError("The hinge loss is solved in one step. Fit with loss='ramp' to see d.c. iterations.")
    else:
        runs = {"pilot": model._fit.pilot.history, "final fit": model._fit.final.history}
    ax = prepared(ax, "d.c. iteration", "Penalised ramp risk")
    for (label, history), colour in zip(runs.items(), (BLUE, ORANGE), strict=False):
        ax.plot(history, marker="o", ms=4, color=colour, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    _legend_above(ax)
    return ax
