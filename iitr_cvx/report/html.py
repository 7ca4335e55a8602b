"""One self-contained page: first what a physician needs, then what a statistician checks."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx import rule_text
from iitr_cvx.evaluation.curve import ValueCurve
from iitr_cvx.procedure import Fit, rule_scores
from iitr_cvx.report import plots, text
from iitr_cvx.report.analysis import Analysis, settings_of, versions

_MOST_VARIABLES = 15


def _picture(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure  # not pyplot: no window, and no state shared with the user's plots

    figure = Figure(figsize=(5.4, 3.7), layout="constrained")
    draw(figure.subplots())
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    return base64.b64encode(png.getvalue()).decode()


def _who_gets_what(fit: Fit, model: Any) -> list[list[str]]:
    """The rule's variables among those it sends to each arm."""
    treat, weight = rule_scores(model.rule_, fit.study) > 0, fit.study.observed.weight

    def mean(values: Any, rows: Any, style: str) -> str:
        rows = rows & ~np.isnan(values)
        return f"{np.average(values[rows], weights=weight[rows]):{style}}" if rows.any() else "–"

    rows = [["Share of patients", *(f"{np.average(side, weights=weight):.0%}" for side in (treat, ~treat))]]
    for name, coefficient in model.rule_.coefficients.items():
        column = fit.study.covariates[name]
        if isinstance(column, pd.Categorical):
            shown = {f"{name} is {level!r}": (1.0 * (column == level), ".0%") for level, p in coefficient.items() if p}
        else:
            shown = {f"Mean {name}": (column, ".4g")}
        rows += [[label, mean(v, treat, style), mean(v, ~treat, style)] for label, (v, style) in shown.items()]
    return rows


def _figures(analysis: Analysis, curve: ValueCurve) -> dict[str, list[tuple[str, str]]]:
    model, held_out = analysis.model, analysis.held_out is not None
    settings = model._fit.settings
    worth: dict[str, Any] = {"The value of the best rule with each number of variables.": curve.plot}
    if model.selected_features_:
        caption = "The value of treating each share of patients, highest scores first."
        worth[caption] = partial(plots.plot_share_curve, model, held_out=held_out)
    if settings.horizon is not None:
        caption = "Survival under each policy, weighted for treatment and for censoring."
        worth[caption] = partial(plots.plot_survival, model, held_out=held_out)
    choice: dict[str, Any] = {
        "Cross-validation of the penalty λ.": partial(plots.plot_cv, model),
        "The coefficients as the penalty grows.": partial(plots.plot_path, model),
    }
    if model.selected_features_:
        choice["Relative importance at the chosen λ, before the refit."] = partial(plots.plot_coefficients, model)
    if (table := analysis.stability) is not None:
        caption = (
            f"Selection when all is redone on {table.attrs['resamples']} random halves of the study; "
            f"{table.attrs['constant']:.0%} gave no individualised rule."
        )
        choice[caption] = partial(plots.plot_stability, table)
    overlap = {
        "Where the arms do not overlap, the data cannot compare them.": partial(plots.plot_overlap, model),
        "The least balanced covariates. Below 0.1 is usually taken as balanced.": partial(plots.plot_balance, model),
    }
    solver = (
        {"The d.c. objective never rises.": partial(plots.plot_convergence, model)} if settings.loss == "ramp" else {}
    )
    sections = {"worth": worth, "choice": choice, "overlap": overlap, "solver": solver}
    return {name: [(caption, _picture(draw)) for caption, draw in each.items()] for name, each in sections.items()}


def render(analysis: Analysis) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    model = analysis.model
    fit, rule = model._fit, model.rule_
    curve = model.value_curve(_MOST_VARIABLES, held_out=analysis.held_out is not None)
    environment = Environment(loader=PackageLoader("iitr_cvx", "report"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        analysis=analysis,
        model=model,
        fit=fit,
        words=rule_text,
        text=text,
        rule=rule,
        who=_who_gets_what(fit, model),
        evaluations=[each for each in (analysis.held_out, model.apparent_) if each],
        individualised=analysis.held_out and sum(bool(each.eta[1:].any()) for each in model._held_out().fits),
        curve=curve.table,
        figures=_figures(analysis, curve),
        settings=settings_of(model),
        versions=versions(),
    )
