"""The estimator with a score for each of several treatments."""

import inspect
from collections.abc import Mapping
from typing import Any

import pandas as pd

from iitr_cvx.estimators.arguments import settings_of
from iitr_cvx.estimators.base import RuleEstimator, results_of
from iitr_cvx.inference.results import Results
from iitr_cvx.inference.values.evaluation import Evaluation
from iitr_cvx.pipeline.procedure import Procedure
from iitr_cvx.settings import with_parameters


class MultiArmIITR(RuleEstimator[Evaluation]):
    """Learn who should get which of several treatments, as one short score for each. The highest score wins.

    Parameters
    ----------
    arms : list, optional
        The labels to choose among, by default all. An inner list pools its labels into one arm.
    cost : dict or list, optional
        What each arm costs, in the outcome's units. An arm that a dict lacks costs nothing.
    budget : dict, optional
        By arm, the largest share of patients to give it. Arms that share a budget are named together, as in "B/C".
    {parameters}

    Attributes
    ----------
    arms_, rule_, selected_features_
        The arms' labels, the rule, and the columns that any arm's score uses.
    lambda_, cv_results_
        The choice of λ.
    rewards_, apparent_
        The doubly robust scores, with a column for each arm; and the rule's in-sample value.
    rows_used_, notes_, nuisance_, solver_log_
        As for `IITR`.

    Examples
    --------
    Arm B suits those with a high x1, and C those with a low one.

    >>> import numpy as np
    >>> arm = np.resize(["A", "B", "C"], 600)
    >>> outcome = (arm == "B") * (3 * data.X["x1"] - 1) - (arm == "C") * (3 * data.X["x1"] + 1) + data.X["x8"] ** 2
    >>> arms_model = MultiArmIITR(outcome_model="glm", repeats=1, lambdas=8, random_state=0)
    >>> advice = arms_model.fit(data.X, outcome, treatment=arm, propensity=1 / 3).predict(data.X)
    >>> data.X["x1"].groupby(advice).mean().sort_values().index.tolist()
    ['C', 'A', 'B']
    """

    def __init__(
        self,
        arms: Any = None,
        *,
        form: str = "linear",
        basis: Any = None,
        loss: Any = "ramp",
        penalty: Any = "adaptive",
        l1_ratio: float = 0.5,
        concavity: float | None = None,
        include: Any = None,
        max_variables: int | None = None,
        gamma: float = 1.0,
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
        impute: str = "median",
        positive: Any = None,
        utilities: Any = None,
        maximize: bool = True,
        cost: Any = None,
        budget: Any = None,
        max_harm: Any = None,
        max_gap: Any = None,
        horizon: float | None = None,
        survival: str = "rmst",
        cause: Any = None,
        missing_outcome: str = "drop",
        weights: str = "auto",
        within_clusters: bool | str = "auto",
        solver: str = "auto",
        n_jobs: int | None = None,
        random_state: Any = None,
        verbose: int = 0,
    ) -> None:
        arguments = locals()
        for name in _ARGUMENTS:
            setattr(self, name, arguments[name])

    def _procedure(self) -> Procedure:
        return procedure_for_arms(self.get_params(deep=False))

    def _keep(self, results: Results) -> None:
        fit = results.fit
        self.arms_ = list(fit.rewards.arms)
        self.selected_features_ = [name for name in fit.study.columns if name in self.selected_features_]
        rewards = fit.study.observed.by_table_row(fit.scoring.scores().matrix)
        self.rewards_ = pd.DataFrame(rewards, columns=self.arms_, copy=True)

    def overlap(self) -> pd.DataFrame:
        """Check whether the arms hold comparable patients.

        Returns
        -------
        DataFrame
            By arm: its patients and how many they are worth after weighting; the least and the greatest chance of
            getting it, and the rows clipped; and its largest imbalance with any other arm, before and after weighting.

        Examples
        --------
        >>> arms_model.overlap()["patients"].tolist()
        [200, 200, 200]
        """
        return results_of(self).overlap.by_arm.copy()


_ARGUMENTS = tuple(inspect.signature(MultiArmIITR).parameters)
if MultiArmIITR.__doc__:  # python -OO strips it
    _shared = [name for name in _ARGUMENTS if name not in ("arms", "cost", "budget")]
    MultiArmIITR.__doc__ = with_parameters(MultiArmIITR.__doc__, _shared)


def procedure_for_arms(given: Mapping[str, Any]) -> Procedure:
    return Procedure.of(settings_of({"arms": None, **given}))
