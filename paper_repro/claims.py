"""Each claim of the paper beside our figure, with a verdict that follows from the numbers."""

import json
from argparse import ArgumentParser
from pathlib import Path

import pandas as pd

from experiments.harness import tables
from experiments.harness.pages import filled
from iitr_cvx._files import write_all

HERE = Path(__file__).parent
_CLEAR = 2  # Monte Carlo errors
_CLOSE = 0.01  # "comparable" and "similar": within this share of the best rule's value

Claim = tuple[str, str, bool | None]


class _Study:
    def __init__(self, folder: Path, name: str, design: str) -> None:
        results = tables.load(folder, name)
        self.results = results[results["design"] == design]

    def of(self, method: str, measure: str) -> pd.Series:
        return self.results.loc[self.results["method"] == method, measure]

    def mean(self, method: str, measure: str) -> str:
        return tables.with_error(self.of(method, measure).mean(), self.of(method, measure).sem())

    def higher(self, claim: str, first: str, second: str, measure: str = "value") -> Claim:
        difference, error = tables.paired(self.results, measure, first, second)
        return (
            claim,
            f"difference in {measure.replace('_', ' ')}: {tables.with_error(difference, error)}",
            difference > _CLEAR * error,
        )

    def best(self, claim: str, first: str, others: list[str], measure: str) -> Claim:
        """Better than each of the others; the figure is against the strongest of them."""
        rival = max(others, key=lambda other: self.of(other, measure).mean())
        figure = f"{self.higher(claim, first, rival, measure)[1]}, against `{rival}`"
        return claim, figure, all(self.higher(claim, first, other, measure)[2] for other in others)

    def close(self, claim: str, first: str, second: str) -> Claim:
        difference, error = tables.paired(self.results, "value", first, second)
        margin = _CLOSE * float((self.of(first, "value") + self.of(first, "regret")).mean())
        side = ("; small, but clearly " + ("higher" if difference > 0 else "lower")) * (
            _CLEAR * error < abs(difference) < margin
        )
        figure = f"difference in value: {tables.with_error(difference, error)}{side}"
        return claim, figure, abs(difference) + _CLEAR * error < margin


def _simulation(folder: Path) -> list[Claim]:
    one, four = _Study(folder, "figure1", "quadratic"), _Study(folder, "figure4", "paper")
    claims = [
        one.higher(
            "Figure 1: the direct method beats the indirect one when the effect is quadratic", "direct", "indirect"
        )
    ]
    for choice in ("min", "1se"):
        ours, where = f"dc {choice}", f"Figure 4, λ {choice}:"
        spreads = four.of(ours, "correct").std(), four.of("r_lasso", "correct").std()
        claims += [
            four.higher(f"{where} IITR is superior to the causal forest", ours, "causal_forest"),
            four.higher(f"Abstract, λ {choice}: IITR's value is better than R-learning's", ours, "r_lasso"),
            four.best(
                f"Abstract, λ {choice}: IITR selects variables better than both",
                ours,
                ["r_lasso", "causal_forest"],
                "exact_support",
            ),
            four.close(f"{where} IITR is comparable to R-learning", ours, "r_lasso"),
            four.close(f"{where} the d.c. algorithm and WSVM are very similar", ours, f"wsvm {choice}"),
            (
                f"{where} IITR's classification rate varies more than R-learning's",
                "SD {:.4f} against {:.4f}".format(*spreads),
                spreads[0] > spreads[1],
            ),
        ]
    sizes = f"{four.mean('dc 1se', 'variables')} variables against {four.mean('dc min', 'variables')}"
    sparser = "λ 1se removes more variables than λ min"
    return [*claims, (sparser, sizes, four.higher(sparser, "dc min", "dc 1se", "variables")[2])]


