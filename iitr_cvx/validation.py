"""Honest values: of the whole learning procedure, and of any fixed rule."""

from dataclasses import replace
from typing import Any

import numpy as np

from iitr_cvx.data.labels import Arms
from iitr_cvx.data.notes import warn_of
from iitr_cvx.errors import InputError
from iitr_cvx.estimator import IITR
from iitr_cvx.evaluation import external, nested
from iitr_cvx.evaluation.value import Evaluation, budget_cautions, evaluate, weight_cautions
from iitr_cvx.procedure import RECORDED_SETTINGS, checked_study
from iitr_cvx.rule import LinearRule
from iitr_cvx.settings import Settings

_PER_ROW = ("treatment", "propensity", "sample_weight", "groups", "event")


def cross_validate_value(
    model: IITR, X: Any, y: Any, *, treatment: Any, cv: Any = 5, versus: Any = None, **per_row: Any
) -> Evaluation:
    """The held-out value of the model's whole procedure, repeated inside each outer fold of ``cv``.

    The estimand is the mean true value of the rules learned in those folds. ``per_row`` are the other arguments of
    `IITR.fit`. ``versus`` is another `IITR`, which is learned in the same folds, or any fixed rule.
    The model is not fitted or changed.
    """
    if not isinstance(model, IITR):
        raise InputError(f"model must be an IITR, not {type(model).__name__}. For a fixed rule use evaluate_rule.")
    settings = model._settings()
    study = checked_study(X, y, settings, treatment=treatment, **per_row)
    warn_of(study.notes)
    splits = nested.outer_splits(study, settings, cv)
    other, seen = None, False
    if isinstance(versus, IITR):
        rival = replace(versus._settings(), treated=study.arms.treated, control=study.arms.control)
        rival_study = checked_study(X, y, rival, treatment=treatment, **per_row)
        if not np.array_equal(rival_study.observed.position, study.observed.position):
            raise InputError("The two models analyse different rows. Give them the same missing_outcome.")
        other = nested.hold_out(rival_study, rival, splits).score > 0
    elif versus is not None:
        other, seen = external.decisions(versus, X, study)
    if seen:
        raise InputError("versus was learned from these rows, so it has an unfair edge. Pass its IITR model instead.")
    held = nested.hold_out(study, settings, splits)
    warn_of(held.cautions(already_given=[]))
    warn_of(weight_cautions(held.scores, study.observed))
    warn_of(budget_cautions(held.score > 0, study.observed, settings, other))
    return evaluate(held.score > 0, held.scores, study.observed, settings, "held-out", other)


def evaluate_rule(rule: Any, X: Any, y: Any, *, treatment: Any, versus: Any = None, **options: Any) -> Evaluation:
    """The AIPW value of any rule on a study, adjusting for every column of X.

    A rule is a `LinearRule`, a fitted model, a function of X, or its decisions (arm labels, or True for treat).
    ``options`` are the per-row arguments of `IITR.fit` and the settings of `IITR` that concern scores. A learned
    rule brings its own labels, direction, cost, budget and horizon.
    """
    return evaluate_fixed_rule(getattr(rule, "rule_", rule), X, y, versus, options | {"treatment": treatment})[0]


def evaluate_fixed_rule(
    rule: Any, X: Any, y: Any, versus: Any, options: dict[str, Any], covariates: Any = None
) -> tuple[Evaluation, Settings, Arms]:
    """``covariates`` is a frame to adjust for in place of X."""
    per_row = {name: options.pop(name) for name in _PER_ROW if name in options}
    recorded: dict[str, Any] = {"cv": 2}  # no λ is chosen, so only the cross-fitting needs rows
    if isinstance(rule, LinearRule):
        recorded |= {name: rule.study[name] for name in RECORDED_SETTINGS if name in rule.study}
        if rule.study or (rule.treated, rule.control) != (1, 0):
            recorded |= {"treated": rule.treated, "control": rule.control}
        if rule.study.get("positive") is not None and np.asarray(y).dtype.kind not in "biuf":
            recorded["positive"] = rule.study["positive"]
        covariates = rule._frame(X) if covariates is None and rule.columns else covariates
        present = set() if covariates is None else {name.casefold() for name in covariates.columns}
        recorded["categorical"] = [name for name in rule.study.get("categorical", []) if name.casefold() in present]
    settings = IITR(**recorded | options)._settings()
    study = checked_study(X, y, settings, frame=covariates, **per_row)
    if (
        isinstance(rule, LinearRule)
        and {"treated", "control"} & options.keys()
        and not external.same_arms(rule, study.arms)
    ):
        rule = replace(rule, treated=study.arms.treated, control=study.arms.control)  # this study's names for them
    return external.evaluate_on(study, settings, X, rule, versus), settings, study.arms
