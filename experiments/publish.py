"""Rewrite the tables and plots of the benchmarks page from the stored results."""

import json
from functools import cache, partial
from pathlib import Path

import pandas as pd

from experiments import (
    accuracy_tables,
    evidence_tables,
    form_tables,
    limit_tables,
    linear_tables,
    plots,
    regime_tables,
    speed_tables,
)
from experiments.pages import filled
from iitr_cvx.simulation import tables
from iitr_cvx.utils.atomic import write_all
from paper_repro.figures import save

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "experiments" / "results"
stored = cache(partial(tables.load, RESULTS))


def pages() -> dict[Path, str]:
    times, terms = (json.loads((RESULTS / f"{name}.json").read_text()) for name in ("benchmark", "terms"))
    blocks = {
        "linear_peers": linear_tables.against_each_peer(stored("linear_studies")),
        "linear_kinds": linear_tables.by_kind_of_study(stored("linear_studies")),
        "linear_tenfold": linear_tables.with_ten_times_the_rows(stored("linear_studies")),
        "regrets": accuracy_tables.regrets(tables.summarise(stored("accuracy"))),
        "form_regrets": form_tables.regrets(stored("forms")),
        "limit_gains": limit_tables.gains(stored("limits")),
        "harm_coverage": limit_tables.coverage(stored("limits")),
        "regime_regrets": regime_tables.regrets(stored("regimes")),
        "regime_findings": regime_tables.findings(stored("regimes")),
        "error_rates": evidence_tables.error_rates(stored("error_rates")),
        "verdicts": evidence_tables.verdicts(stored("certainty")),
        "term_coverage": evidence_tables.terms(stored("certainty")),
        "extensions": evidence_tables.extensions(stored("extensions")),
        "waiting": speed_tables.waiting(times),
        "against_others": speed_tables.against_others(times, terms),
        "terms": speed_tables.terms(terms),
        "global_gap": speed_tables.global_gap(pd.read_csv(RESULTS / "global_gap.csv")),
    }
    page = ROOT / "docs" / "benchmarks.md"
    return {page: filled(page.read_text(encoding="utf-8"), blocks)}


def main() -> None:
    write_all(dict(pages()))
    pictures, studies = ROOT / "docs" / "pictures", form_tables.random_studies(stored("forms"))
    save(plots.regret_by_design(tables.summarise(stored("accuracy"))), pictures / "designs.png")
    save(plots.regret_by_form(studies, form_tables.NAMES), pictures / "forms.png")


if __name__ == "__main__":
    main()
