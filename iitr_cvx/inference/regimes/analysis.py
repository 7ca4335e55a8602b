"""One frozen value with all that a regime's summary, JSON file or page shows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from iitr_cvx.data.notes import Caution
from iitr_cvx.data.values.cells import label_of
from iitr_cvx.errors import InputError
from iitr_cvx.inference.analyse import analyse
from iitr_cvx.inference.analysis import Analysis
from iitr_cvx.inference.regimes.evaluation import RegimeEvaluation
from iitr_cvx.inference.regimes.flow import flow_of_patients
from iitr_cvx.inference.regimes.results import RegimeEvidence, RegimeResults
from iitr_cvx.inference.regimes.words import RegimeWords
from iitr_cvx.inference.vocabulary import Vocabulary, Wording
from iitr_cvx.rules.regime import Regime


@dataclass(frozen=True, kw_only=True)
class RegimeAnalysis:
    words: Vocabulary  # whose arms are the fixed sequences
    regime: Regime
    evidence: RegimeEvidence
    apparent: RegimeEvaluation
    held_out: RegimeEvaluation | None
    tailored_against: list[str]  # in words, for each row of the evidence's table
    decisions: dict[str, Analysis]  # by where each is met, in words; all on the rows from which it was learned
    only_options: dict[str, str]  # likewise, where there is no choice
    flow: pd.DataFrame | None
    patients: int
    input_rows: int
    dropped: dict[str, int]
    notes: list[str]


def analyse_regime(
    results: RegimeResults, wording: Wording, *, held_out: bool, by_decision: bool, preface: Sequence[str] = ()
) -> RegimeAnalysis:
    """A study too small to be split again still gets its regime, with a note that says what is lacking."""
    study, notes, words = results.study, [*preface, *results.notes], RegimeWords(results.study, wording)
    try:
        tested = results.held_out if held_out or results.has_held_out else None
    except InputError as error:
        tested = None
        notes.append(Caution(f"There is no held-out value. {error}"))
    evidence, regime = results.evidence(words, held_out=tested is not None)
    rules, decisions = [rule for stage in regime.stages for rule in stage.rules], {}
    for rule, (place, own) in zip(rules, results.by_decision.items(), strict=True) if by_decision else ():
        analysis = analyse(own, held_out=False, stability=False, curves=False, wording=words.wording(place))
        decisions[words.place(place)] = replace(analysis, rule=rule, words=words.of(place))
    return RegimeAnalysis(
        words=replace(words.whole, has_a_cost=results.values.score.has_a_cost),
        regime=regime,
        evidence=evidence,
        apparent=results.apparent,
        held_out=tested,
        tailored_against=list(map(words.sequence, results.tailoring[1])) if tested else [],
        decisions=decisions,
        only_options={
            words.place(place): words.arm(each.treatment, label_of(each.options[0]))
            for place, each in enumerate(study.decisions)
            if len(each.options) == 1
        },
        flow=flow_of_patients(results, words) if by_decision else None,
        patients=int(study.histories.sample.patients.sum()),
        input_rows=len(study.histories.table),
        dropped=study.histories.dropped,
        notes=notes,
    )
