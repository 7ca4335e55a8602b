"""The plots, drawn from plain values. Each takes an ``Axes`` or None, and returns the one that it drew on."""

from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx._axes import BLUE, GREY, ORANGE, literal, prepared
from iitr_cvx.rules.words import arm_name
from iitr_cvx.selection.learner import Path

_MOST_BARS = 15


def _value_label(kind: str, maximize: bool) -> str:
    return f"{kind} value ({'higher' if maximize else 'lower'} is better)"


def _lambda_axis(ax: Any, path: Path) -> None:
    lambdas = path.coefficients.index
    positive = lambdas[lambdas > 0]
    if len(positive) == len(lambdas):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=positive.min())
    ax.axvline(path.chosen, color=ORANGE, lw=4, alpha=0.35, label="chosen λ")


def _name_rows(ax: Any, names: Any) -> None:
    ax.set_yticks(range(len(names)), [literal(name, 30) for name in names])
    ax.set_ylim(len(names) - 0.4, -0.6)


def _legend_above(ax: Any) -> None:
    ax.legend(frameon=False, ncols=3, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0, columnspacing=1)


def cross_validation(path: Path, ax: Any, *, maximize: bool) -> Any:
    table = path.cv_results
    ax = prepared(ax, "λ (larger gives a shorter rule); band: ± 1 paired SE", _value_label("CV", maximize))
    value = table["value"] if maximize else -table["value"]
    ax.plot(table["lambda"], value, marker=".", color=BLUE)
    ax.fill_between(
        table["lambda"], value - table["paired_se"], value + table["paired_se"], color=BLUE, alpha=0.15, lw=0
    )
    _lambda_axis(ax, path)
    ax.axvline(path.minimum, color=GREY, ls="--", label="λ min")
    ax.axvline(path.one_se, color=GREY, ls=":", label="λ 1se")
    _legend_above(ax)
    return ax


def coefficient_path(path: Path, ax: Any) -> Any:
    ax = prepared(ax, "λ", "Standardised coefficient")
    used = path.coefficients.loc[:, (path.coefficients != 0).any()]
    order = np.lexsort((-used.abs().max().to_numpy(), -(used != 0).sum().to_numpy()))
    ax.plot(used.index, used.iloc[:, order[6:]], color="0.8", lw=1)
    lines = [ax.plot(used.index, used.iloc[:, j])[0] for j in order[:6]]
    _lambda_axis(ax, path)
    names = [literal(used.columns[j], 20) for j in order[:6]]
    # Handles are passed because Matplotlib would skip a name that starts with an underscore.
    ax.legend([*lines, ax.lines[-1]], [*names, "chosen λ"], frameon=False, loc="upper left", bbox_to_anchor=(1, 1))
    return ax


def coefficients(path: Path, ax: Any, *, lam: float | None = None) -> Any:
    ax = prepared(ax, "|Standardised coefficient| / the largest", "")
    nearest = np.argmin(np.abs(path.coefficients.index - (path.chosen if lam is None else lam)))
    coef = path.coefficients.iloc[nearest]
    coef = coef.iloc[np.argsort(-coef.abs().to_numpy(), kind="stable")[:_MOST_BARS]]
    for sign, colour, label in ((1, BLUE, "favours treating"), (-1, ORANGE, "against")):
        ax.barh(range(len(coef)), (sign * coef).clip(lower=0) / (coef.abs().max() or 1), color=colour, label=label)
    ax.axvline(path.pruned_below, color=GREY, ls=":", label="pruned below")
    if not coef.any():
        ax.text(0.55, 0.5, "Every coefficient is zero", ha="center", transform=ax.transAxes)
    ax.set_xlim(0, 1.02)
    _name_rows(ax, coef.index)
    _legend_above(ax)
    return ax


def share_curve(table: pd.DataFrame, ax: Any, *, maximize: bool, budget: float | None) -> Any:
    share, value, lower, upper = (table[name] for name in table)
    kind = "Held-out" if "held_out_value" in table else "Apparent"
    xlabel = "; ".join(filter(None, ["Share treated", "band: 95%", table.attrs.get("label")]))
    ax = prepared(ax, xlabel, _value_label(kind, maximize))
    ax.plot(share, value, color=BLUE, label="highest scores first")
    ax.fill_between(share, lower, upper, color=BLUE, alpha=0.15, lw=0)
    ax.plot([0, 1], value.iloc[[0, -1]], color=GREY, ls="--", label="at random")
    if budget:
        ax.axvline(budget, color=ORANGE, label="budget")
    _legend_above(ax)
    return ax


def survival(curves: pd.DataFrame, ax: Any) -> Any:
    ax = prepared(ax, "Time", "Share without an event")
    styles = (BLUE, "-", 2.5), (ORANGE, "--", 1.3), (GREY, ":", 1.5)
    for (name, curve), (colour, dashes, width) in zip(curves.items(), styles, strict=True):
        ax.step(curve.index, curve, where="post", color=colour, ls=dashes, lw=width, label=name)
    _legend_above(ax)
    return ax


def propensities(counts: pd.DataFrame, ax: Any, *, arms: tuple[Any, Any]) -> Any:
    ax = prepared(ax, f"Chance of getting {arm_name(arms[1])}", "Patients")
    bins = counts.index
    for arm, colour in ((1, BLUE), (0, ORANGE)):
        name = literal(f"got {arm_name(arms[arm])}", 30)
        ax.bar(bins.mid, counts[arm], bins.length, color=colour, alpha=0.55, label=name)
    _legend_above(ax)
    return ax


def balance(differences: pd.DataFrame, ax: Any) -> Any:
    size = differences.abs()
    worst = size.iloc[np.argsort(-size.max(axis=1).to_numpy(), kind="stable")[:_MOST_BARS]]
    ax = prepared(ax, "|Standardised mean difference|", "")
    ax.plot(worst["before"], range(len(worst)), "o", mfc="none", color=ORANGE, label="before")
    ax.plot(worst["after"], range(len(worst)), "o", color=BLUE, label="after weighting")
    ax.axvline(0.1, color=GREY, ls=":")
    _name_rows(ax, worst.index)
    _legend_above(ax)
    return ax


def stability(table: pd.DataFrame, ax: Any) -> Any:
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


def convergence(runs: dict[str, Array], ax: Any) -> Any:
    ax = prepared(ax, "d.c. iteration", "Penalised ramp risk")
    for (label, history), colour in zip(runs.items(), (BLUE, ORANGE), strict=False):
        ax.plot(history, marker="o", ms=4, color=colour, label=label)
    ax.xaxis.get_major_locator().set_params(integer=True)
    _legend_above(ax)
    return ax
