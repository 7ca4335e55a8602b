"""Rewrite the tables of the docs from the stored results, judging each target by the numbers."""

import json
from pathlib import Path
from typing import Any

import pandas as pd

from experiments import arm_tables, form_tables
from experiments.harness import tables
from experiments.harness.pages import filled
from experiments.methods import PEERS
from iitr_cvx._files import write_all

ROOT = Path(__file__).parents[1]
RESULTS = ROOT / "experiments" / "results"


def speed(found: dict[str, Any]) -> str:
    def against(name: str, work: str, baseline: str, target: int) -> tuple[Any, ...]:
        ours, theirs = found[name]["seconds"], found[name]["baseline_seconds"]
        measured = f"{ours:.3f} s against {theirs:.1f} s: **{theirs / ours:.0f} times**"
        return work, baseline, measured, f"{target} times", theirs / ours >= target

    def stock(name: str) -> tuple[Any, ...]:
        part = found[name]
        measured = f"{part['stock_seconds']:.1f} s: {part['stock_seconds'] / part['seconds']:.0f} times"
        return (
            f"The same {part['solves']} solves",
            f"{part['stock_solver']}, the fastest stock solver on our formulation",
            measured,
        )

    def large(name: str, work: str) -> tuple[Any, ...]:
        return (
            work,
            "",
            f"{found[name]['seconds']:.0f} s, {found[name]['peak_gb']:.2f} GB",
            "under 3 GB",
            found[name]["peak_gb"] < 3,
        )

    small, big = found["rows_30k"], found["rows_300k"]
    growth, memory = big["seconds"] / small["seconds"], big["added_gb"] / small["added_gb"]
    excess = max(found[name]["worst_excess"] for name in ("ramp", "hinge"))
    solves, fallbacks = (sum(part.get(key, 0) for part in found.values()) for key in ("solves", "fallbacks"))
    targets = tables.judged(
        [
            against("ramp", "Ramp path, n = 2,400, p = 20, ridge 0", "plain CVXPY, Clarabel", 200),
            against("hinge", "Hinge path, the same", "plain CVXPY, ECOS", 10),
            against("forest", "Default fit with GLM nuisances, n = 3,000", "`CausalForestDML`, 500 trees", 10),
            (
                "That fit with 300,000 rows",
                "30,000 rows",
                f"{big['seconds']:.1f} s against {small['seconds']:.2f} s: {growth:.1f} times",
                "at most 13",
                growth <= 13,
            ),
            (
                "Its added memory",
                "30,000 rows",
                f"{big['added_gb']:.2f} GB against {small['added_gb']:.3f} GB: {memory:.1f} times",
                "linear",
                memory <= 11,
            ),
            large("rows_1m", "`IITR()`, n = 1,000,000, p = 20"),
            large("wide", "`IITR()`, n = 1,000, p = 2,000"),
            (
                "Objective of every solve on both paths",
                "best stock solver",
                f"at most {max(excess, 0):.0e} above, relative",
                "1e-7",
                excess <= 1e-7,
            ),
            ("Fallbacks in all of the above", "", f"{fallbacks} of {solves:,}", "under 1%", fallbacks < solves / 100),
        ],
        ["Work", "Baseline", "Measured", "Target"],
    )
    others = pd.DataFrame(
        [(name.capitalize(), *stock(name)) for name in ("ramp", "hinge")],
        columns=["Path", "Work", "Baseline", "Measured"],
    )
    machine = ", ".join(f"{name} {version}" for name, version in found["machine"].items() if name != "processor")
    hardware = f"On one thread of this processor: {found['machine']['processor']}. With {machine}."
    return f"{targets}\n{tables.markdown(others)}\n{hardware}\n"


