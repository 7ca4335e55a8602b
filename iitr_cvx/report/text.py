"""The sentences of the summary, which the report shares."""

import textwrap
from typing import Any

import numpy as np

from iitr_cvx import rule_text
from iitr_cvx.errors import counted
from iitr_cvx.evaluation.value import advantage, aipw_scores
from iitr_cvx.report.analysis import Analysis
from iitr_cvx.rule_text import arm_name

_WIDTH = 100
_HELD_OUT_MEANING = "\n  Each patient is judged by a rule learned without them, which can differ from the one above."


def outcome(model: Any) -> str:
    study, settings = model._fit.study, model._fit.settings
    name = study.outcome_name or "the outcome"
    if settings.horizon is not None:
        measure = "mean time without an event up to" if settings.survival == "rmst" else "chance of no event by"
        name = f"the {measure} {settings.horizon:g}" + (f" ({name})" if study.outcome_name else "")
    elif study.positive is not None:
        name = f"the chance that {name} is {study.positive!r}"
    return f"{name}; {'higher' if settings.maximize else 'lower'} is better"


def study_facts(model: Any) -> dict[str, str]:
    study, settings = model._fit.study, model._fit.settings
    patients, rows = study.observed.patients, len(study.observed.first_copies)
    total, treated = int(patients.sum()), int(patients[study.observed.treated].sum())
    counts = f"{total:,}, counted in " if total != rows else ""
    facts = {
        "Patients": f"{counts}{rows:,}{' rows' if counts else ''} analysed of {study.input_rows:,}",
        "Treated": f"{arm_name(study.arms.treated)} (n = {treated:,})",
        "Control": f"{arm_name(study.arms.control)} (n = {total - treated:,})",
        "Outcome": outcome(model),
        "Average effect": f"{model.ate_}, SE {model.ate_.se:.3g}; treated minus control",
    }
    if study.observed.groups is not None:
        facts["Clusters"] = f"{study.observed.clusters:,}; the errors are cluster-robust"
    if settings.cost:
        facts["Cost"] = f"{settings.cost:g} for each patient treated; the values are net of it"
    if settings.budget:
        facts["Budget"] = f"at most {100 * settings.budget:g}% of these patients"
    return facts


def comparator(rule: Any, evaluation: Any) -> str:
    return {
        "treat all": f"giving {arm_name(rule.treated)} to everyone",
        "treat none": f"giving {arm_name(rule.control)} to everyone",
        "treat at random": "spending as much at random",
    }[evaluation.comparator]


def verdict(analysis: Analysis) -> str:
    """Whether the rule beats treating everyone alike."""
    model, held = analysis.model, analysis.held_out
    rule = model.rule_
    if not rule.coefficients:
        everyone = np.ones(len(model._fit.study.observed))
        low, high = advantage(everyone, aipw_scores(model._fit), model._fit.study.observed).ci
        chosen = arm_name(rule.treated if rule.intercept > 0 else rule.control)
        if low * high <= 0:
            average = (
                f"Nor is either arm significantly better on average: {chosen} is preferred only on a small difference."
            )
        elif low > 0 and rule.intercept <= 0:
            average = (
                f"On average {arm_name(rule.treated)} is better, but no rule could share it out within the budget."
            )
        else:
            average = f"On average {chosen} is significantly better."
        return (
            "No individualised rule is supported: the data give no good evidence that a linear rule does better than "
            f"treating everyone alike. {average}"
        )
    if held is None:
        return "The rule has not been tested on held-out patients, so it is not known to beat treating everyone alike."
    alike = comparator(rule, held)
    gain = f"on held-out patients, its gain is {held.gain}"
    if held.gain.ci[0] > 0:
        return f"The rule beats {alike}: {gain}."
    if held.gain.ci[1] < 0:
        return f"The rule does worse than {alike}: {gain}. Do not use it."
    return f"The rule is not shown to beat {alike}: {gain}. Take it as a hypothesis for a new study."


def solver_evidence(model: Any) -> str:
    log = model.solver_log_
    by_solver = ", ".join(f"{name} {count:,}" for name, count in log.solvers.items())
    unconverged = f"; {counted(log.unconverged, 'd.c. run')} unconverged" if log.unconverged else ""
    return (
        f"{counted(log.solves, 'convex problem')} solved and certified ({by_solver}); largest relative gap "
        f"{log.max_relative_gap:.0e}; {counted(log.fallbacks, 'fallback')}{unconverged}."
    )


def overlap_evidence(model: Any) -> str:
    found = model.overlap()
    worst = found.balance.abs().max()
    return (
        f"Propensities run from {found.propensity_range[0]:.3f} to {found.propensity_range[1]:.3f}, with "
        f"{counted(found.clipped, 'row')} clipped. Effective sample size: {found.effective_treated:,.0f} treated and "
        f"{found.effective_control:,.0f} control. Largest standardised difference between the arms: "
        f"{worst['before']:.2f} before weighting, {worst['after']:.2f} after."
    )


def summarise(analysis: Analysis) -> str:
    model = analysis.model

    def wrapped(text: str, first: str = "") -> str:
        return textwrap.fill(
            text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False
        )

    blocks = [
        "\n".join(filter(None, [str(model.rule_), rule_text.stand_ins(model.rule_)])),
        wrapped(verdict(analysis)),
        "\n".join(wrapped(fact, f"{name + ':':<16}") for name, fact in study_facts(model).items()),
        str(analysis.held_out or model.apparent_) + _HELD_OUT_MEANING * bool(analysis.held_out),
        wrapped(overlap_evidence(model), "Overlap: ") + "\n" + wrapped(solver_evidence(model), "Solver:  "),
    ]
    if analysis.notes:
        blocks.append("\n".join(["Notes", *(wrapped(note, "  - ") for note in analysis.notes)]))
    return "\n\n".join(blocks)
