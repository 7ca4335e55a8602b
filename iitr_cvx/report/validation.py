"""The sections of a fixed rule's report on a new study."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

from iitr_cvx.errors import figure
from iitr_cvx.inference.baseline import NEW_LEVEL
from iitr_cvx.inference.validation import Validation
from iitr_cvx.inference.values.evaluation import Evaluation
from iitr_cvx.inference.verdict import comparator_in_words
from iitr_cvx.inference.vocabulary import Written
from iitr_cvx.report import figures, tables
from iitr_cvx.report.blocks import Bullets, Document, Figures, Grid, Listing, Paragraph, Rows, Section
from iitr_cvx.report.record import as_plain
from iitr_cvx.report.sections import arranged, risk_blocks


def validation_document(found: Evaluation, checked: Validation) -> Document:
    words, rule = checked.words, checked.rule
    findings = [
        Section("What the rule is worth here", [Grid(_values(found, checked), name="value")]),
        Section("Each arm for everyone", [Grid(tables.by_value(checked.arms, words.called, words), name="arms")]),
        Section(
            "The patients whom the rule advises alike",
            [
                Grid(tables.groups(checked.groups, words), name="groups"),
                *risk_blocks(checked.risks, words),
            ],
        ),
        Section("Harms", [Grid(tables.harms(found.harms, words, of_the_rule=True), name="harms")]),
        Section("The limits", [Grid(tables.limits(found.limits, words, heading="Level here"), name="limits")]),
    ]
    overlap = tables.overlap(checked.overlap, words, randomised=checked.randomised)
    study = [
        Section("The rule, as its own study left it", [Listing(None if rule is None else str(rule))]),
        Section("How these patients differ from the first study's", _shift(checked)),
        Section(
            "Can the arms be compared?",
            [Grid(overlap, name="overlap"), Figures(figures.overlap(checked.overlap, words))],
        ),
        Section("The data", [Bullets(checked.notes)]),
    ]
    return Document(
        title=words.title,
        subtitle=f"A fixed rule, valued on {found.n:,} patients. The outcome is {words.outcome_and_direction}.",
        verdict=checked.verdict,
        headline=checked.headline,
        explanation=checked.explanation,
        sections=arranged([], findings, study, [], verdict=checked.verdict),
    )


def _values(found: Evaluation, checked: Validation) -> Rows:
    words = checked.words
    rows = [["", "Estimate"], [words.value_heading, words.level(found.value)]]
    rows.append([f"Gain over {comparator_in_words(found, words)}", words.difference(found.gain)])
    return rows + ([["Gain over the other rule", words.difference(found.difference)]] if found.difference else [])


def _shift(checked: Validation) -> list[Any]:
    words, rows = checked.words, [["", "First study", "This study", "Difference in SDs"]]
    if checked.rule is not None and not checked.rule.summands:
        return []
    if checked.shift is None:
        return [Paragraph("This rule holds no summary of the patients from whom it was learned.", "quiet")]
    for (name, level), (first, here, difference) in checked.shift.iterrows():
        column = words.column(name, with_unit=True)
        if name == "(advised)":
            label = f"Advised {words.called(level)}"
        else:
            label = f"{column} is {level if level == NEW_LEVEL else repr(level)}" if level else f"Mean {column}"
        written = "{:.0%}".format if level else partial(figure, digits=4)
        rows.append([label, _cell(first, written), _cell(here, written), _cell(difference, "{:.2f}".format)])
    return [Grid(rows, name="shift")]


def _cell(number: float, written: Callable[[float], str]) -> Written:
    return Written.plain(number, "unknown" if math.isnan(number) else written(number))


def validation_record(checked: Validation) -> dict[str, Any]:
    parts = {name: getattr(checked, name) for name in ("verdict", "groups", "risks", "shift", "notes")}
    parts |= {"verdict_text": f"{checked.headline} {checked.explanation}", "overlap": checked.overlap.by_arm}
    return {name: as_plain(part) for name, part in parts.items()}
