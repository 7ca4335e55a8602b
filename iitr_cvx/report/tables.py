"""The tables that the summary and the page share, as rows of text. One that does not apply has no rows."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.errors import counted, figure
from iitr_cvx.inference.analysis import Analysis
from iitr_cvx.inference.diagnostics.overlap import Overlap
from iitr_cvx.inference.diagnostics.uncertainty import term_name
from iitr_cvx.inference.estimate import Estimate
from iitr_cvx.inference.evidence import p_text, worth_showing
from iitr_cvx.inference.verdict import comparator_in_words
from iitr_cvx.inference.vocabulary import Vocabulary, Written
from iitr_cvx.report.blocks import Rows
from iitr_cvx.rules.conditions import ConditionTerm

MOST_DESCRIBED = 100


def _effect(row: Any, words: Vocabulary) -> str:
    return "too few patients to say" if pd.isna(row["effect"]) else words.difference(Estimate.of_row(row, "effect"))


def _count(number: float) -> Written:
    return Written.plain(number, f"{number:,.0f}")


def _share(share: float, digits: int = 1) -> str:
    return "–" if pd.isna(share) else Written.plain(share, f"{share:.{digits}%}")


def single_arms(analysis: Analysis) -> Rows:
    return by_value(analysis.evidence.arms, analysis.words.called, analysis.words)


def by_value(table: pd.DataFrame, called: Callable[[Any], str], words: Vocabulary) -> Rows:
    """The best first."""
    rows = [["If everyone gets", words.value_heading, "Worse than the first by"]]
    for label, row in table.sort_values("shortfall", kind="stable").iterrows():
        behind = words.difference(Estimate.of_row(row, "shortfall", "shortfall_")) if len(rows) > 1 else "–"
        rows.append([called(label), words.level(Estimate.of_row(row, "value")), behind])
    return rows


def who_gets_what(analysis: Analysis) -> Rows:
    """A column for each arm that the rule gives to anyone."""
    words, shares = analysis.words, list(analysis.apparent.shares.values())
    arms = [arm for arm, share in enumerate(shares) if share]
    rows = [["", *(f"Rule favours {words.arms[arm]}" for arm in arms)]]
    rows.append(["Share of patients", *(_share(shares[arm], 0) for arm in arms)])
    for column, level, *means in analysis.curves.who_gets_what.to_numpy() if analysis.curves else []:
        name = words.column(column, with_unit=True)
        label = f"Mean {name}" if level is None else f"{name} is {level}"
        written = partial(figure, digits=4) if level is None else "{:.0%}".format
        if isinstance(level, ConditionTerm):
            label = level.in_words(partial(words.column, with_unit=True))
        cells = ("–" if pd.isna(means[arm]) else Written.plain(means[arm], written(means[arm])) for arm in arms)
        rows.append([label, *cells])
    return rows


def modifiers(analysis: Analysis) -> Rows:
    evidence, words = analysis.evidence, analysis.words
    subject = words.by_count(two=words.arms[1], several="The first")
    rows = [["Variable", "Clearest between", f"{subject} does relatively", "Adjusted p"]]
    for name, row in worth_showing(evidence.modifiers).iterrows():
        pair = f"{words.called(row['arm'])} and {words.called(row['versus'])}"
        pattern = _pattern(row, words, is_yes_or_no="yes" in evidence.subgroups.loc[name].index)
        p = Written.plain(row["p_value"], p_text(row["p_value"]).removeprefix("p ").removeprefix("= "))
        rows.append([words.column(name), pair, pattern, p])
    if len(rows) == 1:
        return []
    return rows if len(words.arms) > 2 else [[variable, *rest] for variable, _, *rest in rows]


def _pattern(row: Any, words: Vocabulary, *, is_yes_or_no: bool) -> str:
    """Where the arm does better or worse."""
    if row["shape"] == "none":
        return "not tested"
    places = {"trend": "if yes" if is_yes_or_no else "at higher values", "bend": "at the extremes"}
    places["missing"] = "where it is missing"
    where = places.get(row["shape"], f"if {row['shape'].removeprefix('level ')}")
    return f"{'better' if (row['z'] > 0) == words.higher_is_better else 'worse'} {where}"


def groups(table: pd.DataFrame, words: Vocabulary) -> Rows:
    def counts(row: Any, side: str) -> str:
        if f"{side}_events" in row:
            return f" ({counted(row[f'{side}_events'], 'event')} in {row[f'{side}_patients']:,})"
        return f" ({row[f'{side}_patients']:,} got it)" if f"{side}_patients" in row else ""

    rows = [["Patients", "Rule favours", "Compared with", "Effect of the favoured arm"]]
    for label, row in table[table["patients"] > 0].astype(object).iterrows():  # so that counts stay whole
        own = words.called(label) + counts(row, "arm")
        versus = words.called(row["versus"]) + counts(row, "versus")
        patients = Written.plain(row["patients"], f"{row['patients']:,} ({row['share']:.0%})", share=row["share"])
        rows.append([patients, own, versus, _effect(row, words)])
    return rows


def risks(table: pd.DataFrame | None, words: Vocabulary) -> Rows:
    rows = [["Rule favours", "Risk on it", "Compared with", "Risk on that", "Risk ratio", "Number needed to treat"]]
    for label, row in () if table is None else table.astype(object).dropna(subset="risk").iterrows():
        own, versus = (_share(row[side]) for side in ("risk", "risk_versus"))
        rows.append([words.called(label), own, words.called(row["versus"]), versus, _ratio(row), _needed(row)])
    return rows if len(rows) > 1 else []


def _ratio(row: Any) -> Written:
    found = Estimate(row["ratio"], np.nan, (row["ratio_lower"], row["ratio_upper"]))
    text = "{:.2f} (95% CI {:.2f} to {:.2f})".format(found.estimate, *found.ci)
    return Written.of(found, "too few events to say" if np.isnan(found.estimate) else text)


def _needed(row: Any) -> Written:
    """Where no benefit is seen, the interval still says how much the data allow."""
    found = Estimate(row["nnt"], np.nan, (row["nnt_lower"], row["nnt_upper"]))
    rounded = np.ceil(found.estimate), np.floor(found.ci[0]), np.ceil(found.ci[1])
    number, least, most = ("no benefit" if np.isnan(each) else f"{each:,.0f}" for each in rounded)
    return Written.of(found, number if np.isnan(found.ci[0]) else f"{number} (95% CI {least} to {most})")


def baseline(table: pd.DataFrame | None, words: Vocabulary) -> Rows:
    """Of the first variables, if they are very many."""
    if table is None:
        return []
    rows = [["", *(f"{name} (n = {size:,})" for name, size in zip(words.arms, table.attrs["patients"], strict=True))]]
    shown = table[table["variable"].isin(table["variable"].unique()[:MOST_DESCRIBED])]
    for (name, level), by_arm in shown.groupby(["variable", "level"], sort=False):
        cells = (_mean_or_share(mean, sd, is_a_share=bool(level)) for mean, sd in by_arm[["mean", "sd"]].to_numpy())
        rows.append([f"{words.column(name, with_unit=True)}: {level or 'mean (SD)'}", *cells])
    return rows


def _mean_or_share(mean: float, sd: float, *, is_a_share: bool) -> str:
    if np.isnan(mean):
        return "–"
    return Written.plain(mean, f"{mean:.1%}" if is_a_share else f"{figure(mean, 4)} ({figure(sd, 3)})", SD=sd)


def intervals(analysis: Analysis) -> Rows:
    table, words = analysis.intervals, analysis.words
    if table is None:
        return []
    column = partial(words.column, with_unit=True)
    worded = {
        term_name(plain): term_name(own)
        for term in analysis.rule.summands
        for (_, plain), (_, own) in zip(term.lines(str), term.lines(column), strict=True)
    }
    rows = [["Term", "Estimate", "Resamples that use its variable"]]
    for term, row in table[table["kind"] != "intercept"].iterrows():
        found = Estimate(row["estimate"], np.nan, (row["lower"], row["upper"]))
        limits = (
            "too seldom found to say"
            if np.isnan(row["lower"])
            else f"95% CI {figure(row['lower'], 3)} to {figure(row['upper'], 3)}"
        )
        name = f"the cut-point of {column(row['column'])}" if row["kind"] == "cut-point" else worded[term]
        if "arm" in row and row["kind"] == "weight":
            name += f", for {words.called(row['arm'])} over {words.called(row['versus'])}"
        rows.append([name, Written.of(found, f"{figure(found.estimate, 3)} ({limits})"), _share(row["selected"], 0)])
    return rows


def harms(table: pd.DataFrame | None, of_the_study: Vocabulary, *, of_the_rule: bool) -> Rows:
    """A row for each arm and for the rule. All are compared with the first arm."""
    if table is None:
        return []
    rows = [["Harm", "Patients get", "Level", f"Less that on {of_the_study.arms[0]}"]]
    for name, own in table.groupby(level=0, sort=False):
        words, arms = of_the_study.of_harm(name), own[own["under"] == "arm"]
        rows.append([words.outcome, words.arms[0], words.level(Estimate.of_row(arms.iloc[0], "level")), "–"])
        shown = ["arm", "rule"] if of_the_rule else ["arm"]
        for row in own[own["under"].isin(shown)].to_dict("records"):
            if words.called(row["versus"]) == words.arms[0]:
                given = "what the rule favours" if row["under"] == "rule" else words.called(row["arm"])
                rows.append([words.outcome, given, *_level_and_excess(row, words)])
    return rows


def harms_by_group(analysis: Analysis) -> Rows:
    table, rows = analysis.evidence.harms, []
    assert table is not None
    for name, row in table[(table["under"] == "group") & table["level"].notna()].iterrows():
        words = analysis.words.of_harm(name)
        arm, versus = (words.called(row[side]) for side in ("arm", "versus"))
        rows.append([words.outcome, arm, *_level_and_excess(row, words), versus])
    return [["Harm", "Rule favours", "Level on that arm", "Excess", "Over"], *rows] if rows else []


def limits(table: pd.DataFrame | None, of_the_study: Vocabulary, *, heading: str) -> Rows:
    if table is None:
        return []
    rows = [["Limit on", "Cap", heading]]
    for _, row in table.iterrows():
        words = of_the_study.of_limit(row)
        between = f" ({row['group']} less {row['versus']})" * (row["setting"] == "max_gap")
        rows.append([words.outcome + between, words.exactly(row["cap"]), words.level(Estimate.of_row(row, "level"))])
    return rows


def trade_off(analysis: Analysis, harm: str) -> Rows:
    assert analysis.curves is not None
    words, of_harm = analysis.words, analysis.words.of_harm(harm)
    rows = [[f"Cap on {of_harm.outcome}", "Held-out level", words.value_heading, "The rule uses"]]
    for row in analysis.curves.trade_offs[harm].to_dict("records"):
        uses = words.some_columns(row["variables"]) if row["variables"] else "no variable"
        figures = of_harm.level(Estimate.of_row(row, "harm", "harm_")), words.level(Estimate.of_row(row, "value"))
        rows.append([of_harm.exactly(row["cap"]), *figures, uses if row["met"] else "(no rule meets this cap)"])
    return rows


def _level_and_excess(row: Any, words: Vocabulary) -> list[str]:
    return [words.level(Estimate.of_row(row, "level")), words.difference(Estimate.of_row(row, "excess", "excess_"))]


def grades(analysis: Analysis) -> Rows:
    table = analysis.evidence.grades
    if table is None:
        return []
    shown: dict[Any, str] = {"rule": "The rule, held out"} if "rule" in table and analysis.rule.summands else {}
    shown |= dict(enumerate(analysis.words.arms))
    rows = [["Grade", "Utility", *shown.values()]]
    for grade, row in table.iterrows():
        utility = Written.plain(row["utility"], figure(row["utility"], 3))
        rows.append([grade, utility, *(_share(row[under]) for under in shown)])
    return rows


def totals(analysis: Analysis) -> Rows:
    table, words = analysis.evidence.totals, analysis.words
    if table is None:
        return []
    rows = [["Total", "Patients", "Rule favours", f"Held-out effect of {words.arms[1]}"]]
    for total, row in table.iterrows():
        rows.append([str(total), _count(row["patients"]), words.called(row["recommended"]), _effect(row, words)])
    return rows


def overlap(found: Overlap, words: Vocabulary, *, randomised: bool) -> Rows:
    source = "Known" if randomised else "Estimated"
    rows = [["Arm", "Patients", "Worth after weighting", f"{source} chance of getting it", "Imbalance"]]
    for name, row in zip(words.arms, found.by_arm.to_dict("records"), strict=True):
        chance = " to ".join(dict.fromkeys(f"{row[end]:.1%}" for end in ("least_chance", "most_chance")))
        chance += f" (clipped in {counted(row['clipped'], 'row')})" if row["clipped"] else ""
        chances = Written.plain(row["least_chance"], chance, highest=row["most_chance"], clipped=row["clipped"])
        before, after = row["imbalance_before"], row["imbalance_after"]
        imbalance = Written.plain(before, f"{before:.2f}, then {after:.2f}", weighted=after)
        rows.append([name, _count(row["patients"]), _count(row["effective"]), chances, imbalance])
    return rows


def values(analysis: Analysis) -> Rows:
    """The procedure's held-out figures, and apart from them the printed rule's apparent ones."""
    words, shown = analysis.words, {}
    if analysis.held_out is not None and analysis.individualised_folds:
        shown["The whole procedure, held out"] = analysis.held_out
    if analysis.rule.summands:
        shown["The printed rule, apparent"] = analysis.apparent
    if not shown:
        return []
    comparators = {comparator_in_words(each, words) for each in shown.values()}
    comparator = comparators.pop() if len(comparators) == 1 else "treating all alike"
    rows = [
        ["", *shown],
        [words.value_heading, *(words.level(each.value) for each in shown.values())],
        [f"Gain over {comparator}", *(words.difference(each.gain) for each in shown.values())],
    ]
    for arm, name in enumerate(words.arms):
        shares = (each.share_of_each[arm] for each in shown.values())
        rows.append([f"Share given {name}", *(Written.of(share, f"{share.estimate:.0%}") for share in shares)])
    return rows


def value_by_size(analysis: Analysis) -> Rows:
    if analysis.curves is None:
        return []
    words, curve = analysis.words, analysis.curves.value
    kinds = {"held_out_": "Held out"} if analysis.held_out else {}
    kinds["apparent_"] = "Apparent"
    rows = [["Variables", "Variable added", *kinds.values()]]
    for row in curve.to_dict("records"):
        found = [words.level(Estimate.of_row(row, f"{kind}value", kind)) for kind in kinds]
        rows.append([_count(row["k"]), words.column(row["variable"]), *found])
    return rows


def lengths(analysis: Analysis) -> Rows:
    found, words = analysis.record.lengths, analysis.words
    if found is None:
        return []
    sign = 1 if words.higher_is_better else -1
    rows = [["Conditions tried", "Given points", "Cross-validated value", ""]]
    for place, row in enumerate(found.cv_results.to_dict("records")):
        value = Written.plain(sign * row["value"], figure(words.scale * sign * row["value"], 4))
        counts = _count(row["conditions_tried"]), _count(row["n_terms"])
        rows.append([*counts, value, "chosen" * (place == found.chosen)])
    return rows
