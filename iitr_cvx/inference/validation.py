"""What a new study says of a fixed rule: a verdict, the checks of overlap, and how its patients differ."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.data.covariates import Covariates
from iitr_cvx.data.sampling.observations import Observations
from iitr_cvx.data.study import Study
from iitr_cvx.inference.baseline import shift
from iitr_cvx.inference.diagnostics.overlap import Overlap, overlap
from iitr_cvx.inference.diagnostics.reliability import comparability_problems, information_problems
from iitr_cvx.inference.heterogeneity.groups import recommended_groups
from iitr_cvx.inference.heterogeneity.risks import risks_by_group
from iitr_cvx.inference.raised_harms import raised_harms
from iitr_cvx.inference.values.evaluation import Evaluation, single_arms
from iitr_cvx.inference.values.outer_folds import CrossFitted
from iitr_cvx.inference.values.policy import lead, ranked
from iitr_cvx.inference.verdict import Findings, reach_verdict
from iitr_cvx.inference.vocabulary import Vocabulary, Wording, vocabulary_of
from iitr_cvx.rules.rule import Rule
from iitr_cvx.scores.nuisance.predictions import Predictions
from iitr_cvx.scores.rewards import Rewards
from iitr_cvx.utils.arrays import Array

_LARGE_SHIFT = 0.5  # standard deviations


@dataclass(frozen=True, kw_only=True)
class Validation:
    """It holds no patient's row."""

    words: Vocabulary
    rule: Rule | None  # None if it came as a function or as decisions
    verdict: str
    headline: str
    explanation: str
    arms: pd.DataFrame
    groups: pd.DataFrame
    risks: pd.DataFrame | None
    overlap: Overlap
    shift: pd.DataFrame | None
    randomised: bool
    notes: list[str]


@dataclass(frozen=True, kw_only=True)
class RuleOnAStudy:
    rule: Any
    X: Any
    study: Study[Observations]
    covariates: Covariates
    fitted: Predictions
    rewards: Rewards
    decisions: Array
    evaluation: Evaluation
    notes: list[str]

    def validation(self, wording: Wording) -> Validation:
        study, rewards, found = self.study, self.rewards, self.evaluation
        words = vocabulary_of(study, wording, higher_is_better=rewards.sign > 0, has_a_cost=rewards.has_a_cost)
        rule = self.rule if isinstance(self.rule, Rule) else None
        checked, arms = overlap(self.covariates, study.observed, self.fitted, rewards.arms), single_arms(rewards)
        findings = self._findings(checked, arms, words)
        verdict, shifted = reach_verdict(findings, words), rule and shift(rule, self.X, study, self.decisions)
        sentences = [verdict.explanation]
        if found.kind == "apparent":
            sentences.append("These are the patients from whom it, or the rule that it is compared with, was learned.")
        if shifted is not None and (far := _far_apart(shifted)):
            sentences.append(
                f"These patients differ from the first study's in {words.some_columns(far)}, by over half an SD."
            )
        groups = recommended_groups(CrossFitted.fixed(self.decisions, len(rewards.arms)), rewards, ranked(rewards))
        return Validation(
            words=words,
            rule=rule,
            verdict=verdict.name,
            headline=verdict.headline,
            explanation=" ".join(sentences),
            arms=arms,
            groups=groups,
            risks=risks_by_group(groups, self.decisions, rewards),
            overlap=checked,
            shift=shifted,
            randomised=study.observed.propensity is not None,
            notes=self.notes,
        )

    def _findings(self, checked: Overlap, arms: pd.DataFrame, words: Vocabulary) -> Findings:
        rewards, found, observed = self.rewards, self.evaluation, self.study.observed
        (best, *others), given = ranked(rewards), np.unique(self.decisions).tolist()
        leads = {arm: lead(best, arm, rewards) for arm in others}
        one_is_best = all(each.ci[0] > 0 for each in leads.values())
        return Findings(
            arms_given=given,
            has_terms=len(given) > 1,
            tested=None if found.kind == "apparent" else found,
            procedure=None,
            found_a_candidate=False,
            best=best,
            leads=leads,
            one_is_best=one_is_best,
            shown_worse=[arm for arm in others if arms["shortfall_lower"].iloc[arm] > 0],
            limits=found.limits,
            sites=[],
            harms=raised_harms(found.harms, rewards.arms, has_a_rule=len(given) > 1),
            has_a_cost=rewards.has_a_cost,
            comparability_problems=comparability_problems(checked, self.covariates, observed, self.fitted, words),
            information_problems=information_problems(observed, words, arms_differ=one_is_best),
            tried_trimming=self.study.population is not None,
            population=self.study.population,
            may_be_confounded=observed.propensity is None,
            is_given=True,
        )


def _far_apart(shifted: pd.DataFrame) -> list[str]:
    far = shifted.index[shifted["difference"].abs() > _LARGE_SHIFT].unique("variable")
    return [name for name in far if name != "(advised)"]
