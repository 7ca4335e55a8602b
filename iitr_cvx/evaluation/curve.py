"""The paper's Algorithm 4: the value of the best rule with k variables, for each k."""

from dataclasses import dataclass, field
from functools import partial
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx._axes import BLUE, ORANGE, prepared
from iitr_cvx._parallel import run_all
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.nested import HeldOut
from iitr_cvx.evaluation.value import aipw_scores, evaluate
from iitr_cvx.procedure import Fit
from iitr_cvx.rule import LinearRule
from iitr_cvx.scores.reward import Scores


def ranking(fit: Fit) -> list[str]:
    """The user's columns by their largest standardised coefficient at the chosen λ, then by entry on the path."""
    size = np.abs([solved.eta[1:] for solved in fit.path])
    entry = np.where(size.any(axis=0), (size > 0).argmax(axis=0), len(size))
    at_entry = size[entry.clip(max=len(size) - 1), np.arange(size.shape[1])]
    not_anchor = np.arange(size.shape[1]) != fit.plan.anchor
    chosen = size[fit.choice.chosen]
    order = np.lexsort((-np.abs(fit.association), -at_entry, entry, -chosen, not_anchor))
    return list(dict.fromkeys(fit.columns.sources[j] for j in order))


def _rules(fit: Fit, most: int) -> Array:
    """η for k = 0 to ``most``."""
    fitter, deployed = fit.fitter(), fit.as_deployed(fit.study)
    ranked = ranking(fit)[:most]
    rules = [fitter.constant()]
    for k in range(1, len(ranked) + 1):
        rules.append(fitter.as_rule(fitter.refit(np.isin(fit.columns.sources, ranked[:k])).eta, deployed))
    return np.array(rules + rules[-1:] * (most - len(ranked)))  # a fold may lack a rare category


def _decisions(fit: Fit, rules: Array, study: Study) -> Array:
    Z = fit.as_deployed(study)
    return np.array([eta[0] + Z @ eta[1:] > 0 for eta in rules])


@dataclass(frozen=True)
class ValueCurve:
    """``table`` has a row for each k: the variable added, and the value and gain with their 95% limits.

    Columns that start with ``apparent`` are the paper's Table 1. Those that start with ``held_out`` value the
    procedure "rank, keep k, refit", redone in each outer fold. The helpers use the held-out curve if there is one.
    """

    table: pd.DataFrame
    _fit: Fit = field(repr=False)
    _rules: Array = field(repr=False)

    def rule(self, k: int) -> LinearRule:
        if not isinstance(k, Integral) or not 0 <= k < len(self._rules):
            raise InputError(f"k must be a whole number from 0 to {len(self._rules) - 1}, not {k!r}.")
        return self._fit.rule(self._rules[k])

    def _column(self, name: str, apparent: bool) -> Array:
        kind = "apparent" if apparent or "held_out_value" not in self.table else "held_out"
        return self.table[f"{kind}_{name}"].to_numpy()

    def k_where_flat(self, share: float = 0.95, *, apparent: bool = False) -> int:
        """The first k that has this share of the curve's whole rise from k = 0."""
        if not 0 < share <= 1:
            raise InputError(f"share must be above 0 and at most 1, not {share!r}.")
        reward = self._fit.settings.direction * self._column("value", apparent)
        return int(np.argmax(reward - reward[0] >= share * (reward.max() - reward[0])))

    def k_reaching(self, threshold: float, *, apparent: bool = False) -> int | None:
        """The first k whose value is at least as good as the threshold, if any is."""
        return _first(self._fit.settings.direction * (self._column("value", apparent) - threshold) >= 0)

    def k_significant(self, *, apparent: bool = False) -> int | None:
        """The first k whose 95% interval for the gain lies above 0. It is not corrected for trying many k."""
        return _first(self._column("gain_lower", apparent) > 0)

    def plot(self, ax: Any = None) -> Any:
        return draw_curve(self.table, self._fit.settings.maximize, ax)


def draw_curve(table: pd.DataFrame, maximize: bool, ax: Any) -> Any:
    better = "higher" if maximize else "lower"
    ax = prepared(ax, "Variables in the rule", f"Value ({better} is better)")
    k = table["k"]
    for kind, colour, style in (("apparent", ORANGE, "--"), ("held_out", BLUE, "-")):
        if f"{kind}_value" in table:
            label = f"{kind.replace('_', '-')}, with 95% band"
            ax.plot(k, table[f"{kind}_value"], style, marker=".", color=colour, label=label)
            ax.fill_between(k, table[f"{kind}_lower"], table[f"{kind}_upper"], color=colour, alpha=0.12, lw=0)
    ax.xaxis.get_major_locator().set_params(integer=True)
    ax.legend(frameon=False)
    return ax


def _first(reached: Array) -> int | None:
    return int(np.argmax(reached)) if reached.any() else None


def _columns(fit: Fit, decisions: Array, scores: Scores, kind: str) -> pd.DataFrame:
    rows = []
    for treat in decisions:
        result = evaluate(treat, scores, fit.study.observed, fit.settings, kind)
        value, gain = result.value, result.gain
        rows.append([value.estimate, value.se, *value.ci, gain.estimate, *gain.ci, result.share_treated.estimate])
    names = ["value", "se", "lower", "upper", "gain", "gain_lower", "gain_upper", "share_treated"]
    return pd.DataFrame(rows, columns=names).add_prefix(f"{kind}_")


def value_curve(fit: Fit, held: HeldOut | None, max_k: int) -> ValueCurve:
    ranked = ranking(fit)[:max_k]
    jobs = [partial(_rules, each, len(ranked)) for each in [fit, *(held.fits if held else [])]]
    rules, *by_fold = run_all(jobs, fit.settings.n_jobs, fit.settings.progress("value curve"))
    parts = [
        pd.DataFrame({"k": range(len(rules)), "variable": ["(none)", *ranked]}),
        _columns(fit, _decisions(fit, rules, fit.study), aipw_scores(fit), "apparent"),
    ]
    if held:
        decisions = np.empty((len(rules), len(fit.study.observed)), dtype=bool)
        for fold_fit, fold_rules, (_, test) in zip(held.fits, by_fold, held.splits, strict=True):
            decisions[:, test] = _decisions(fold_fit, fold_rules, fit.study.take(test))
        parts.append(_columns(fit, decisions, held.scores, "held_out"))
    return ValueCurve(pd.concat(parts, axis=1), fit, rules)
