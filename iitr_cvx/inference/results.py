"""A fit, and all that is worked out from it. Each result is computed when it is first asked for, and then kept."""

from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.errors import InputError
from iitr_cvx.inference.curves.by_share import share_curve
from iitr_cvx.inference.curves.grades import grade_shares
from iitr_cvx.inference.curves.survival import GroupSurvival, survival_by_arm, survival_curves
from iitr_cvx.inference.curves.trade_off import TradeOff, trade_off
from iitr_cvx.inference.diagnostics.covariates import missingness_cautions, site_columns, site_notes
from iitr_cvx.inference.diagnostics.overlap import Overlap, overlap
from iitr_cvx.inference.diagnostics.reliability import comparability_problems, information_problems
from iitr_cvx.inference.diagnostics.resampling import Relearned, candidates_in, resample
from iitr_cvx.inference.diagnostics.sensitivity import Sensitivity, sensitivity
from iitr_cvx.inference.diagnostics.stability import stability
from iitr_cvx.inference.diagnostics.uncertainty import agreement, term_intervals
from iitr_cvx.inference.estimate import Estimate, estimate
from iitr_cvx.inference.evidence import SHOWN_MODIFIERS, Evidence
from iitr_cvx.inference.heterogeneity.groups import (
    Reversal,
    advantages_where_advised,
    effects_by_level,
    find_reversal,
    recommended_groups,
)
from iitr_cvx.inference.heterogeneity.modifiers import SIGNIFICANT, Heterogeneity, find_modifiers
from iitr_cvx.inference.heterogeneity.risks import risks_by_group
from iitr_cvx.inference.heterogeneity.targeting import Targeting, targeting
from iitr_cvx.inference.heterogeneity.totals import ScoreCurve, effects_along_the_score, effects_by_total
from iitr_cvx.inference.next_study import patients_to_confirm
from iitr_cvx.inference.raised_harms import raised_harms
from iitr_cvx.inference.values import policy
from iitr_cvx.inference.values.cautions import limit_cautions, weight_cautions
from iitr_cvx.inference.values.evaluation import Evaluation, evaluate, single_arms
from iitr_cvx.inference.values.harms import harm_table
from iitr_cvx.inference.values.outer_folds import HeldOut, Repeated, hold_out, in_study_order, outer_splits
from iitr_cvx.inference.verdict import Findings, Verdict, reach_verdict
from iitr_cvx.inference.vocabulary import Vocabulary, Wording, vocabulary_of
from iitr_cvx.pipeline.limits import find_harm
from iitr_cvx.pipeline.procedure import Fit
from iitr_cvx.pipeline.provenance import with_provenance
from iitr_cvx.rules.apply import arms_given, score_covariates
from iitr_cvx.rules.base import arms_by, has_one_score
from iitr_cvx.rules.rule import Rule
from iitr_cvx.scores.folds import repeats_for
from iitr_cvx.scores.limit import excess
from iitr_cvx.scores.rewards import Rewards
from iitr_cvx.scores.scoring import EstimatedScoring
from iitr_cvx.utils.arrays import Array, Splits
from iitr_cvx.utils.parallel import one_thread, run_all

_OUTER_FOLDS = 5


