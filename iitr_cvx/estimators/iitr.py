"""The estimator for a treatment and its control."""

from collections.abc import Mapping, Sequence
from typing import Any, Self

import pandas as pd

from iitr_cvx.errors import InputError
from iitr_cvx.estimators.arguments import PAPER, settings_of
from iitr_cvx.estimators.base import RuleEstimator, results_of
from iitr_cvx.estimators.presets import classic
from iitr_cvx.inference.results import Results
from iitr_cvx.inference.values.comparison import Comparison, compare
from iitr_cvx.inference.views import TreatmentEvaluation, TreatmentOverlap, as_treated_and_control
from iitr_cvx.learners.classification.result import ClassifierFit
from iitr_cvx.pipeline.procedure import Procedure
from iitr_cvx.pipeline.provenance import with_provenance
from iitr_cvx.rules.rule import Rule
from iitr_cvx.scores.rewards import Scores
from iitr_cvx.settings import DECLARED, with_parameters
from iitr_cvx.utils.parallel import one_thread


class IITR(RuleEstimator[TreatmentEvaluation]):
    """Learn who should get which of two treatments, as a short linear rule, a scorecard or a point score.

    Parameters
    ----------
    {parameters}

    Attributes
    ----------
    rule_, intercept_, coef_, feature_names_out_, selected_features_
        The rule, in the user's units. ``coef_`` is by encoded column and then by condition, and has exact zeros.
    lambda_, lambda_min_, lambda_1se_, cv_results_, path_
        The choice of λ, which for a constant rule is the grid's largest. The two frames have a row for each λ, largest
        first, and ``path_`` holds standardised coefficients. A point score has no λ, so these are None,
        except that ``cv_results_`` has a row for each length.
    points_gap_
        For a point score, the most by which other points could raise the estimated value: 0 if it is proved optimal.
    scores_, ate_, apparent_
        The `Scores` of the analysed rows; the effect of treated less control; the rule's in-sample `Evaluation`.
    rows_used_, notes_, nuisance_, solver_log_
        The positions of the analysed rows; what was done to the data; each nuisance model's ``description``, and for a
        Super Learner its ``members``' weights and risks; the `SolverLog`.

    Notes
    -----
    A fitted model, and so its pickle, holds the study's rows. ``rule_`` holds none.

    Examples
    --------
    The examples of the methods use these two names.

    >>> from iitr_cvx.datasets import simulate
    >>> data = simulate("paper", n=600, p=8, random_state=0)
    >>> model = IITR(random_state=0).fit(data.X, data.y, treatment=data.treatment)
    >>> model.selected_features_
    ['x1', 'x2']
    """

    def __init__(
        self,
        *,
        form: str = "linear",
        basis: Any = None,
        max_terms: int = 8,
        max_points: int = 5,
        time_limit: float = 10.0,
        loss: Any = "ramp",
        risk: Any = None,
        penalty: Any = "adaptive",
        l1_ratio: float = 0.5,
        concavity: float | None = None,
        constraints: Any = None,
        signs: Any = None,
        include: Any = None,
        max_variables: int | None = None,
        gamma: float = 1.0,
        anchor: Any = None,
        ridge: float | str = "auto",
        contrast: str = "aipw",
        outcome_model: Any = "auto",
        propensity_model: Any = "auto",
        cross_fit: Any = 5,
        repeats: int | str = "auto",
        trim: float | str | None = None,
        clip: float = 0.01,
        stabilize: Any = True,
        lambdas: Any = 30,
        accelerate: bool = True,
        cv: Any = 5,
        select: str = "auto",
        prune: float | str = "auto",
        refit: bool = True,
        exclude: Any = None,
        use_missing: bool = False,
        categorical: Any = None,
        ordered: Any = None,
        auxiliary: Any = None,
        impute: str = "median",
        treated: Any = None,
        control: Any = None,
        positive: Any = None,
        utilities: Any = None,
        maximize: bool = True,
        cost: float = 0.0,
        budget: Any = None,
        max_harm: Any = None,
        max_gap: Any = None,
        horizon: float | None = None,
        survival: str = "rmst",
        cause: Any = None,
        missing_outcome: str = "drop",
        weights: str = "auto",
        within_clusters: bool | str = "auto",
        solver: Any = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        arguments = locals()
        for name in DECLARED:  # each is declared, with its check and its help, in `iitr_cvx.settings.groups`
            setattr(self, name, arguments[name])

    @classmethod
    def paper(cls, **overrides: Any) -> Self:
        """Make an estimator with the settings of the paper's simulation.

        Those are GLM nuisance models without cross-fitting, 20 values of λ from 1e-4 to 10, ``select="min"`` and
        ``prune=0.01``; and no ridge, repeats, acceleration or other addition.

        Parameters
        ----------
        **overrides
            Any arguments of `IITR`.

        Returns
        -------
        IITR

        Examples
        --------
        >>> IITR.paper(loss="hinge").select
        'min'
        """
        return cls(**PAPER | overrides)

    @classmethod
    def owl(cls, kernel: str = "linear", **overrides: Any) -> Self:
        """Make an estimator for outcome-weighted learning: an SVM of the arm, weighted by the outcome.

        Parameters
        ----------
        kernel : "linear", "rbf" or "poly"
        **overrides
            Any arguments of `IITR`.

        Returns
        -------
        IITR

        References
        ----------
        Zhao, Zeng, Rush and Kosorok (2012). Estimating individualized treatment rules using outcome weighted learning.
        Journal of the American Statistical Association 107.

        Examples
        --------
        >>> IITR.owl().loss, IITR.owl().penalty
        ('hinge', 'ridge')
        """
        return cls(**classic("owl", kernel) | overrides)

    @classmethod
    def rwl(cls, kernel: str = "linear", **overrides: Any) -> Self:
        """Make an estimator for residual weighted learning: the smoothed ramp, weighted by a residual.

        Parameters
        ----------
        kernel : "linear", "rbf" or "poly"
        **overrides
            Any arguments of `IITR`.

        Returns
        -------
        IITR

        References
        ----------
        Zhou, Mayer-Hamblett, Khan and Kosorok (2017). Residual weighted learning for estimating individualized
        treatment rules. Journal of the American Statistical Association 112.

        Examples
        --------
        >>> IITR.rwl().penalty, IITR.rwl(kernel="rbf").penalty
        ('elastic_net', 'ridge')
        """
        return cls(**classic("rwl", kernel) | overrides)

    @classmethod
    def aol(cls, kernel: str = "linear", **overrides: Any) -> Self:
        """Make an estimator for augmented outcome-weighted learning: an SVM weighted by the size of a residual.

        Parameters
        ----------
        kernel : "linear", "rbf" or "poly"
        **overrides
            Any arguments of `IITR`.

        Returns
        -------
        IITR

        References
        ----------
        Liu, Wang, Kosorok, Zhao and Zeng (2018). Augmented outcome-weighted learning for estimating optimal dynamic
        treatment regimens. Statistics in Medicine 37.

        Examples
        --------
        >>> IITR.aol(kernel="rbf").basis.n_components
        100
        """
        return cls(**classic("aol", kernel) | overrides)

    def _procedure(self) -> Procedure:
        return procedure_of(self)

    def _shown(self, result: Any) -> Any:
        return as_treated_and_control(result)

    def _keep(self, results: Results) -> None:
        fit, record, rows = results.fit, results.fit.learned.record, results.fit.study.observed
        self.intercept_ = self.rule_.intercept
        self.coef_ = record.coefficients.to_numpy(copy=True)
        self.feature_names_out_ = record.coefficients.index.to_numpy(dtype=object)
        self.path_: Any = record.path and record.path.coefficients.copy()
        self.lambda_min_: Any = record.path and record.path.minimum
        self.lambda_1se_: Any = record.path and record.path.one_se
        self.points_gap_ = None if record.lengths is None else record.lengths.gap
        scores = fit.scoring.scores()
        self.scores_ = Scores(rows.by_table_row(scores.matrix).copy(), rows.by_table_row(scores.propensity).copy())
        self.ate_ = results.ate

    def compare(
        self,
        others: Mapping[str, Any] | None = None,
        *,
        forms: Sequence[str] = ("linear", "scorecard", "points"),
        by_size: bool = True,
    ) -> Comparison:
        """Value the forms of rule, and any other learners, on the outer folds of `held_out_value`.

        Parameters
        ----------
        others : dict, optional
            By name, another `IITR`, whose way of learning a rule is applied to this model's rewards;
            a scikit-learn regressor, which learns the contrast; a classifier, which learns its sign; or a function.
            That takes the training rows' ``X`` and any of ``y``, ``treatment``, ``event``, ``rewards``,
            ``sample_weight`` and ``groups``, and returns a function of X, or an object with ``predict``. A result
            above 0 means treat. X is encoded as numbers.
        forms : sequence of str
            Each is learned with this model's other settings. A model with a ``basis`` comes before them, as "basis".
        by_size : bool
            Whether to add each form's value with 0 to 8 variables.

        Returns
        -------
        Comparison

        Examples
        --------
        >>> from sklearn.tree import DecisionTreeRegressor
        >>> found = model.compare({"tree": DecisionTreeRegressor(max_depth=2)}, forms=["linear"], by_size=False)
        >>> found.table["terms"].to_dict()
        {'linear': 2.0, 'tree': 3.0}
        """
        results, forms = results_of(self), [forms] if isinstance(forms, str) else forms
        if isinstance(others, Mapping):
            others = {name: procedure_of(each) if isinstance(each, IITR) else each for name, each in others.items()}
        return compare(results.fit, results.outer_splits(), forms, {} if others is None else others, by_size=by_size)

    def share_curve(self, *, held_out: bool = True) -> pd.DataFrame:
        """Value treating each share of patients, in order of the rule's score.

        Parameters
        ----------
        held_out : bool
            Whether each patient is scored by a rule learned without them.

        Returns
        -------
        DataFrame
            A row for each share from 0 to 1, with the value and its 95% limits.

        Examples
        --------
        >>> list(model.share_curve())
        ['share', 'held_out_value', 'held_out_lower', 'held_out_upper']
        """
        return self._tested(held_out).share_curve(held_out=held_out)

    def survival_curves(self, *, held_out: bool = True) -> pd.DataFrame:
        """Estimate survival up to the horizon under the rule and under each constant rule.

        Parameters
        ----------
        held_out : bool
            Whether each patient is advised by a rule learned without them.

        Returns
        -------
        DataFrame
            A row for each time, and a column for each policy.

        Examples
        --------
        >>> times = simulate("censored", n=400, p=8, random_state=0)
        >>> survival_model = IITR(horizon=1, random_state=0)
        >>> _ = survival_model.fit(times.X, times.y, treatment=times.treatment, event=times.event)
        >>> list(survival_model.survival_curves(held_out=False))
        ['rule (apparent)', 'treat all', 'treat none']
        """
        curves = self._tested(held_out).survival_curves(held_out=held_out)
        return curves.iloc[:, [0, 2, 1]].rename(columns={1: "treat all", 0: "treat none"})

    def overlap(self) -> TreatmentOverlap:
        """Check whether the two arms hold comparable patients.

        Returns
        -------
        TreatmentOverlap
            The range of the propensities, the rows clipped, the effective sample sizes, and each covariate's balance.

        Examples
        --------
        >>> model.overlap().clipped
        0
        """
        return self._shown(results_of(self).overlap)

    def rule_at(self, lam: float) -> Rule:
        """Give the pruned and refitted rule at another λ.

        Parameters
        ----------
        lam : float
            A value of the grid, such as ``lambda_1se_``.

        Returns
        -------
        a rule, like ``rule_``

        Examples
        --------
        >>> model.rule_at(model.cv_results_["lambda"].max()).coefficients
        {}
        """
        fit = results_of(self).fit
        if not isinstance(fit.learned, ClassifierFit):
            raise InputError("A point score has no λ. For one of another length, set max_terms or use value_curve().")
        with one_thread():
            return with_provenance(fit, fit.learned.rule_at(lam))

    def verify(self, solver: Any = "CLARABEL") -> pd.DataFrame:
        """Solve the fit's last convex problem again, beside the fit's own answer.

        Parameters
        ----------
        solver : a CVXPY solver's name, a function of a `Statement`, or a list of them

        Returns
        -------
        DataFrame
            As from `iitr_cvx.convex.compare_solvers`.

        Examples
        --------
        >>> model.verify("ECOS")["status"].tolist()
        ['optimal', 'optimal']
        """
        learned = results_of(self).fit.learned
        if not isinstance(learned, ClassifierFit):
            raise InputError("A point score comes from no convex problem. HiGHS's own proof is in points_gap_.")
        return learned.verify(solver if isinstance(solver, Sequence) and not isinstance(solver, str) else [solver])


if IITR.__doc__:  # python -OO strips it
    IITR.__doc__ = with_parameters(IITR.__doc__)


def procedure_of(model: IITR) -> Procedure:
    """What the model's present arguments ask for."""
    return Procedure.of(settings_of({name: getattr(model, name) for name in DECLARED}))
