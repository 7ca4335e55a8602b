"""A fitted model with the further results that a summary, a report and result.json draw on."""

import platform
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx import __version__
from iitr_cvx.data.labels import plain
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.value import Evaluation, budget_cautions

RESULT_FORMAT, RESULT_VERSION = "iitr_cvx.result", 1
_RESAMPLES = 20


@dataclass
class Analysis:
    model: Any
    held_out: Evaluation | None = None
    stability: pd.DataFrame | None = None
    notes: list[str] = field(default_factory=list)


def analyse(model: Any, *, held_out: bool, stability: bool) -> Analysis:
    """A study too small to be split again still gets its rule, with a note that says what is lacking."""
    analysis = Analysis(model, notes=list(model.notes_))
    try:
        if held_out:
            analysis.held_out = model.held_out_value()
            fit = model._fit
            analysis.notes += budget_cautions(model._held_out().score > 0, fit.study.observed, fit.settings)
    except InputError as error:
        analysis.notes.append(f"There is no held-out value. {error}")
    try:
        analysis.stability = model.stability(_RESAMPLES) if stability else None
    except InputError as error:
        analysis.notes.append(f"There are no stability runs. {error}")
    return analysis


def versions() -> dict[str, str]:
    libraries = (
        "cvxpy",
        "clarabel",
        "ecos",
        "osqp",
        "highspy",
        "numpy",
        "scipy",
        "pandas",
        "scikit-learn",
        "lifelines",
    )
    return {"iitr_cvx": __version__, "python": platform.python_version()} | {name: version(name) for name in libraries}


def settings_of(model: Any) -> dict[str, Any]:
    """As fitted, with the seed that was drawn if none was given."""

    def simple(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [simple(each) for each in value] if len(value) <= 50 else f"{len(value)} values"
        return None if value is None else plain(value)

    settings = dict(vars(model._fit.settings))
    settings["random_state"] = settings.pop("seed")
    return {name: simple(value) for name, value in settings.items() if name not in ("n_jobs", "verbose")}


def as_record(analysis: Analysis) -> dict[str, Any]:
    """The content of result.json, which docs/files.md describes."""
    model, study, log = analysis.model, analysis.model._fit.study, analysis.model.solver_log_
    overlap = {name: value for name, value in vars(model.overlap()).items() if name != "balance"}
    pairs = zip(model.feature_names_out_, model.coef_, strict=True)
    return {
        "format": RESULT_FORMAT,
        "format_version": RESULT_VERSION,
        "n": len(study.observed.first_copies),
        "n_treated": int(study.observed.treated[study.observed.first_copies].sum()),
        "rows_dropped": study.dropped,
        "treated": study.arms.treated,
        "control": study.arms.control,
        "rule": str(model.rule_),
        "selected": model.selected_features_,
        "intercept": model.intercept_,
        "coefficients": {name: float(coef) for name, coef in pairs if coef},
        "lambda": model.lambda_,
        "ate": asdict(model.ate_),
        "apparent": asdict(model.apparent_),
        "held_out": None if analysis.held_out is None else asdict(analysis.held_out),
        "stability": None if analysis.stability is None else analysis.stability.to_dict("index"),
        "overlap": overlap,
        "nuisance": {name: tuned.description for name, tuned in model.nuisance_.items()},
        "solver": vars(log) | {"solvers": dict(log.solvers)},
        "notes": analysis.notes,
        "settings": settings_of(model),
        "versions": versions(),
    }
