"""The sentences of the summary, which the page shares."""

import textwrap

from iitr_cvx.convex.dc import SolverLog
from iitr_cvx.errors import counted
from iitr_cvx.evaluation.analysis import Analysis
from iitr_cvx.evaluation.overlap import Overlap
from iitr_cvx.evaluation.value import CONDITIONAL, Evaluation
from iitr_cvx.rules.rule import Rule
from iitr_cvx.rules.words import arm_name, stand_ins

_WIDTH = 100
_HELD_OUT_MEANING = "\n  Each patient is judged by a rule learned without them, which can differ from the one above."


def outcome(analysis: Analysis) -> str:
    study, settings = analysis.study, analysis.settings
    name = study.outcome_name or "the outcome"
    if analysis.apparent.conditional:
        name = "the supplied scores"
    elif settings["horizon"] is not None:
        measure = "mean time without an event up to" if settings["survival"] == "rmst" else "chance of no event by"
        name = f"the {measure} {settings['horizon']:g}" + (f" ({name})" if study.outcome_name else "")
    elif study.positive is not None:
        name = f"the chance that {name} is {study.positive!r}"
    return f"{name}; {'higher' if settings['maximize'] else 'lower'} is better"


def study_facts(analysis: Analysis) -> dict[str, str]:
    study, rule, effect = analysis.study, analysis.rule, analysis.average_effect
    rows = f"{study.rows:,}" if study.patients == study.rows else f"{study.patients:,}, counted in {study.rows:,} rows"
    facts = {
        "Patients": f"{rows} analysed of {study.input_rows:,}",
        "Treated": arm_name(rule.treated),
        "Control": arm_name(rule.control),
        "Outcome": outcome(analysis),
        "Average effect": f"{effect}, SE {effect.se:.3g}; treated minus control",
    }
    if analysis.settings["contrast"] != "aipw" and not analysis.apparent.conditional:
        method = {"ipw": "inverse-probability weighting", "or": "outcome regression"}[analysis.settings["contrast"]]
        facts["Average effect"] += f", by {method}. The values, and the choice between the arms, are by AIPW"
    if study.treated_patients is not None:
        facts["Treated"] += f" (n = {study.treated_patients:,})"
        facts["Control"] += f" (n = {study.patients - study.treated_patients:,})"
    if analysis.apparent.conditional:
        facts["Scores"] = f"every figure is {CONDITIONAL}, and cannot show any bias in them"
    if study.clusters is not None:
        facts["Clusters"] = f"{study.clusters:,}; the errors are cluster-robust"
    if cost := analysis.settings["cost"]:
        facts["Cost"] = f"{cost:g} for each patient treated; the values are net of it"
    if budget := analysis.settings["budget"]:
        facts["Budget"] = f"at most {100 * budget:g}% of these patients"
    return facts


def comparator(rule: Rule, evaluation: Evaluation) -> str:
    return {
        "treat all": f"giving {arm_name(rule.treated)} to everyone",
        "treat none": f"giving {arm_name(rule.control)} to everyone",
        "treat at random": "spending as much at random",
    }[evaluation.comparator]


def verdict(analysis: Analysis) -> str:
    """Whether the rule beats treating everyone alike."""
    rule, held = analysis.rule, analysis.held_out
    if not rule.summands:
        return (
            "No individualised rule is supported: the data give no good evidence that a linear rule does better than "
            f"treating everyone alike. {_better_arm(analysis)}"
        )
    if held is None:
        return "The rule has not been tested on held-out patients, so it is not known to beat treating everyone alike."
    alike = comparator(rule, held)
    gain = f"on held-out patients, its gain is {held.gain}" + f", {CONDITIONAL}" * held.conditional
    if held.gain.ci[0] > 0:
        return f"The rule beats {alike}: {gain}."
    if held.gain.ci[1] < 0:
        return f"The rule does worse than {alike}: {gain}. Do not use it."
    return f"The rule is not shown to beat {alike}: {gain}. Take it as a hypothesis for a new study."


def _better_arm(analysis: Analysis) -> str:
    rule, (low, high) = analysis.rule, analysis.all_over_none.ci
    chosen = arm_name(rule.treated if rule.intercept > 0 else rule.control)
    net = ", net of the cost" if analysis.settings["cost"] else ""
    if low * high <= 0:
        return f"Nor is either arm significantly better on average{net}: {chosen} leads by what may be chance."
    if low > 0 and rule.intercept <= 0:
        return f"On average {arm_name(rule.treated)} is better{net}, but no rule could share it out within the budget."
    return f"On average {chosen} is significantly better{net}."


def solver_evidence(log: SolverLog) -> str:
    by_solver = ", ".join(f"{name} {count:,}" for name, count in log.solvers.items())
    unconverged = f"; {counted(log.unconverged, 'd.c. run')} unconverged" if log.unconverged else ""
    solved, trouble = counted(log.solves, "convex problem"), f"{counted(log.fallbacks, 'fallback')}{unconverged}"
    gap = f"largest relative gap {log.max_relative_gap:.0e}"
    if log.evidence["certificate"] == log.solves:
        return f"{solved} solved and certified ({by_solver}); {gap}; {trouble}."
    kinds = {
        "certificate": f"certified ({gap})",
        "agreement": "confirmed by a second solver",
        "feasibility": "checked only against the constraints",
    }
    by_kind = ", ".join(f"{log.evidence[kind]:,} {words}" for kind, words in kinds.items() if log.evidence[kind])
    return f"{solved} solved ({by_solver}): {by_kind}; {trouble}."


def overlap_evidence(found: Overlap) -> str:
    worst = found.balance.abs().max()
    return (
        f"Propensities run from {found.propensity_range[0]:.3f} to {found.propensity_range[1]:.3f}, with "
        f"{counted(found.clipped, 'row')} clipped. Effective sample size: {found.effective_treated:,.0f} treated and "
        f"{found.effective_control:,.0f} control. Largest standardised difference between the arms: "
        f"{worst['before']:.2f} before weighting, {worst['after']:.2f} after."
    )


def _wrapped(text: str, first: str = "") -> str:
    return textwrap.fill(text, _WIDTH, initial_indent=first, subsequent_indent=" " * len(first), break_on_hyphens=False)


def summarise(analysis: Analysis) -> str:
    checks = [_wrapped(overlap_evidence(analysis.overlap), "Overlap: ")] if analysis.overlap else []
    checks.append(_wrapped(solver_evidence(analysis.record.log), "Solver:  "))
    blocks = [
        "\n".join(filter(None, [str(analysis.rule), stand_ins(analysis.rule)])),
        _wrapped(verdict(analysis)),
        "\n".join(_wrapped(fact, f"{name + ':':<16}") for name, fact in study_facts(analysis).items()),
        str(analysis.held_out or analysis.apparent) + _HELD_OUT_MEANING * bool(analysis.held_out),
        "\n".join(checks),
    ]
    if analysis.notes:
        blocks.append("\n".join(["Notes", *(_wrapped(note, "  - ") for note in analysis.notes)]))
    return "\n\n".join(blocks)
