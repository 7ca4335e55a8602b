"""How sure a rule is: the intervals of its terms and cut-points, its verdict under two seeds, and the next study."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import ndtri

from experiments import script
from experiments.coverage import covers
from iitr_cvx import IITR, evaluate_rule
from iitr_cvx.cli.parser import positive
from iitr_cvx.datasets import Simulation, simulate
from iitr_cvx.estimators.base import results_of
from iitr_cvx.rules.base import scores_by_arm
from iitr_cvx.simulation import Experiment, Method, Trial
from iitr_cvx.simulation.designs.random_linear import random_linear_studies
from iitr_cvx.simulation.designs.registry import sized
from iitr_cvx.simulation.methods import fitted, for_arms
from iitr_cvx.simulation.trial import Measures
from iitr_cvx.utils.arrays import Array

SEED = 35  # the methods were developed on the seed 100
MATTERS = 0.2  # of the score's SD, for one SD of the column
_RESAMPLES = 20  # as in a report
_LARGEST_TRIAL = 50_000


def _scaled(study: Any, arms: Iterable[int]) -> Array:
    """The true slopes, on the scale at which the difference of two of these arms' scores has an SD of 1."""
    differences = [
        study.X.to_numpy() @ (study.slopes[one] - study.slopes[other]) for one, other in combinations(arms, 2)
    ]
    return study.slopes / np.sqrt(np.var(differences, axis=1).mean())


def _coverage(table: pd.DataFrame, truth: Any) -> Measures:
    covered = (table["lower"] <= truth) & (truth <= table["upper"])
    return {"printed": len(table), "intervals": int(table["lower"].count()), "covered": int(covered.sum())}


def weights(trial: Trial) -> Measures:
    """Of the true terms that matter: how many there are, are in the rule, have an interval, and are covered by it."""
    if len(trial.train.support) == 1:  # its one weight is fixed by the scale, and so is covered trivially
        return {}
    model, X = fitted(for_arms(IITR(), trial.arms), trial), trial.train.X
    slopes, spreads = _scaled(trial.train, range(trial.arms)), X.std().to_numpy()
    matter = X.columns[np.ptp(slopes, axis=0) * spreads >= MATTERS]
    table = model.intervals(_RESAMPLES).query("kind == 'weight' and column in @matter")
    found = {"arms": trial.arms, "matter": len(matter), "in_the_rule": table["column"].nunique()}
    if table.empty:
        return found
    place, arm, versus = X.columns.get_indexer(table["column"]), table.get("arm", 1), table.get("versus", 0)

    def difference(slopes: Array) -> Array:
        return slopes[np.asarray(arm, int), place] - slopes[np.asarray(versus, int), place]

    counts = np.abs(difference(slopes)) * spreads[place] >= MATTERS
    truth = difference(_scaled(trial.train, scores_by_arm(model.rule_)))  # the intervals' scale omits arms left out
    return found | _coverage(table[counts], truth[counts])


def with_a_step(rows: int | None, rng: Generator) -> Simulation:
    """The effect changes sign at a cut of x1, by steps of unequal sizes. Each draw differs."""
    study = simulate("null", rows or round(500 * 6 ** rng.random()), 10, random_state=rng)
    cut, (loss, gain) = ndtri(rng.uniform(0.2, 0.8)), 2 ** rng.uniform(-1.5, 0.5, 2)
    effect = np.where(study.X["x1"] > cut, gain, -loss)
    return replace(study, y=study.y + study.treatment * effect, effect=effect, support=("x1",))


def cut_point(trial: Trial) -> Measures:
    """If the scorecard cuts x1 more than once, of the cut that is nearest the true one."""
    table = fitted(IITR(form="scorecard"), trial).intervals(_RESAMPLES)
    cuts = table[(table["kind"] == "cut-point") & (table["column"] == "x1")]
    truth = trial.train.X["x1"][trial.train.optimal].min()
    nearest = cuts.iloc[(cuts["estimate"] - truth).abs().argsort()[:1]]
    return {"matter": 1, "in_the_rule": len(nearest)} | _coverage(nearest, truth)


def verdicts(trial: Trial, *, twice: bool) -> Measures:
    model, test = fitted(IITR(), trial), trial.test
    evidence, results = model.evidence(), results_of(model)
    assert evidence.gain
    measures: Measures = {"verdict_rule": int(evidence.verdict == "rule")}
    gains = [test.value(fold.learned.candidate.predict(test.X)) for fold in results.held.folds]
    measures["gain_covered"] = covers(evidence.gain, float(np.mean(gains) - test.means.mean(axis=0).max()))
    if twice:
        other = fitted(IITR(), replace(trial, seed=trial.seed + 1))
        measures["seeds_agree"] = int(other.evidence().verdict == evidence.verdict)
        once = [results_of(each).held for each in (model, other)]
        first, second = (held.candidate.evaluate(held.rewards).gain.ci[0] > 0 for held in once)
        measures["agree_on_one_partition"] = int(first == second)
        measures |= _next_study(model, trial)
    return measures


def _next_study(model: IITR, trial: Trial) -> Measures:
    """A trial of the advised size; and one of the size that the same formula gives from the rule's true gain."""
    held_out, test = model.evidence().gain, trial.test
    assert held_out
    true_gain = test.value(model.predict(test.X)) - test.means.mean(axis=0).max()
    if not model.selected_features_ or min(held_out.estimate, true_gain) <= 0:
        return {}
    advised, rng = model.sample_size(0.8), np.random.default_rng(trial.seed)
    sizes = {"confirmed": advised, "confirmed_if_known": round(advised * (held_out.estimate / true_gain) ** 2)}
    run = {name: _confirms(model, rows, rng) for name, rows in sizes.items() if rows <= _LARGEST_TRIAL}
    return run | {"advised_size": advised}


def _confirms(model: IITR, rows: int, rng: Generator) -> int:
    people, arm = simulate("weak", rows, random_state=rng), rng.integers(2, size=rows)
    y = people.y + (arm - people.treatment) * people.effect
    found = evaluate_rule(model.rule_, people.X, y, treatment=arm, propensity=0.5, repeats=1, random_state=0)
    return int(found.gain.ci[0] > 0)


def main(argv: list[str] | None = None) -> None:
    parser = script.with_selection(script.parser(__doc__, 100, "experiments/results"))
    parser.add_argument("--studies", type=positive, default=150, help="random linear ones (default: %(default)s)")
    parser.add_argument("--seed", type=int, default=SEED, help="default: %(default)s")
    arguments = parser.parse_args(argv)

    def on(designs: Any, name: str, function: Any, replications: int = arguments.replications) -> Experiment:
        return Experiment(designs, {name: Method(function)}, replications, arguments.seed, arguments.rows, 50_000)

    # The draws of the seed itself prompted a change to the intervals of several arms.
    linear = random_linear_studies(seed=arguments.seed + 1, count=arguments.studies)
    experiments = [
        on(sized(["weak"], sizes=[1000]), "verdicts", partial(verdicts, twice=True)),
        on(sized(["null"], sizes=[1000]), "verdicts", partial(verdicts, twice=False)),
        on({"step": with_a_step}, "cut_point", cut_point),
        on(linear, "weights", weights, 1),
    ]
    script.run_and_save(experiments, "certainty", arguments)


if __name__ == "__main__":
    main()
