"""One self-contained page: first what a physician needs, then what a statistician checks."""

import base64
import io
from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from iitr_cvx.evaluation.analysis import Analysis, Curves
from iitr_cvx.evaluation.curve import draw_curve
from iitr_cvx.report import drawing, text
from iitr_cvx.rules import words

Drawings = dict[str, Callable[[Any], Any]]  # by caption


def _picture(draw: Callable[[Any], Any]) -> str:
    from matplotlib.figure import Figure  # not pyplot: no window, and no state shared with the user's plots

    figure = Figure(figsize=(5.4, 3.7), layout="constrained")
    draw(figure.subplots())
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=140)
    return base64.b64encode(png.getvalue()).decode()


def _who_gets_what(analysis: Analysis, curves: Curves) -> list[list[str]]:
    share = analysis.apparent.share_treated.estimate
    rows = [["Share of patients", f"{share:.0%}", f"{1 - share:.0%}"]]
    for column, level, *means in curves.who_is_treated.itertuples(index=False):
        label, style = (f"Mean {column}", ".4g") if level is None else (f"{column} is {level!r}", ".0%")
        rows.append([label, *("–" if pd.isna(mean) else f"{mean:{style}}" for mean in means)])
    return rows


def _worth(analysis: Analysis, curves: Curves) -> Drawings:
    maximize, budget = analysis.settings["maximize"], analysis.settings["budget"]
    drawings: Drawings = {}
    drawings["The value of the best rule with each number of variables."] = partial(draw_curve, curves.value, maximize)
    if curves.share is not None:
        caption = "The value of treating each share of patients, highest scores first."
        drawings[caption] = partial(drawing.share_curve, curves.share, maximize=maximize, budget=budget)
    if curves.survival is not None:
        caption = "Survival under each policy, weighted for treatment and for censoring."
        drawings[caption] = partial(drawing.survival, curves.survival)
    return drawings


def _choice(analysis: Analysis) -> Drawings:
    drawings: Drawings = {}
    if path := analysis.record.path:
        maximize = analysis.settings["maximize"]
        drawings["Cross-validation of the penalty λ."] = partial(drawing.cross_validation, path, maximize=maximize)
        drawings["The coefficients as the penalty grows."] = partial(drawing.coefficient_path, path)
        if analysis.rule.summands:
            drawings["Relative importance at the chosen λ, before the refit."] = partial(drawing.coefficients, path)
    if (table := analysis.stability) is not None:
        caption = (
            f"Selection when all is redone on {table.attrs['resamples']} random halves of the study; "
            f"{table.attrs['constant']:.0%} gave no individualised rule."
        )
        drawings[caption] = partial(drawing.stability, table)
    return drawings


def _overlap(analysis: Analysis, curves: Curves) -> Drawings:
    if analysis.overlap is None:
        return {}
    arms = analysis.rule.control, analysis.rule.treated
    propensities = partial(drawing.propensities, curves.propensities, arms=arms)
    balance = partial(drawing.balance, analysis.overlap.balance)
    return {
        "Where the arms do not overlap, the data cannot compare them.": propensities,
        "The least balanced covariates. Below 0.1 is usually taken as balanced.": balance,
    }


def _solver(analysis: Analysis) -> Drawings:
    path = analysis.record.path
    if path is None or not path.histories:
        return {}
    return {"The d.c. objective never rises.": partial(drawing.convergence, path.histories)}


def render(analysis: Analysis) -> str:
    from jinja2 import Environment, PackageLoader, StrictUndefined

    curves = analysis.curves
    assert curves is not None
    sections = {
        "worth": _worth(analysis, curves),
        "choice": _choice(analysis),
        "overlap": _overlap(analysis, curves),
        "solver": _solver(analysis),
    }
    environment = Environment(loader=PackageLoader("iitr_cvx", "report"), autoescape=True, undefined=StrictUndefined)
    return environment.get_template("report.html").render(
        analysis=analysis,
        rule=analysis.rule,
        settings=analysis.settings,
        words=words,
        text=text,
        who=_who_gets_what(analysis, curves),
        evaluations=[each for each in (analysis.held_out, analysis.apparent) if each],
        curve=curves.value,
        figures={
            name: [(caption, _picture(draw)) for caption, draw in each.items()] for name, each in sections.items()
        },
    )