def accuracy_targets(summary: pd.DataFrame) -> str:
    table = summary.set_index(["design", "method"])

    def regret(design: str, factor: float, peer: str | None = None) -> tuple[Any, ...]:
        name = peer or table.loc[design].loc[list(PEERS), "regret"].idxmin()
        ratio = table.loc[(design, "iitr"), "regret"] / table.loc[(design, name), "regret"]
        whose = f"`{name}`'s" if peer else f"the best peer's (`{name}`)"
        return design, f"regret at most {factor:g} × {whose}", f"{ratio:.2g} ×", ratio <= factor

    def variables(design: str, factor: float, peer: str | None = None) -> tuple[Any, ...]:
        name = peer or table.loc[design].loc[list(PEERS), "regret"].idxmin()
        ours, theirs = table.loc[(design, "iitr"), "variables"], table.loc[(design, name), "variables"]
        return (
            design,
            f"variables under {factor:g} × `{name}`'s",
            f"{ours:.1f} against {theirs:.1f}",
            ours < factor * theirs,
        )

    def exact(design: str, share: float, what: str) -> tuple[Any, ...]:
        found = table.loc[(design, "iitr"), "exact_support"]
        return design, f"{what} in {share:.0%} of runs", f"{found:.0%}", found >= share - 1e-9

    rows = [regret("paper", 0.5), exact("paper", 0.95, "exact support")]
    rows += [
        regret("skewed", 0.1, "r_lasso"),
        regret("skewed", 0.1, "r_boosting"),
        regret("skewed", 1, "causal_forest"),
    ]
    for design in ("heavy_tails", "correlated", "binary", "nie_wager_d"):
        rows += [regret(design, 1), variables(design, 1)]
    rows += [regret("weak", 1.25, "r_lasso"), exact("null", 0.85, "the empty rule")]
    rows += [exact(design, 0.95, "the empty rule") for design in ("all_benefit", "nie_wager_a", "nie_wager_c")]
    rows += [regret("high_dimensional", 1, "r_lasso"), variables("high_dimensional", 0.5, "r_lasso")]
    return tables.judged(rows, ["Design", "Target", "Measured"])


def regrets(summary: pd.DataFrame) -> str:
    methods = ["iitr", *PEERS]
    rows = []
    for design, cell in summary.groupby("design", sort=False):
        cell = cell.set_index("method")
        shown = {m: tables.with_error(1000 * cell.loc[m, "regret"], 1000 * cell.loc[m, "regret_mcse"]) for m in methods}
        best = cell.loc[methods, "regret"].idxmin()
        if cell.loc[best, "regret"] > 0:
            shown[best] = f"**{shown[best]}**"
        rows.append(
            {"design": design}
            | shown
            | {"better constant": f"{1000 * cell.loc[['treat_all', 'treat_none'], 'regret'].min():.0f}"}
        )
    return tables.markdown(pd.DataFrame(rows))


def larger_forest(results: pd.DataFrame) -> str:
    same = results[results["replication"] <= results.loc[results["method"] == "causal_forest_500", "replication"].max()]
    wide = same.pivot_table("regret", "design", "method", sort=False)[["causal_forest", "causal_forest_500", "iitr"]]
    return tables.markdown((1000 * wide.dropna()).round(1).reset_index())


def small_trials(results: pd.DataFrame) -> str:
    table = tables.summarise(results).set_index(["design", "method"])

    def regret(design: str, method: str) -> str:
        return tables.with_error(*(1000 * table.loc[(design, method), ["regret", "regret_mcse"]].astype(float)))

    rows = []
    for design, own in results.groupby("design", sort=False):
        difference, error = (1000 * figure for figure in tables.paired(own, "regret", "iitr", "r_lasso"))
        variables = " against ".join(
            f"{table.loc[(design, method), 'variables']:.1f}" for method in ("iitr", "r_lasso")
        )
        shown = regret(design, "iitr"), regret(design, "r_lasso"), tables.with_error(difference, error), variables
        rows.append((design, *shown, difference <= 0))
    regrets = tables.judged(rows, ["Design and rows", "IITR", "Lasso R-learner", "Paired difference", "Variables"])
    disagreement = 100 * results["seed_disagreement"].dropna()
    measured = tables.with_error(disagreement.mean(), disagreement.sem())
    seeds = [
        (
            "Patients on whom two seeds disagree, `weak` with 700 rows",
            "under 4%",
            f"{measured}%",
            disagreement.mean() < 4,
        )
    ]
    return f"{regrets}\n{tables.judged(seeds, ['Measure', 'Target', 'Measured'])}"


def coverage(results: pd.DataFrame) -> str:
    names = {
        "gain_covered": "Covered: the held-out gain of `evidence()`",
        "treated_group_covered": "Covered: the effect among those advised treatment",
        "control_group_covered": "Covered: the effect among those advised the control",
        "value_covered": "Covered: the procedure's held-out value",
        "procedure_gain_covered": "Covered: the procedure's held-out gain",
        "apparent_gain_covered": "Covered: the printed rule's apparent gain",
        "verdict_rule": 'The verdict is `"rule"`',
        "verdict_unreliable": 'The verdict is `"unreliable"`',
        "heterogeneity_shown": "The test of heterogeneity rejects at 5%",
        "targeting_shown": "The test of targeting rejects at 5%",
    }
    means = 100 * tables.summarise(results).set_index("design")[list(names)].astype(float)
    false_rules, rejections = means.loc["null 1000", ["verdict_rule", "heterogeneity_shown"]]
    least = means[["gain_covered", "treated_group_covered", "control_group_covered"]].min().min()
    targets = [
        ("The lowest coverage of the gain and the two groups' effects", "93% or more", f"{least:.1f}%", least >= 93),
        ('No effect: the verdict is `"rule"`', "at most 3%", f"{false_rules:.1f}%", false_rules <= 3),
        ("No effect: the test of heterogeneity rejects", "3% to 7%", f"{rejections:.1f}%", 3 <= rejections <= 7),
    ]
    return f"{tables.percentages(results, names)}\n{tables.judged(targets, ['Measure', 'Target', 'Measured'])}"


