"""A rule in words."""

import math
from typing import TYPE_CHECKING, Any

from iitr_cvx.data.cells import label_of
from iitr_cvx.rules.terms import NumberTerm

if TYPE_CHECKING:
    from iitr_cvx.rules.rule import Rule


def arm_name(label: Any) -> str:
    """A bare number would not read as a treatment."""
    return repr(label) if isinstance(label, str) else f"arm {label_of(label)}"


def headline(rule: "Rule") -> str:
    treated, control = arm_name(rule.treated), arm_name(rule.control)
    if rule.summands:
        return f"Give {treated} if the score is above 0, otherwise {control}."
    return f"Treat everyone: give {treated} to all." if rule.intercept > 0 else f"Treat no one: give {control} to all."


def lines(rule: "Rule") -> list[tuple[str, str]]:
    """The score's parts as (signed points, what they are for), the intercept first."""
    # A large intercept cancels against a covariate's offset, so more digits are needed to decide alike.
    digits = 4 + max(0, int(math.log10(abs(rule.intercept) or 1)))
    parts = [(rule.intercept, "for everyone"), *(line for term in rule.summands for line in term.lines())]
    return [(f"{points:+.{digits}g}", meaning) for points, meaning in parts]


def cut_off(rule: "Rule") -> str | None:
    """A rule of one number is a cut-off."""
    match rule.summands:
        case [NumberTerm(column=column, coefficient=slope)] if slope:
            side = "above" if slope > 0 else "below"
            return (
                f"That is: give {arm_name(rule.treated)} when {column} is {side} {-rule.intercept / slope + 0.0:.5g}."
            )
    return None


def stand_ins(rule: "Rule") -> str | None:
    numbers = [term for term in rule.summands if isinstance(term, NumberTerm) and term.missing is not None]
    listed = ", ".join(f"{term.column} = {term.missing:.6g}" for term in numbers)
    return f"If a value is missing, use {listed}." if numbers else None


def in_words(rule: "Rule") -> str:
    if not rule.summands:
        return headline(rule)
    (intercept, _), *terms = lines(rule)
    score = [f"score = {intercept.removeprefix('+')}", *(f"      {p[0]} {p[1:]} {meaning}" for p, meaning in terms)]
    return "\n".join(filter(None, [headline(rule), *score, cut_off(rule)]))