class Results:
    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._trade_offs: dict[str, TradeOff] = {}
        self._resampled: dict[tuple[int, float], list[Relearned]] = {}
        self._harm_tables: dict[bool, pd.DataFrame | None] = {}

    @cached_property
    def notes(self) -> list[str]:
        fit = self.fit
        return fit.notes + fit.harms.notes + weight_cautions(fit.rewards) + missingness_cautions(fit) + site_notes(fit)

    def vocabulary(self, wording: Wording | None = None) -> Vocabulary:
        rewards, wording = self.fit.rewards, wording or Wording()
        return vocabulary_of(self.fit.study, wording, higher_is_better=rewards.sign > 0, has_a_cost=rewards.has_a_cost)

    # On the rows from which the rule was learned

    @property
    def decisions(self) -> Array:
        return arms_by(self.fit.score)

    @cached_property
    def apparent(self) -> Evaluation:
        return evaluate(self.decisions, self.fit.rewards, kind="apparent")

    @cached_property
    def ate(self) -> Estimate:
        """Treated minus control in the outcome's units, by the scores that ``contrast`` names."""
        (effect, influence), rewards = self.fit.scoring.effects(), self.fit.rewards
        added = policy.rare_event_variance_of_effect(rewards)
        found = estimate(effect, rewards.sample, influence=influence, rare_event_variance=added)
        return found.within(-rewards.widest_effect, rewards.widest_effect)

    @cached_property
    def _single_arms(self) -> pd.DataFrame:
        return single_arms(self.fit.rewards)

    @cached_property
    def _leads(self) -> dict[int, Estimate]:
        """Of the best arm over each other, the closest first."""
        best, *others = policy.ranked(self.fit.rewards)
        return {arm: policy.lead(best, arm, self.fit.rewards) for arm in others}

    @cached_property
    def needing_conditions(self) -> list[str]:
        with one_thread():
            return self.fit.needing_conditions()

    # In outer folds

    def outer_splits(self) -> Splits:
        return outer_splits(self.fit.study, _OUTER_FOLDS, self.fit.procedure.run.random_state)

    @cached_property
    def held(self) -> HeldOut:
        return hold_out(self.fit.procedure, self.fit.study, self.outer_splits(), self.fit.rewards.limits)

    @property
    def has_held_out(self) -> bool:
        return "held" in vars(self)

    @cached_property
    def held_out_cautions(self) -> list[str]:
        overspending = limit_cautions(self.held.procedure.decisions, self.fit.rewards)
        return self.held.cautions(already_given=self.notes) + overspending

    @cached_property
    def held_out(self) -> Evaluation:
        advice = self.held.procedure
        return replace(advice.evaluate(self.held.rewards), harms=self._harms(Repeated([advice])))

    @cached_property
    def candidates(self) -> Repeated:
        """In a small study, the learning alone is repeated on further partitions."""
        fit, run = self.fit, self.fit.procedure.run
        repeats = repeats_for(fit.procedure.settings.scores.repeats, fit.study) if fit.scores_stand_alone else 1
        further = [outer_splits(fit.study, _OUTER_FOLDS, run.random_state, repeat) for repeat in range(1, repeats)]
        jobs = [partial(candidates_in, fit, splits) for splits in further]
        return Repeated([self.held.candidate, *run_all(jobs, run.n_jobs, run.progress("repeated folds"))])

    @property
    def _rewards_of_candidates(self) -> Rewards:
        """Those of several partitions are the fit's own, which are an average over as many."""
        return self.held.rewards if len(self.candidates.partitions) == 1 else self.fit.rewards

    @cached_property
    def _held_out_candidate(self) -> Evaluation:
        return self.candidates.evaluate(self._rewards_of_candidates)

    def sample_size(self, power: float) -> int:
        policies = np.array([each.policy for each in self.candidates.partitions])
        patients = patients_to_confirm(policies, self._rewards_of_candidates, self.fit.scoring, power)
        if np.ptp(self.decisions) == 0:  # the gain is then that of candidates which were turned down
            raise InputError("This rule treats all the study's patients alike, so it has no gain to confirm.")
        return patients

    def _to_confirm(self) -> int | None:
        try:
            return self.sample_size(0.8)
        except InputError:
            return None

    # Harms, and the grades of an ordered outcome

    def _harms(self, advice: Repeated | None) -> pd.DataFrame | None:
        return harm_table(self.fit.harms.rewards, advice, policy.ranked(self.fit.rewards))

    def harms(self, *, held_out: bool) -> pd.DataFrame | None:
        if held_out not in self._harm_tables:
            self._harm_tables[held_out] = self._harms(self.candidates if held_out else None)
        table = self._harm_tables[held_out]
        return None if table is None else table.copy()

    def grades(self, *, held_out: bool) -> pd.DataFrame | None:
        scoring = self.fit.scoring
        if not isinstance(scoring, EstimatedScoring):
            return None
        return grade_shares(self.held.candidate.decisions if held_out else None, scoring.observed, scoring.predictions)

    # Curves

    def share_curve(self, *, held_out: bool) -> pd.DataFrame:
        """The value of treating each share of patients, in order of the rule's one score."""
        fit = self.fit
        if not held_out:
            return share_curve(fit.score, fit.rewards, [np.arange(len(fit.rewards))], kind="apparent")
        held = self.held
        scores = [score_covariates(fold.learned.rule, fit.study.covariates)[fold.test] for fold in held.folds]
        return share_curve(in_study_order(scores, held.tests), held.rewards, held.tests, kind="held_out")

    def score_curve(self) -> ScoreCurve:
        rule = self.fit.learned.rule
        if not has_one_score(rule) or not rule.summands:
            raise InputError("This picture needs a rule with one score, and with at least one term.")
        return effects_along_the_score(self.fit, self.held)

    def trade_off(self, harm: Any, caps: Any = None) -> TradeOff:
        name = find_harm(harm, self.fit.study, "trade_off")
        if caps is not None:
            return trade_off(self.fit, self.held, name, self.vocabulary(), caps)
        if name not in self._trade_offs:
            self._trade_offs[name] = trade_off(self.fit, self.held, name, self.vocabulary())
        return replace(self._trade_offs[name], table=self._trade_offs[name].table.copy())

    def survival_curves(self, *, held_out: bool) -> pd.DataFrame:
        scoring = self._censored()
        decisions, kind = (self.held.procedure.decisions, "held-out") if held_out else (self.decisions, "apparent")
        return survival_curves(decisions, scoring.observed, scoring.predictions, kind=kind)

    def survival_by_group(self) -> dict[int, GroupSurvival]:
        """Among those advised each arm by a rule learned without them, where they are enough to estimate an effect."""
        scoring, advised = self._censored(), self.held.candidate.decisions
        large_enough = np.flatnonzero(self._groups["effect"].notna()).tolist()
        return {arm: survival_by_arm(advised == arm, scoring.observed, scoring.predictions) for arm in large_enough}

    def _censored(self) -> EstimatedScoring:
        scoring = self._estimated("A survival curve")
        if scoring.observed.event is None:
            raise InputError("Survival curves need censored times. Fit with event= and horizon=.")
        return scoring

    def _estimated(self, wanted: str) -> EstimatedScoring:
        if not isinstance(self.fit.scoring, EstimatedScoring):
            raise InputError(f"{wanted} needs each patient's treatment, which supplied scores do not hold. Use fit.")
        return self.fit.scoring

    # Heterogeneity

    @cached_property
    def _modifiers(self) -> tuple[Heterogeneity, pd.DataFrame]:
        fit = self.fit
        return find_modifiers(fit.study.covariates, fit.rewards.before_costs(), fit.procedure.run.random_state)

    @property
    def _significant_modifiers(self) -> list[str]:
        table = self._modifiers[1]
        return list(table.index[table["p_value"] <= SIGNIFICANT][:SHOWN_MODIFIERS])

    @cached_property
    def _reversal(self) -> Reversal | None:
        return find_reversal(self.fit.study.covariates, self._significant_modifiers, self.fit.rewards)

    @cached_property
    def _subgroups(self) -> pd.DataFrame:
        rewards, tables = self.fit.rewards, []
        for name, row in self._modifiers[1].head(SHOWN_MODIFIERS).iterrows():
            pair = rewards.of_arms([rewards.arms.index(row[side]) for side in ("versus", "arm")])
            table = effects_by_level(self.fit.study.covariates, [name], pair)
            tables.append(table.assign(arm=row["arm"], versus=row["versus"]))
        return pd.concat(tables)

    @cached_property
    def _groups(self) -> pd.DataFrame:
        return recommended_groups(self.held.candidate, self.held.rewards, policy.ranked(self.fit.rewards))

    @property
    def _advised_otherwise(self) -> dict[int, Estimate]:
        return advantages_where_advised(self.held.candidate, self.held.rewards, self.apparent.best)

    @cached_property
    def _totals(self) -> pd.DataFrame | None:
        threshold = self.fit.learned.rule.threshold
        return None if threshold is None else effects_by_total(self.fit, self.held, threshold)

    @cached_property
    def _targeting(self) -> Targeting:
        return targeting(self.fit.candidate_columns(), self.fit.weighted_rewards.before_costs(), self.held.tests)

    # Diagnostics

    @cached_property
    def overlap(self) -> Overlap:
        scoring = self._estimated("Overlap")
        return overlap(self.fit.covariates, scoring.observed, scoring.predictions, self.fit.rewards.arms)

    def _relearned(self, resamples: int, share: float = 0.5) -> list[Relearned]:
        if (resamples, share) not in self._resampled:
            self._resampled[resamples, share] = resample(self.fit, resamples, share)
        return self._resampled[resamples, share]

    def stability(self, resamples: int, share: float) -> pd.DataFrame:
        return stability(self.fit, [each.rule for each in self._relearned(resamples, share)], share)

    def intervals(self, resamples: int) -> pd.DataFrame:
        resampled = [each.candidate for each in self._relearned(resamples)] if self._rule.summands else []
        with one_thread():
            return term_intervals(self._rule, resampled, self.fit.study)

    def agreement(self, resamples: int, X: Any = None) -> Array:
        """By default, of the study's own rows."""
        rules = [each.rule for each in self._relearned(resamples)]
        if X is None:
            return np.mean([arms_given(rule, self.fit.study.covariates) == self.decisions for rule in rules], axis=0)
        return agreement(self._rule, rules, X)

    @property
    def _may_be_confounded(self) -> bool:
        """A known propensity means that treatment was randomised."""
        scoring = self.fit.scoring
        return isinstance(scoring, EstimatedScoring) and scoring.observed.propensity is None

    def _sensitivity(self, verdict: str) -> Sensitivity | None:
        """Of whatever the verdict claims."""
        if not self._may_be_confounded or verdict not in ("rule", "one_arm"):
            return None
        scoring, rewards = self._estimated("Sensitivity"), self.fit.rewards
        if verdict == "rule":
            finding, advised = "gain", self.candidates.policy
            over = policy.over_each_comparator(advised, self._rewards_of_candidates, self.candidates.fold_variance)
            claims = [(advised - lottery.shares, found) for lottery, found in over]
        else:
            finding = "average effect" if len(rewards.arms) == 2 else "lead of the best arm"
            finding += " net of the cost" * rewards.has_a_cost
            best = policy.giving(self.apparent.best, rewards)
            claims = [(best - policy.giving(arm, rewards), lead) for arm, lead in self._leads.items()]
        return sensitivity(finding, claims, scoring.observed, scoring.predictions)

    # The verdict, and what carries it

    def verdict(self, words: Vocabulary, *, held_out: bool) -> Verdict:
        return reach_verdict(self.findings(words, held_out=held_out), words)

    def findings(self, words: Vocabulary, *, held_out: bool) -> Findings:
        fit, scoring, given = self.fit, self.fit.scoring, np.unique(self.decisions).tolist()
        has_no_rule = len(given) == 1
        one_is_best = all(lead.ci[0] > 0 for lead in self._leads.values())
        incomparable = []
        if isinstance(scoring, EstimatedScoring):
            incomparable = comparability_problems(
                self.overlap, fit.covariates, scoring.observed, scoring.predictions, words
            )
        return Findings(
            arms_given=given,
            has_terms=bool(fit.learned.rule.summands),
            tested=self._held_out_candidate if held_out else None,
            procedure=self.held_out if held_out else None,
            found_a_candidate=held_out and any(fold.learned.candidate.summands for fold in self.held.folds),
            best=self.apparent.best,
            leads=self._leads,
            one_is_best=one_is_best,
            shown_worse=[arm for arm in self._leads if self._single_arms["shortfall_lower"].iloc[arm] > 0],
            best_is_rationed=bool(excess(fit.rewards.limits, self.apparent.best)),
            limits=self.apparent.limits,
            reversal=self._reversal if has_no_rule else None,
            advised_otherwise=self._advised_otherwise if has_no_rule and held_out else {},
            needing_conditions=self.needing_conditions if has_no_rule else [],
            varies_with=next(iter(self._significant_modifiers), None) if has_no_rule else None,
            to_confirm=self._to_confirm() if held_out and not has_no_rule else None,
            sites=site_columns(fit),
            harms=raised_harms(self.harms(held_out=held_out), fit.rewards.arms, has_a_rule=not has_no_rule),
            has_a_cost=fit.rewards.has_a_cost,
            comparability_problems=incomparable,
            information_problems=information_problems(fit.rewards.sample, words, arms_differ=one_is_best),
            tried_trimming=fit.procedure.settings.scores.trim is not None,
            population=fit.study.population,
            may_be_confounded=self._may_be_confounded,
            conditional=fit.rewards.supplied,
        )

    @cached_property
    def _rule(self) -> Rule:
        return with_provenance(self.fit, self.fit.learned.rule)

    def rule(self, words: Vocabulary, *, held_out: bool) -> Rule:
        """With its study and its verdict."""
        verdict = self.verdict(words, held_out=held_out)
        study = {**self._rule.study, **({} if verdict.bears_out_the_rule else {"is_advice": False})}
        study |= {"raises": verdict.raises} if verdict.raises else {}
        text = f"{verdict.headline} {verdict.explanation}"
        return replace(self._rule, study=study, verdict=verdict.name, verdict_text=text)

    def evidence(self, words: Vocabulary, *, held_out: bool) -> Evidence:
        rewards, verdict = self.fit.rewards, self.verdict(words, held_out=held_out)
        evaluation = self._held_out_candidate if held_out else self.apparent
        (heterogeneity, modifiers), has_two_arms = self._modifiers, len(rewards.arms) == 2
        effect = policy.lead(1, 0, rewards.before_costs()).rescaled(rewards.sign)
        return Evidence(
            verdict=verdict.name,
            headline=verdict.headline,
            explanation=verdict.explanation,
            arms=self._single_arms.copy(),
            average_effect=effect if has_two_arms else None,
            evaluation=evaluation,
            gain=evaluation.gain if held_out else None,
            comparator=evaluation.comparator,
            heterogeneity=heterogeneity,
            modifiers=modifiers.copy(),
            subgroups=self._subgroups.copy(),
            groups=self._groups.copy() if held_out else None,
            risks=risks_by_group(self._groups, self.held.candidate.decisions, self.held.rewards) if held_out else None,
            totals=self._totals.copy() if held_out and self._totals is not None else None,
            harms=self.harms(held_out=held_out),
            limits=evaluation.limits.copy() if held_out and evaluation.limits is not None else None,
            grades=self.grades(held_out=held_out),
            targeting=self._targeting if held_out and has_two_arms else None,
            sensitivity=self._sensitivity(verdict.name),
        )
