"""An analysis as result.json, which docs/files.md describes."""

from dataclasses import asdict
from typing import Any

import pandas as pd

from iitr_cvx.evaluation.analysis import Analysis
from iitr_cvx.rules.apply import variables

RESULT_FORMAT, RESULT_VERSION = "iitr_cvx.result", 1


def as_record(analysis: Analysis) -> dict[str, Any]:
    study, rule, record, overlap = analysis.study, analysis.rule, analysis.record, analysis.overlap
    evidence = analysis.evidence
    return {
        "format": RESULT_FORMAT,
        "format_version": RESULT_VERSION,
        "n": study.rows,
        "n_treated": study.treated_rows,
        "rows_dropped": study.dropped,
        "treated": rule.treated,
        "control": rule.control,
        "rule": str(rule),
        "selected": variables(rule),
        "terms": rule.terms.to_dict("records"),
        "intercept": rule.intercept,
        "coefficients": {name: float(coef) for name, coef in record.coefficients.items() if coef},
        "lambda": record.path and record.path.chosen,
        "verdict": evidence.verdict,
        "verdict_text": rule.verdict_text,
        "gain": evidence.gain and asdict(evidence.gain),
        "heterogeneity": asdict(evidence.heterogeneity),
        "modifiers": _rows(evidence.modifiers),
        "subgroups": _rows(evidence.subgroups),
        "groups": _rows(evidence.groups),
        "totals": _rows(evidence.totals),
        "points_gap": record.lengths and record.lengths.gap,
        "targeting": evidence.targeting and asdict(evidence.targeting),
        "sensitivity": evidence.sensitivity and asdict(evidence.sensitivity),
        "ate": asdict(analysis.average_effect),
        "apparent": asdict(analysis.apparent),
        "held_out": analysis.held_out and asdict(analysis.held_out),
        "stability": None if analysis.stability is None else analysis.stability.to_dict("index"),
        "overlap": overlap and {name: value for name, value in vars(overlap).items() if name != "balance"},
        "nuisance": {name: model.description for name, model in analysis.nuisance_models.items()},
        "solver": vars(record.log) | {"solvers": dict(record.log.solvers), "evidence": dict(record.log.evidence)},
        "notes": list(analysis.notes),
        "settings": analysis.settings,
        "versions": analysis.versions,
    }


def _rows(table: pd.DataFrame | None) -> list[dict[str, Any]] | None:
    """A figure that could not be estimated is null."""
    if table is None:
        return None
    rows = table.reset_index().to_dict("records")
    return [{name: None if pd.isna(value) else value for name, value in row.items()} for row in rows]
