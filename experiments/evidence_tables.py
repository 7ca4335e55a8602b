"""The tables of `experiments.error_rates`, `experiments.certainty` and `experiments.extensions`."""

import numpy as np
import pandas as pd

from iitr_cvx.simulation import tables
from iitr_cvx.simulation.words import in_words


def percent(shares: pd.Series) -> str:
    known = 100 * shares.dropna().astype(float)
    return f"{known.mean():.1f} ± {known.sem():.1f}" if len(known) else "–"


def error_rates(results: pd.DataFrame) -> str:
    """A column for each class of study. Coverage is over all three kinds of effect."""
    named = results["design"].str.extract("(?P<kind>.*), (?P<effect>.*), ")
    effect, everywhere = named["effect"], named["effect"].notna()
    measures = {
        "Covered: the average effect": ("effect_covered", everywhere),
        "Covered: the held-out value": ("value_covered", everywhere),
        "Covered: the held-out gain": ("gain_covered", everywhere),
        "Covered: the effect in an advised group": ("groups_covered", everywhere),
        "Constant effect: the test of heterogeneity rejects": ("heterogeneity_shown", effect == "constant"),
        'Constant effect: the verdict is `"rule"`': ("verdict_rule", effect == "constant"),
        'One group benefits: the verdict is `"rule"`': ("verdict_rule", effect == "one group"),
        'A true rule: the verdict is `"rule"`': ("verdict_rule", effect == "rule"),
        'The verdict is `"unreliable"`': ("verdict_unreliable", everywhere),
    }
    rows = []
    for title, (measure, among) in measures.items():
        shares = results.loc[among, measure]
        by_class = {kind.capitalize(): own for kind, own in shares.groupby(named["kind"], sort=False)}
        cells = {name: percent(own) for name, own in (by_class | {"All": shares}).items()}
        rows.append({"Percent of studies": title} | cells)
    return tables.markdown(pd.DataFrame(rows))


def _share(part: pd.Series, whole: pd.Series) -> str:
    """A ratio of sums over studies, with its error by the delta method."""
    share = part.sum() / whole.sum()
    return f"{100 * share:.1f} ± {100 * np.sqrt(((part - share * whole) ** 2).sum()) / whole.sum():.1f}"


def terms(results: pd.DataFrame) -> str:
    kinds = {
        "Weights, two arms": results[results["arms"] == 2],
        "Weights, three to five arms": results[results["arms"] > 2],
        "Cut-points": results[results["method"] == "cut_point"],
    }
    shares = {
        "In the rule, %": ("in_the_rule", "matter"),
        "Of those, with an interval, %": ("intervals", "printed"),
        "Of those, covered, %": ("covered", "intervals"),
    }
    rows = [
        {"True terms": name, "Studies": len(own)}
        | {title: _share(own[part], own[whole]) for title, (part, whole) in shares.items()}
        for name, own in kinds.items()
    ]
    return tables.markdown(pd.DataFrame(rows))


def verdicts(results: pd.DataFrame) -> str:
    names = {
        "gain_covered": "Covered: the held-out gain",
        "verdict_rule": 'The verdict is `"rule"`',
        "seeds_agree": "Two seeds give the same verdict",
        "confirmed": "A trial of the advised size confirms the rule",
        "confirmed_if_known": "So does one sized from the rule's true gain",
    }
    designs = {"A weak effect": "weak 1000", "No effect": "null 1000"}
    rows = [
        {"Percent of studies": title}
        | {name: percent(results.loc[results["design"] == design, measure]) for name, design in designs.items()}
        for measure, title in names.items()
    ]
    return tables.markdown(pd.DataFrame(rows))


def extensions(results: pd.DataFrame) -> str:
    rows = []
    for design, own in results.groupby("design", sort=False):
        row = {"Study with": in_words(design)}
        for method, suffix in (("proper", ""), ("naive", ", if ignored")):
            runs = own[own["method"] == method]
            row[f"Bias{suffix}"] = tables.with_error(runs["value_bias"].mean(), runs["value_bias"].sem())
            row[f"Covered{suffix}, %"] = percent(runs["value_covered"])
            row[f"Regret × 1,000{suffix}"] = tables.with_error(
                1000 * runs["regret"].mean(), 1000 * runs["regret"].sem()
            )
        rows.append(row)
    return tables.markdown(pd.DataFrame(rows))
