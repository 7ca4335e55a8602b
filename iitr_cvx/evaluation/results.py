"""A fit, and all that is worked out from it. Each result is computed when it is first asked for, and then kept."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx._versions import versions
from iitr_cvx.data.labels import plain
from iitr_cvx.data.observations import Observations
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation import profiles
from iitr_cvx.evaluation.analysis import Analysis, Curves, NuisanceModel, StudyFacts
from iitr_cvx.evaluation.cautions import budget_cautions, weight_cautions
from iitr_cvx.evaluation.curve import ValueCurve, value_curve
from iitr_cvx.evaluation.estimate import Estimate, estimate
from iitr_cvx.evaluation.nested import HeldOut, hold_out, outer_splits
from iitr_cvx.evaluation.overlap import Overlap, overlap, propensity_counts
from iitr_cvx.evaluation.stability import stability
from iitr_cvx.evaluation.value import Evaluation, advantage, evaluate, treating, unseen_in_the_effect
from iitr_cvx.procedure import Fit
from iitr_cvx.rules.linear import LinearRule
from iitr_cvx.scores.scoring import EstimatedScoring

_OUTER_FOLDS = 5
_REPORTED_RESAMPLES = 20
_REPORTED_VARIABLES = 15


class Results:
    def __init__(self, fit: Fit) -> None:
        self.fit = fit
        self._stability: dict[tuple[int, float], pd.DataFrame] = {}

    @cached_property
    def rule(self) -> LinearRule:
        return self.fit.with_provenance(self.fit.learned.rule)

    @cached_property
    def notes(self) -> list[str]:
        return self.fit.notes + weight_cautions(self.fit.rewards)

    @cached_property
    def average_effect(self) -> Estimate:
        """Treated minus control in the outcome's units, whatever the direction or the cost."""
        effect, errors_from = self.fit.scoring.effects()
        rewards = self.fit.rewards
        return estimate(effect, rewards.sample, errors_from=errors_from, unseen=unseen_in_the_effect(rewards))

    @cached_property
    def apparent(self) -> Evaluation:
        return evaluate(self.fit.score > 0, self.fit.rewards, kind="apparent", budget=self.fit.procedure.budget)

    @cached_property
    def held(self) -> HeldOut:
        procedure, study = self.fit.procedure, self.fit.study
        return hold_out(procedure, study, outer_splits(study, _OUTER_FOLDS, procedure.run.random_state))

    @cached_property
    def held_out(self) -> Evaluation:
        return evaluate(self.held.score > 0, self.held.rewards, kind="held-out", budget=self.fit.procedure.budget)

    @cached_property
    def held_out_cautions(self) -> list[str]:
        overspending = budget_cautions(self.held.score > 0, self.fit.rewards.sample, self.fit.procedure.budget)
        return self.held.cautions(already_given=self.notes) + overspending

    @cached_property
    def overlap(self) -> Overlap:
        scoring = self._estimated("Overlap")
        return overlap(self.fit.covariates, scoring.observed, scoring.predictions)

    def propensity_counts(self) -> pd.DataFrame:
        scoring = self._estimated("Overlap")
        return propensity_counts(scoring.observed, scoring.predictions)

    def stability(self, resamples: int, share: float) -> pd.DataFrame:
        if (resamples, share) not in self._stability:
            self._stability[resamples, share] = stability(self.fit, resamples, share)
        return self._stability[resamples, share].copy()

    def value_curve(self, max_k: int, *, held_out: bool) -> ValueCurve:
        return value_curve(self.fit, self.held if held_out else None, max_k)

    def share_curve(self, *, held_out: bool) -> pd.DataFrame:
        if held_out:
            queues = [fold.test for fold in self.held.folds]
            return profiles.share_curve(self.held.score, self.held.rewards, queues, kind="held_out")
        everyone: Array = np.arange(len(self.fit.rewards))
        return profiles.share_curve(self.fit.score, self.fit.rewards, [everyone], kind="apparent")

    def survival_curves(self, *, held_out: bool) -> pd.DataFrame:
        scoring = self._estimated("A survival curve")
        if scoring.observed.event is None:
            raise InputError("Survival curves need censored times. Fit with event= and horizon=.")
        score, kind = (self.held.score, "held-out") if held_out else (self.fit.score, "apparent")
        return profiles.survival_curves(score > 0, scoring.observed, scoring.predictions, kind=kind)

    def _estimated(self, wanted: str) -> EstimatedScoring:
        if not isinstance(self.fit.scoring, EstimatedScoring):
            raise InputError(f"{wanted} needs each patient's treatment, which supplied scores do not hold. Use fit.")
        return self.fit.scoring

    def analysis(self, *, held_out: bool, stability: bool, curves: bool, preface: Sequence[str] = ()) -> Analysis:
        """A study too small to be split again still gets its rule, with a note that says what is lacking."""
        rewards, notes = self.fit.rewards, [*preface, *self.notes]
        tested = resampled = None
        try:
            tested = self.held_out if held_out else None
            notes += self.held_out_cautions if held_out else []
        except InputError as error:
            notes.append(f"There is no held-out value. {error}")
        try:
            resampled = self.stability(_REPORTED_RESAMPLES, share=0.5) if stability else None
        except InputError as error:
            notes.append(f"There are no stability runs. {error}")
        return Analysis(
            study=_study_facts(self.fit),
            rule=self.rule,
            record=self.fit.learned.record,
            average_effect=self.average_effect,
            all_over_none=advantage(treating(1.0, rewards), treating(0.0, rewards), rewards),
            apparent=self.apparent,
            held_out=tested,
            individualised_folds=sum(bool(fold.learned.rule.summands) for fold in self.held.folds) if tested else None,
            stability=resampled,
            overlap=None if rewards.supplied else self.overlap,
            curves=self._curves(held_out=tested is not None) if curves else None,
            nuisance_models=_nuisance_models(self.fit),
            notes=tuple(notes),
            settings=_plain_settings(self.fit),
            versions=versions(),
        )

    def _curves(self, *, held_out: bool) -> Curves:
        fit, observed = self.fit, self.fit.study.observed
        censored = isinstance(observed, Observations) and observed.event is not None
        return Curves(
            value=self.value_curve(_REPORTED_VARIABLES, held_out=held_out).table,
            share=self.share_curve(held_out=held_out) if self.rule.summands else None,
            survival=self.survival_curves(held_out=held_out) if censored else None,
            propensities=None if fit.rewards.supplied else self.propensity_counts(),
            who_is_treated=profiles.who_is_treated(self.rule, fit.score > 0, fit.study.covariates, observed.weight),
        )


