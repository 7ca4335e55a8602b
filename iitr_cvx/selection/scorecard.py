"""The scorecard learner: the linear learner, given conditions beside the plain columns."""

from dataclasses import dataclass

import numpy as np

from iitr_cvx.data.covariates import Covariates
from iitr_cvx.scores.rewards import Fold, Rewards
from iitr_cvx.selection.finder import Finder
from iitr_cvx.selection.layout import Layout
from iitr_cvx.selection.linear import LinearFit, LinearLearner
from iitr_cvx.settings import RuleSettings, RunSettings


@dataclass(frozen=True)
class ScorecardLearner:
    settings: RuleSettings

    def learn(self, covariates: Covariates, rewards: Rewards, folds: list[Fold], run: RunSettings) -> LinearFit:
        """Conditions are sought afresh in each training set. If the full data show none, the rule is the linear one."""
        finder = Finder(covariates, rewards.sample, self.settings)
        whole = finder.layout(rewards, np.arange(len(rewards)))
        is_plain = whole is finder.plain

        def layout_of(fold: Fold) -> Layout:
            return whole if is_plain else finder.layout(fold.rewards, fold.train)

        return LinearLearner(self.settings).learn_with(whole, layout_of, rewards, folds, run)