def _configurations(folder: Path) -> list[Claim]:
    right, outcome, propensity = (
        _Study(folder, "configurations", d) for d in ("paper", "wrong_outcome", "wrong_propensity")
    )
    ours, flexible = "adaptive aipw, ramp", "aipw with super learner, ramp"
    simpler = [ours, "or, ramp", "ipw, ramp"]
    best_contrast = "Abstract: AIPW with Super Learner is the best contrast"
    return [
        right.best(
            "Abstract: adaptive LASSO selects the right variables most often",
            ours,
            ["lasso, ramp", "no penalty, ramp"],
            "exact_support",
        ),
        right.best(f"{best_contrast} (`paper`)", flexible, simpler, "value"),
        outcome.best(f"{best_contrast} (`wrong_outcome`)", flexible, simpler, "value"),
        right.higher("Adaptive LASSO gives a better rule than no penalty", ours, "no penalty, ramp"),
        right.higher(
            "LASSO keeps more irrelevant variables than adaptive LASSO", "lasso, ramp", ours, "false_selections"
        ),
        right.close("Adaptive LASSO does as well as the anchored variant", ours, "anchored, ramp"),
        right.higher("AIPW is more efficient than IPW", ours, "ipw, ramp"),
        outcome.higher("AIPW beats outcome regression when the outcome model is wrong", ours, "or, ramp"),
        propensity.higher("AIPW beats IPW when the propensity model is wrong", ours, "ipw, ramp"),
    ]


def _application(folder: Path) -> list[Claim]:
    result = json.loads((folder / "simulated_migraine.json").read_text(encoding="utf-8"))
    curve = pd.read_csv(folder / "simulated_migraine_curve.csv")
    counts = [sum(size > 0.01 for size in result["choices"][name]["relative"].values()) for name in ("1se", "min")]
    best, last = curve["held_out_value"].idxmax(), curve.iloc[-1]
    return [
        (
            "Figure 2: λ 1se keeps fewer variables (one simulated cohort)",
            "{} against {}".format(*counts),
            counts[0] < counts[1],
        ),
        (
            "Figure 3: the value rises with the variables, then flattens (the same cohort, apparent as in the paper)",
            f"{curve['apparent_value'][0]:.3f} at k = 0, {curve['apparent_value'][len(curve) // 2]:.3f} halfway, "
            f"{last['apparent_value']:.3f} at k = {last['k']}; SE {last['apparent_se']:.3f}",
            curve["apparent_gain"][len(curve) // 2] > max(last["apparent_gain"], 0) * 2 / 3,
        ),
        (
            "Figure 3 shows what each rule is worth (the same cohort)",
            f"with every variable, {last['apparent_value']:.3f} apparent but {last['held_out_value']:.3f} held out; "
            f"held out, the best k is {best}",
            last["apparent_value"] - last["held_out_value"] < last["held_out_se"],
        ),
        ("TRIUMPH: λ min = 955, λ 1se = 7e6, 22 and 14 variables, and Table 1's ranking", "the data are private", None),
        ("TRIUMPH: values from 0.47 to 3.03", "the data are private, and a share of responders cannot exceed 1", None),
        ("TRIUMPH: WSVM does no better than the d.c. algorithm", "the data are private", None),
        ("The appendix's results for survival outcomes", "the appendix is not available", None),
    ]


def table(folder: Path) -> str:
    claims = _simulation(folder) + _configurations(folder) + _application(folder)
    rows = [
        (claim, figure, "cannot be checked" if holds is None else "holds" if holds else "**does not hold**")
        for claim, figure, holds in claims
    ]
    return tables.markdown(pd.DataFrame(rows, columns=["Claim", "Our figure (± Monte Carlo error)", "Verdict"]))


def pages() -> dict[Path, str]:
    page = HERE / "README.md"
    return {page: filled(page.read_text(encoding="utf-8"), {"claims": table(HERE / "results")})}


def main(argv: list[str] | None = None) -> None:
    parser = ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, help="print the table for this folder, and leave README.md alone")
    if folder := parser.parse_args(argv).results:
        print(table(folder))
    else:
        write_all(dict(pages()))


if __name__ == "__main__":
    main()