def _study_facts(fit: Fit) -> StudyFacts:
    study, observed = fit.study, fit.study.observed
    has_arms = isinstance(observed, Observations)
    return StudyFacts(
        input_rows=study.input_rows,
        rows=len(observed.first_copies),
        patients=int(observed.patients.sum()),
        treated_rows=int(observed.treated[observed.first_copies].sum()) if has_arms else None,
        treated_patients=int(observed.patients[observed.treated].sum()) if has_arms else None,
        clusters=None if observed.groups is None else observed.clusters,
        dropped=study.dropped,
        outcome_name=study.outcome_name,
        positive=study.positive,
    )


def _nuisance_models(fit: Fit) -> dict[str, NuisanceModel]:
    return {
        name: NuisanceModel(
            description=tuned.description,
            member_weights={} if tuned.members is None else tuned.members["weight"].to_dict(),
        )
        for name, tuned in fit.scoring.models.items()
    }


def _plain_settings(fit: Fit) -> dict[str, Any]:
    """Those that decide the result, as values that JSON holds."""

    def simple(value: Any) -> Any:
        if isinstance(value, list | tuple | np.ndarray):
            return [simple(each) for each in value] if len(value) <= 50 else f"{len(value)} values"
        if isinstance(value, dict):
            return {str(name): simple(each) for name, each in value.items()}
        if callable(value):  # its repr holds an address, which differs from run to run
            return getattr(value, "__name__", type(value).__name__)
        return None if value is None else plain(value)

    settings = fit.procedure.settings.by_name()
    return {name: simple(value) for name, value in settings.items() if name not in ("n_jobs", "verbose")}
