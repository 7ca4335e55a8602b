"""A regime's sections and its result.json, from the same blocks and tables as those of one decision."""

from dataclasses import replace
from functools import partial
from typing import Any

from iitr_cvx.inference.estimate import Estimate
from iitr_cvx.inference.regimes.analysis import RegimeAnalysis
from iitr_cvx.inference.regimes.evaluation import RegimeEvaluation
from iitr_cvx.report import sections, tables
from iitr_cvx.report.blocks import Bullets, Document, Facts, Figure, Figures, Grid, Paragraph, Rows, Section
from iitr_cvx.report.flow import draw_flow
from iitr_cvx.report.record import as_plain
from iitr_cvx.rules.export.words import Names, headline

_ASSUMED = [
    "At each stage, everything that affects both the choice of treatment and the outcome is among what that stage "
    "sees. Randomisation at each stage ensures this; observational data cannot show it.",
    "At each stage, the model of the treatment or that of the outcome is close to the truth.",
    "Among patients with the same history, those who dropped out are like those who stayed.",
    "Future patients resemble these, and a stage arises for them as it did here. Only this one outcome is weighed.",
]


def regime_document(analysis: RegimeAnalysis) -> Document:
    words, evidence = analysis.words, analysis.evidence
    outcome = f"{words.outcome}; {'higher' if words.higher_is_better else 'lower'} is better"
    facts = {"Patients": f"{analysis.patients:,} analysed, from {analysis.input_rows:,} rows", "Outcome": outcome}
    findings = [_flow(analysis), *_rules(analysis), _sequences(analysis), _tailoring(analysis)]
    study = [
        _overlap(analysis),
        Section("The data", [Facts(facts), Bullets(analysis.notes)]),
        Section("What this assumes", [Bullets(_ASSUMED, in_summary=False)]),
    ]
    appendix = [_values(analysis)]
    for where, own in analysis.decisions.items():
        for part in sections.of_one_decision(own):
            blocks = [replace(block, in_summary=False) for block in part.blocks]
            appendix.append(Section(f"{where}: {part.title}", blocks))
    return Document(
        title=words.title,
        subtitle=f"From {analysis.patients:,} patients. The outcome is {outcome}.",
        verdict=evidence.verdict,
        headline=evidence.headline,
        explanation=evidence.explanation,
        sections=sections.arranged([], findings, study, appendix, verdict=evidence.verdict),
    )


def _flow(analysis: RegimeAnalysis) -> Section:
    assert analysis.flow is not None
    caption = "The estimated share of patients who would take each path, if all followed the regime."
    figure = Figure(caption, partial(draw_flow, analysis.flow), height=2.4 + 0.2 * len(analysis.flow))
    return Section("The flow of patients", [Figures([figure])])


def _rules(analysis: RegimeAnalysis) -> list[Section]:
    found = []
    for where, own in analysis.decisions.items():
        rule = sections.rule_box(own) if own.rule.summands else Paragraph(headline(own.rule, Names(own.words.arms)))
        met = Paragraph(f"{own.study.patients:,} of the study's patients met this decision.", "quiet")
        found.append(Section(where, [rule, met]))
    only = [f"{where}, the only option is {arm}." for where, arm in analysis.only_options.items()]
    return [*found, Section("Where there is no choice", [Bullets(only)])] if only else found


def _sequences(analysis: RegimeAnalysis) -> Section:
    names = dict(zip(analysis.evidence.sequences.index, (name[1:-1] for name in analysis.words.arms), strict=True))
    rows = tables.by_value(analysis.evidence.sequences, names.__getitem__, analysis.words)
    note = "A later option is given only if its stage arises. The last column allows for comparing every two sequences."
    return Section("Each fixed sequence for everyone", [Grid(rows, name="sequences"), Paragraph(note, "quiet")])


def _tailoring(analysis: RegimeAnalysis) -> Section:
    table, words = analysis.evidence.tailoring, analysis.words
    if table is None:
        return Section(None, [])
    rows: Rows = [["Stage", "Compared with, for everyone", "Held-out gain"]]
    for (stage, row), versus in zip(table.iterrows(), analysis.tailored_against, strict=True):
        rows.append([words.column(stage), versus, words.difference(Estimate.of_row(row, "gain"))])
    note = (
        "The other stages keep their rules, so these need not add up to the whole gain. Where a stage has no rule, the "
        "best candidate was tried."
    )
    return Section(
        "What choosing by patient adds at each stage", [Grid(rows, name="tailoring"), Paragraph(note, "quiet")]
    )


def _overlap(analysis: RegimeAnalysis) -> Section:
    rows: Rows = [["Path", "Followed to the end", "Worth after weighting", "Least chance of following it"]]
    names = [*(name[1:-1] for name in analysis.words.arms), "the regime"]
    for name, (patients, effective, chance) in zip(names, analysis.evidence.overlap.to_numpy(), strict=True):
        rows.append([name, f"{patients:,.0f}", f"{effective:,.0f}", f"{chance:.1%}"])
    return Section("Can whole paths be compared?", [Grid(rows, name="paths")])


def _values(analysis: RegimeAnalysis) -> Section:
    words, shown = analysis.words, {"The whole procedure, held out": analysis.held_out, "Apparent": analysis.apparent}
    known = {name: each for name, each in shown.items() if each is not None}
    rows = [
        ["", *known],
        [words.value_heading, *(words.level(each.value) for each in known.values())],
        ["Gain over the best fixed sequence", *(words.difference(each.gain) for each in known.values())],
    ]
    return Section("What the regime is worth", [Grid(rows, name="regime_value"), Paragraph(sections.OPTIMISM, "quiet")])


def regime_record(analysis: RegimeAnalysis) -> dict[str, Any]:
    """Version 3 of result.json."""
    evidence, regime, first = analysis.evidence, analysis.regime, next(iter(analysis.decisions.values()))
    record = {
        "n": analysis.apparent.n,
        "rows_dropped": analysis.dropped,
        "rule": str(regime),
        "selected": {stage.treatment: stage.variables for stage in regime.stages},
        "verdict": evidence.verdict,
        "verdict_text": regime.verdict_text,
        **{name: getattr(evidence, name) for name in ("gain", "comparator", "sequences", "tailoring", "overlap")},
        "apparent": regime_evaluation_record(analysis.apparent),
        "held_out": analysis.held_out and regime_evaluation_record(analysis.held_out),
        "notes": list(analysis.notes),
        "settings": {where: own.settings for where, own in analysis.decisions.items()},
        "versions": first.versions,
    }
    return {"format": "iitr_cvx.result", "format_version": 3} | {name: as_plain(each) for name, each in record.items()}


def regime_evaluation_record(found: RegimeEvaluation) -> dict[str, Any]:
    names = ("kind", "n", "value", "gain", "comparator", "difference", "overlap")
    sequences = {name: as_plain(value) for name, value in found.arm_values.items()}
    return {name: as_plain(getattr(found, name)) for name in names} | {"sequences": sequences}
