"""The scikit-learn estimator."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Integral
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.exceptions import ConvergenceWarning
from sklearn.utils.validation import check_is_fitted

from iitr_cvx._arrays import Array
from iitr_cvx._files import write_all
from iitr_cvx._parallel import one_thread
from iitr_cvx.convex.verify import compare_solvers
from iitr_cvx.data.frames import find_column
from iitr_cvx.data.notes import warn, warn_of
from iitr_cvx.errors import InputError, counted
from iitr_cvx.evaluation import external, nested, profiles, value
from iitr_cvx.evaluation.curve import ValueCurve, value_curve
from iitr_cvx.evaluation.overlap import Overlap, overlap
from iitr_cvx.evaluation.stability import stability
from iitr_cvx.procedure import checked_study, learn, rule_scores
from iitr_cvx.report.analysis import analyse
from iitr_cvx.report.html import render
from iitr_cvx.report.text import summarise
from iitr_cvx.rule import LinearRule
from iitr_cvx.scores.reward import Scores, reward_scores
from iitr_cvx.settings import Settings, check_settings


class IITR(BaseEstimator):
    """Learn who should get which of two treatments, as a short linear rule.

    Parameters
    ----------
    loss : "ramp" or "hinge"
        The smoothed ramp (d.c. algorithm) or the weighted SVM.
    penalty, gamma : "adaptive", "lasso" or "none"; float
        The adaptive penalty is λ Σ |η| / |η_int|^gamma.
    anchor : column or None
        A column whose standardised coefficient is held at ±1.
    ridge : "auto" or float
        κ in κ mean|τ| ‖η‖². "auto" is 0 for the hinge; for the ramp, 0.5 / √n or less as the noise is less.
    contrast : "aipw", "ipw" or "or"
        How ``scores_`` are made. The value of a rule is always estimated by AIPW.
    outcome_model, propensity_model : "auto", "glm", "superlearner" or a scikit-learn estimator
        The propensity may also be a known number.
    cross_fit : int or splitter
        0 fits the nuisance models to each training set without cross-fitting.
    clip : float
        Propensities are kept within [clip, 1 - clip].
    stabilize : bool
        While learning, cap wild residuals, and use a lasso pilot when there are under 4 rows a column.
    lambdas : int or list
        A count, for a grid from the data, or values in the units of the paper's objective.
    accelerate : bool
        Start each λ's d.c. run from the last λ's answer rather than the pilot, and lengthen steps that pay.
    cv, select : int or splitter; "paired_1se", "1se" or "min"
        How λ is chosen.
    prune, refit : float; bool
        Drop standardised coefficients below this share of the largest; then fit the rest without a penalty.
    exclude, categorical : columns
        Columns that adjust for confounding but may not enter the rule; coded numbers to treat as categories.
    impute : "median" or "chained"
        For missing numeric covariates.
    treated, control, positive : labels
        The two arms compared, and the outcome's label that counts as 1.
    maximize : bool
        Whether a higher outcome is better.
    cost, budget : float; share or None
        The benefit, in the outcome's units, that treating must exceed; the largest share to treat.
    horizon, survival : time or None; "rmst" or "probability"
        For censored times: restricted mean survival up to the horizon, or survival beyond it.
    missing_outcome : "drop", "weight" or "error"
    weights : "auto", "sampling" or "counts"
        What ``sample_weight`` means. "auto" warns where whole numbers could be either.
    solver : "auto", a CVXPY solver's name, or a function of a `iitr_cvx.convex.Statement`
    n_jobs, random_state, verbose : as in scikit-learn

    Attributes
    ----------
    rule_, intercept_, coef_, feature_names_out_, selected_features_
        The rule, in the user's units.
    lambda_, lambda_min_, lambda_1se_, cv_results_, path_
        The choice of λ. ``path_`` holds standardised coefficients, a row for each λ.
    scores_, ate_, apparent_
        The reward scores, the average effect, and the rule's in-sample value.
    rows_used_, notes_, nuisance_, solver_log_
        The positions of the analysed rows; what was done to the data; the nuisance models; the solvers' evidence.

    A fitted model, and so its pickle, holds the study's rows. ``rule_`` holds none.
    """

    __metadata_request__fit = {"treatment": True, "propensity": True, "event": True, "groups": True}
    __metadata_request__score = {"treatment": True, "propensity": True, "event": True, "groups": True}

    def __init__(
        self,
        *,
        loss: str = "ramp",
        penalty: str = "adaptive",
        gamma: float = 1.0,
        anchor: Any = None,
        ridge: float | str = "auto",
        contrast: str = "aipw",
        outcome_model: Any = "auto",
        propensity_model: Any = "auto",
        cross_fit: Any = 5,
        clip: float = 0.01,
        stabilize: bool = True,
        lambdas: Any = 30,
        accelerate: bool = True,
        cv: Any = 5,
        select: str = "paired_1se",
        prune: float = 0.1,
        refit: bool = True,
        exclude: Any = None,
        categorical: Any = None,
        impute: str = "median",
        treated: Any = None,
        control: Any = None,
        positive: Any = None,
        maximize: bool = True,
        cost: float = 0.0,
        budget: float | None = None,
        horizon: float | None = None,
        survival: str = "rmst",
        missing_outcome: str = "drop",
        weights: str = "auto",
        solver: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        self.loss = loss
        self.penalty = penalty
        self.gamma = gamma
        self.anchor = anchor
        self.ridge = ridge
        self.contrast = contrast
        self.outcome_model = outcome_model
        self.propensity_model = propensity_model
        self.cross_fit = cross_fit
        self.clip = clip
        self.stabilize = stabilize
        self.lambdas = lambdas
        self.accelerate = accelerate
        self.cv = cv
        self.select = select
        self.prune = prune
        self.refit = refit
        self.exclude = exclude
        self.categorical = categorical
        self.impute = impute
        self.treated = treated
        self.control = control
        self.positive = positive
        self.maximize = maximize
        self.cost = cost
        self.budget = budget
        self.horizon = horizon
        self.survival = survival
        self.missing_outcome = missing_outcome
        self.weights = weights
        self.solver = solver
        self.n_jobs = n_jobs
        self.random_state = random_state
        self.verbose = verbose

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """The settings of the paper's simulation."""
        settings: dict[str, Any] = {
            "ridge": 0,
            "outcome_model": "glm",
            "propensity_model": "glm",
            "cross_fit": 0,
            "stabilize": False,
            "lambdas": tuple(np.geomspace(1e-4, 10, 20).tolist()),
            "accelerate": False,
            "select": "min",
            "prune": 0.01,
        }
        return cls(**settings | overrides)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = tags.input_tags.string = tags.input_tags.categorical = True
        tags.target_tags.required = True
        return tags

    def _settings(self) -> Settings:
        return check_settings({name: getattr(self, name) for name in IITR._get_param_names()})

    def fit(
        self,
        X: Any,
        y: Any,
        *,
        treatment: Any,
        propensity: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        event: Any = None,
    ) -> Self:
        """Every argument has one value for each row of X. With ``event``, y is the follow-up time."""
        settings = self._settings()
        per_row = {"propensity": propensity, "sample_weight": sample_weight, "groups": groups, "event": event}
        with one_thread():
            study = checked_study(X, y, settings, treatment=treatment, **per_row)
            warn_of(study.notes)
            fit = learn(study, settings)
        warn_of(fit.nuisances.notes)
        if fit.log.unconverged:
            warn(f"{counted(fit.log.unconverged, 'd.c. run')} stopped unconverged. A ridge helps.", ConvergenceWarning)
        if fit.log.fallbacks and settings.solver != "auto":
            warn(
                f"In {fit.log.fallbacks} of {fit.log.solves} solves the answer failed its certificate, "
                "and another solver took over.",
                ConvergenceWarning,
            )

        self._fit = fit
        self._held: nested.HeldOut | None = None
        self.rule_ = fit.rule()
        self.intercept_, self.coef_ = fit.columns.in_user_units(fit.eta)
        self.feature_names_out_ = np.array(fit.encoder.names, dtype=object)
        self.selected_features_ = list(self.rule_.coefficients)
        self.n_features_in_ = len(study.columns)
        self.__dict__.pop("feature_names_in_", None)
        if study.named:
            self.feature_names_in_ = np.array(study.columns, dtype=object)
        lambdas = fit.choice.table["lambda"]
        self.path_ = pd.DataFrame([solved.eta[1:] for solved in fit.path], pd.Index(lambdas), fit.columns.names)
        self.cv_results_ = fit.choice.table.copy()
        self.cv_results_.insert(
            1, "n_selected", [len(set(np.compress(row, fit.columns.sources))) for row in self.path_.to_numpy() != 0]
        )
        chosen = lambdas[[fit.choice.chosen, fit.choice.minimum, fit.choice.one_se]]
        self.lambda_, self.lambda_min_, self.lambda_1se_ = chosen.tolist()
        scores = reward_scores(fit.nuisances, study.observed, settings, settings.contrast)
        self.scores_ = Scores(*map(study.observed.by_table_row, (scores.control, scores.treated, scores.propensity)))
        self.ate_ = value.average_effect(fit)
        treat = rule_scores(self.rule_, study) > 0
        self.apparent_ = value.evaluate(treat, value.aipw_scores(fit), study.observed, settings, "apparent")
        self.rows_used_ = study.observed.position[study.observed.first_copies]
        doubts = value.weight_cautions(value.aipw_scores(fit), study.observed)
        warn_of(doubts)
        self.notes_ = [str(note) for note in fit.notes + doubts]
        self.nuisance_ = fit.nuisances.models
        self.solver_log_ = fit.log
        return self

    def decision_function(self, X: Any) -> Array:
        """Each row's score. Above 0 means treat."""
        check_is_fitted(self)
        return self.rule_.decision_function(X)

    def predict(self, X: Any) -> Array:
        """The label of the treatment that each row should get."""
        check_is_fitted(self)
        return self.rule_.predict(X)

    def evaluate(self, X: Any, y: Any, *, treatment: Any, versus: Any = None, **per_row: Any) -> value.Evaluation:
        """The rule's value on new data, to which the nuisance models are fitted afresh.

        ``per_row`` are the other arguments of `fit`. ``versus`` is a second rule: a `LinearRule`, a fitted model,
        a function of X, or its decisions.
        """
        check_is_fitted(self)
        trained = self._fit.study
        settings = replace(
            self._fit.settings,
            treated=trained.arms.treated,
            control=trained.arms.control,
            categorical=[name for name in self.rule_.study["categorical"] if name in trained.covariates],
            cv=2,
            cross_fit=self._fit.settings.cross_fit if isinstance(self._fit.settings.cross_fit, Integral) else 5,
        )
        frame = self.rule_._frame(X)
        needed = [find_column(name, list(frame.columns), "which the model adjusts for") for name in trained.covariates]
        covariates = frame[needed].set_axis(list(trained.covariates), axis=1)
        study = checked_study(X, y, settings, treatment=treatment, frame=covariates, **per_row)
        return external.evaluate_on(replace(study, named=trained.named), settings, X, self.rule_, versus)

    def score(
        self,
        X: Any,
        y: Any,
        *,
        treatment: Any,
        propensity: Any = None,
        sample_weight: Any = None,
        groups: Any = None,
        event: Any = None,
    ) -> float:
        """The rule's estimated value, negated if ``maximize`` is False so that higher is better."""
        per_row = {"propensity": propensity, "sample_weight": sample_weight, "groups": groups, "event": event}
        return self.evaluate(X, y, treatment=treatment, **per_row).value.estimate * self._fit.settings.direction

    def _held_out(self) -> nested.HeldOut:
        check_is_fitted(self)
        if self._held is None:
            study, settings = self._fit.study, self._fit.settings
            self._held = nested.hold_out(study, settings, nested.outer_splits(study, settings, 5))
        return self._held

    def held_out_value(self) -> value.Evaluation:
        """`cross_validate_value` on the fitted study. Its five outer fits are kept for the curves and the report."""
        held, observed, settings = self._held_out(), self._fit.study.observed, self._fit.settings
        warn_of(held.cautions(self.notes_) + value.budget_cautions(held.score > 0, observed, settings))
        return value.evaluate(held.score > 0, held.scores, observed, settings, "held-out")

    def value_curve(self, max_k: int = 100, *, held_out: bool = True) -> ValueCurve:
        """The paper's Algorithm 4, for rules of 0 to ``max_k`` variables."""
        check_is_fitted(self)
        if not isinstance(max_k, Integral) or max_k < 1:
            raise InputError(f"max_k must be a whole number, 1 or more, not {max_k!r}.")
        return value_curve(self._fit, self._held_out() if held_out else None, max_k)

    def share_curve(self, *, held_out: bool = True) -> pd.DataFrame:
        """The value of treating each share of patients, in order of the rule's score."""
        check_is_fitted(self)
        return profiles.share_curve(self._fit, self._held_out() if held_out else None)

    def survival_curves(self, *, held_out: bool = True) -> pd.DataFrame:
        """Weighted survival up to the horizon under the rule and under each constant rule."""
        check_is_fitted(self)
        return profiles.survival_curves(self._fit, self._held_out() if held_out else None)

    def stability(self, resamples: int = 50, share: float = 0.5) -> pd.DataFrame:
        """How often each variable is selected, and with which sign, when all is redone on a share of the rows."""
        check_is_fitted(self)
        return stability(self._fit, resamples, share)

    def overlap(self) -> Overlap:
        """The propensity range, rows clipped, effective sample sizes and covariate balance."""
        check_is_fitted(self)
        return overlap(self._fit)

    def rule_at(self, lam: float) -> LinearRule:
        """The pruned and refitted rule at a λ of the grid, such as ``lambda_1se_``."""
        check_is_fitted(self)
        matches = np.flatnonzero(np.isclose(self.path_.index, lam, rtol=1e-6, atol=0))
        if len(matches) == 0:
            raise InputError(f"λ = {lam!r} is not on the grid. Choose one of cv_results_['lambda'].")
        fit = self._fit
        with one_thread():
            fitter = fit.fitter()
            return fit.rule(
                fitter.as_rule(fitter.prune_and_refit(fit.path[matches[0]]).eta, fit.as_deployed(fit.study))
            )

    def verify(self, solver: Any = "CLARABEL") -> pd.DataFrame:
        """Solve the fit's last convex problem again with a solver, or a list of them, beside the fit's own answer."""
        check_is_fitted(self)
        fitter, final = self._fit.fitter(), self._fit.final

        def fitted(_: Any) -> Array:
            return final.answer

        others = solver if isinstance(solver, Sequence) and not isinstance(solver, str) else [solver]
        around = {} if final.around is None else {"around": final.around}
        return compare_solvers(fitter.problem, [fitted, *others], penalty=final.penalty, **around)

    def summary(self, *, held_out: bool = False) -> str:
        """The rule, its value and the data notes as text. The held-out value takes five more fits."""
        check_is_fitted(self)
        return summarise(analyse(self, held_out=held_out, stability=False))

    def report(self, path: str | PathLike[str], *, quick: bool = False) -> None:
        """Write one self-contained HTML page. ``quick`` skips the held-out value and the stability runs."""
        check_is_fitted(self)
        write_all({Path(path): render(analyse(self, held_out=not quick, stability=not quick))})