def mechanisms(results: pd.DataFrame) -> str:
    """The default's regret, and what taking out each mechanism adds to it. Bold is beyond two paired errors."""
    wide = results.pivot_table(
        ["regret", "variables", "exact_support"], ["design", "replication"], "method", sort=False
    )
    wide = wide.rename(columns=lambda name: name.removeprefix("iitr ").capitalize(), level="method")
    regret, is_null = 1000 * wide["regret"], wide.index.get_level_values("design").str.startswith("null")
    added = regret.drop(columns="Default").sub(regret["Default"], axis=0)

    def row(title: str, rows: Any) -> dict[str, str]:
        means, errors = added.loc[rows].mean().round(1) + 0.0, added.loc[rows].sem()
        cells = {
            name: f"**{mean:+.1f}**" if abs(mean) > 2 * errors[name] else f"{mean:+.1f}" for name, mean in means.items()
        }
        return {
            "Design and rows": title.replace("_", " "),
            "Default": f"{regret.loc[rows, 'Default'].mean():.1f}",
        } | cells

    designs = sorted(wide[~is_null].index.unique("design"), key=lambda name: (name.split()[0], int(name.split()[1])))
    rows = [*(row(design, design) for design in designs), row("All of those", ~is_null)]
    others = {
        "Variables in the rule": wide["variables"].mean().map("{:.2f}".format),
        "Exactly the right variables": wide["exact_support"].mean().map("{:.0%}".format),
        "No rule under null": wide.loc[is_null, "exact_support"].mean().map("{:.0%}".format),
    }
    return tables.markdown(
        pd.DataFrame(rows + [{"Design and rows": title} | dict(each) for title, each in others.items()])
    )


def reader(found: dict[str, Any]) -> str:
    rows = []
    for name, part in found.items():
        if part.get("rows") == 200_000:
            ours, theirs = part["read_table"], part["pandas"]
            time, memory = (ours[measure] / theirs[measure] for measure in ("seconds", "added_mb"))
            shown = f"{ours['seconds']:.2f} s: {time:.1f} times", f"{ours['added_mb']:.0f} MB: {memory:.1f} times"
            rows.append((name.replace("_", " ").capitalize(), *shown, time <= 3 and memory <= 2))
    return tables.judged(rows, ["File", "Time, against pandas", "Added memory, against pandas"])


def _chosen(name: str, measures: list[str]) -> str:
    summary = tables.summarise(tables.load(RESULTS, name))
    columns = [measure + suffix for measure in measures for suffix in ("", "_mcse")]
    return tables.markdown(tables.readable(summary[["design", "method", *columns]]))


def pages() -> dict[Path, str]:
    results = tables.load(RESULTS, "accuracy")
    summary, forms = tables.summarise(results), tables.load(RESULTS, "forms")
    arms = tables.load(RESULTS, "several_arms")
    blocks = {
        "speed": speed(json.loads((RESULTS / "benchmark.json").read_text())),
        "accuracy_targets": accuracy_targets(summary),
        "regrets": regrets(summary),
        "larger_forest": larger_forest(results),
        "small_trials": small_trials(tables.load(RESULTS, "small_trials")),
        "coverage": coverage(tables.load(RESULTS, "coverage")),
        "mechanisms": mechanisms(tables.load(RESULTS, "mechanisms")),
        "form_regrets": form_tables.regrets(forms),
        "form_targets": form_tables.targets(forms),
        "arm_regrets": arm_tables.regrets(arms),
        "arm_targets": arm_tables.targets(arms),
        "reader": reader(json.loads((RESULTS / "reader.json").read_text())),
        "extensions": _chosen(
            "extensions", ["value_bias", "value_covered", "regret", "exact_support", "share_treated"]
        ),
    }
    page = ROOT / "docs" / "benchmarks.md"
    return {page: filled(page.read_text(encoding="utf-8"), blocks)}


if __name__ == "__main__":
    write_all(dict(pages()))
