"""What a study's arms, columns and outcome are called, and how its figures are written for a reader."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from iitr_cvx.data.checks.harms import observations_of_harms
from iitr_cvx.data.sampling.observations import Observations
from iitr_cvx.data.study import Study
from iitr_cvx.data.values.cells import label_of
from iitr_cvx.data.values.frames import find_column
from iitr_cvx.errors import InputError, abridged, figure
from iitr_cvx.inference.estimate import Estimate
from iitr_cvx.rules.export.words import arm_name

_MOST_NAMED = 4
_LONGEST_CODE = 4  # labels this short, such as "Y" or "high", mean little without their column's name


@dataclass(frozen=True, kw_only=True)
class Wording:
    """The user's own words. ``labels`` and ``units`` are by column, and ``arm_names`` by the arm's label."""

    title: str | None = None
    labels: Mapping[Any, str] | None = None
    units: Mapping[Any, str] | None = None
    arm_names: Mapping[Any, str] | None = None


class Written(str):
    """A figure in words, which still has its numbers."""

    numbers: dict[str, float]  # by what they add to a column's heading

    @classmethod
    def of(cls, found: Estimate, text: str) -> "Written":
        return cls.plain(found.estimate, text, lower=found.ci[0], upper=found.ci[1])

    @classmethod
    def plain(cls, number: float, text: str, **others: float) -> "Written":
        written = cls(text)
        written.numbers = {"": number} | {f", {name}": each for name, each in others.items()}
        return written


@dataclass(frozen=True, kw_only=True)
class Vocabulary:
    title: str
    treatment: str | None
    arms: tuple[str, ...]  # in the order of the rewards' columns
    outcome: str  # a noun phrase, such as "the chance of death"
    risk: str = ""  # what a risk ratio compares: that, or with censored times the chance of the event
    higher_is_better: bool
    has_a_cost: bool = False  # which values are net of
    is_a_risk: bool
    unit: str
    labels: dict[str, str]
    units: dict[str, str]
    cause: str | None = None  # of interest, among competing events
    harms: dict[str, tuple[str, bool, str]] = field(default_factory=dict)  # each one's outcome, is_a_risk and unit
    arm_labels: tuple[str, ...] = ()  # as text
    rule: str = "rule"
    single_arm: str = "single arm"  # what a rule must beat

    def of_harm(self, name: str) -> "Vocabulary":
        outcome, is_a_risk, unit = self.harms[name]
        return replace(self, outcome=outcome, is_a_risk=is_a_risk, unit=unit, higher_is_better=False)

    def of_limit(self, row: Any) -> "Vocabulary":
        """For a row of the table of limits."""
        if row["setting"] == "max_harm":
            return self.of_harm(row.name)
        labels = [row["arm"]] if row["arm"] in self.arm_labels else row["arm"].split("/")
        names = dict(zip(self.arm_labels, self.arms, strict=True))
        share = f"the share given {' or '.join(names.get(label, label) for label in labels)}"
        if row["setting"] == "max_gap":
            share = f"the gap in {share}, by {self.column(row.name)}"
        return replace(self, outcome=share, is_a_risk=True, unit="", higher_is_better=False)

    def exactly(self, value: float) -> str:
        return f"{figure(self.scale * value)}{'%' if self.is_a_risk else f' {self.unit}'.rstrip()}"

    def column(self, name: str, *, with_unit: bool = False) -> str:
        label = self.labels.get(name, name)
        return f"{label} ({self.units[name]})" if with_unit and name in self.units else label

    def called(self, label: Any) -> str:
        """An arm, by its label."""
        return self.arms[self.arm_labels.index(label_of(label))]

    @property
    def outcome_and_direction(self) -> str:
        return f"{self.outcome}; {'higher' if self.higher_is_better else 'lower'} is better"

    @property
    def value_heading(self) -> str:
        return "Expected outcome, net of the cost" if self.has_a_cost else "Expected outcome"

    def some_columns(self, columns: list[str]) -> str:
        return abridged([self.column(name) for name in columns], _MOST_NAMED, "other variables")

    def of_arms(self, arms: list[int]) -> "Vocabulary":
        names, labels = (tuple(each[arm] for arm in arms) for each in (self.arms, self.arm_labels))
        return replace(self, arms=names, arm_labels=labels)

    def by_count(self, *, two: str, several: str) -> str:
        """English has other words for two arms than for more, such as "neither" and "better"."""
        return two if len(self.arms) == 2 else several

    @property
    def any_arm(self) -> str:
        return self.by_count(two="either treatment", several="any of the arms")

    @property
    def scale(self) -> float:
        return 100.0 if self.is_a_risk else 1.0

    @property
    def unit_of_a_difference(self) -> str:
        return "percentage points" if self.is_a_risk else self.unit

    def number(self, value: float, *, se: float) -> str:
        """To the one or two digits that its standard error makes meaningful."""
        size = self.scale * (se or abs(value) / 10) or 1.0
        decimals = -math.floor(math.log10(size / 5))
        if not -7 < decimals < 7:
            return figure(self.scale * value, 3)
        return f"{round(self.scale * value, max(decimals, 0)) + 0.0:,.{max(decimals, 0)}f}"

    def amount(self, value: float, *, se: float) -> str:
        return f"{self.number(value, se=se)} {self.unit_of_a_difference}".strip()

    def interval(self, found: Estimate) -> str:
        return "95% CI " + " to ".join(self.number(limit, se=found.se) for limit in found.ci)

    def difference(self, found: Estimate) -> str:
        return Written.of(found, f"{self.amount(found.estimate, se=found.se)} ({self.interval(found)})")

    def level(self, found: Estimate) -> str:
        unit = "%" if self.is_a_risk else f" {self.unit}".rstrip()
        return Written.of(found, f"{self.number(found.estimate, se=found.se)}{unit} ({self.interval(found)})")


def vocabulary_of(
    study: Study[Any], wording: Wording, *, higher_is_better: bool, has_a_cost: bool = False
) -> Vocabulary:
    outcome_column, treatment_column = study.outcome_name or "outcome", study.treatment_name or "treatment"
    observed = study.observed if isinstance(study.observed, Observations) else None
    causes, harms = (observed.cause_names, observations_of_harms(observed)) if observed else ((), {})
    known = list(dict.fromkeys([*study.columns, outcome_column, treatment_column, *causes, *harms]))
    labels = study.labels | by_name(wording.labels, known, "labels")
    units = by_name(wording.units, known, "units")
    own_names = by_name(wording.arm_names, [label_of(label) for label in study.arms.labels], "arm_names")
    treatment = labels.get(treatment_column, study.treatment_name)

    coded = all(not isinstance(label, str) or len(label) <= _LONGEST_CODE for label in study.arms.labels)

    def arm(label: Any) -> str:
        usual = f"{treatment} = {label_of(label)}" if treatment and coded else arm_name(label)
        if str(treatment).casefold() in ("arm", "arms"):
            usual = arm_name(label)
        return own_names.get(label_of(label), usual)

    arms = tuple(map(arm, study.arms.labels))
    question = (
        f"Who should get {arms[1]} rather than {arms[0]}?"
        if len(arms) == 2
        else f"Who should get which of {len(arms)} arms?"
    )
    unit = units.get(outcome_column, "")
    cause = labels.get(causes[0], causes[0]) if causes else None
    outcome, is_a_risk = _outcome(study, labels.get(outcome_column), unit, cause)
    return Vocabulary(
        title=wording.title or question,
        treatment=treatment,
        arms=arms,
        outcome=outcome,
        risk=_harm(observed, cause or "an event", "", unit)[0] if observed and observed.horizon else outcome,
        higher_is_better=higher_is_better,
        has_a_cost=has_a_cost,
        is_a_risk=is_a_risk,
        unit=unit,
        labels=labels,
        units=units,
        cause=cause,
        arm_labels=tuple(map(label_of, study.arms.labels)),
        harms={name: _harm(own, labels.get(name, name), units.get(name, ""), unit) for name, own in harms.items()},
    )


def by_name(given: Mapping[Any, str] | None, known: list[str], argument: str) -> dict[str, str]:
    if given is not None and not isinstance(given, Mapping):
        raise InputError(f"{argument} must be a dict, such as {{{known[0]!r}: '...'}}, not {given!r}.")
    return {find_column(label_of(name), known, f"in {argument}"): str(text) for name, text in (given or {}).items()}


def _time(time: float, unit: str) -> str:
    return f"{time:,.10g} {unit}" if unit else f"time {time:,.10g}"


def _harm(observed: Observations, name: str, unit: str, unit_of_time: str) -> tuple[str, bool, str]:
    if observed.horizon is not None:
        return f"the chance of {name} by {_time(observed.horizon, unit_of_time)}", True, ""
    return (f"the chance of {name}", True, "") if observed.levels == (0, 1) else (name, False, unit)


def _outcome(study: Study[Any], label: str | None, unit: str, cause: str | None) -> tuple[str, bool]:
    """What is averaged, and whether that is a chance."""
    observed, name = study.observed, label or study.outcome_name
    if not isinstance(observed, Observations):
        return label or "the supplied score", False
    if observed.horizon is not None:
        horizon = _time(observed.horizon, unit)
        source = f" ({name})" if name else ""
        if cause and observed.survival == "rmst":
            return f"the mean time not lost to {cause} up to {horizon}{source}", False
        if cause:
            return f"the chance of not having had {cause} by {horizon}{source}", True
        if observed.survival == "rmst":
            return f"the mean time without an event up to {horizon}{source}", False
        return f"the chance of no event by {horizon}{source}", True
    if observed.utilities:
        return f"the utility of {name or 'the outcome'}", False
    if observed.levels != (0, 1):
        return name or "the outcome", False
    if label and (study.positive is None or str(study.positive).casefold() in ("yes", "y", "true", "1")):
        return f"the chance of {label}", True
    return f"the chance that {name or 'the outcome'} is {1 if study.positive is None else study.positive!r}", True
