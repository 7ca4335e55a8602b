import json

import numpy as np
import pytest

from experiments import coverage, extensions, forms, mechanisms, publish, several_arms, small_trials
from experiments.benchmark import against_rehline, paths
from experiments.harness import tables
from experiments.random_studies import People, random_studies
from iitr_cvx.convex import DCSubproblem
from iitr_cvx.datasets import simulated_cohort
from paper_repro import application, claims, configurations, figure1, figure4


def tiny(folder, *more):
    return ["--rows", "200", "--replications", "1", "--jobs", "1", "--store", str(folder), "--out", str(folder), *more]


@pytest.mark.parametrize(
    ("script", "options", "rows"),
    [
        (extensions, ["--rows", "800"], 12),  # twenty clusters
        (coverage, ["--designs", "weak 1000"], 1),
        (small_trials, ["--designs", "weak 700"], 3),
        (mechanisms, ["--designs", "paper 400"], 10),
        (forms, ["--designs", "nhefs 0", "--methods", "iitr", "optimal_tree"], 4),
        (
            several_arms,
            ["--designs", "scaled, 3 arms", "--methods", "iitr", "q_lasso", "reward_lasso", "policy_tree"],
            4,
        ),
    ],
    ids=["extensions", "coverage", "small_trials", "mechanisms", "forms", "several_arms"],
)
def test_an_experiment_runs_without_failures(tmp_path, script, options, rows):
    script.main(tiny(tmp_path, *options))
    results = tables.load(tmp_path, script.__name__.removeprefix("experiments."))
    assert len(results) == rows and set(results["error"]) == {""}


def test_a_random_study_has_one_truth_for_all_its_samples(tmp_path):
    simulated_cohort(40, random_state=0)[0].X.assign(y=1.5).to_csv(tmp_path / "mine.csv", index=False)
    for design in random_studies(People(tmp_path / "mine.csv", drop=("y",)), seed=0, count=6).values():
        train, test = (design(4000, np.random.default_rng(seed)) for seed in (1, 2))
        truths = [set(zip(each.X.sum(axis=1), each.effect, strict=True)) for each in (train, test)]
        assert truths[0] == truths[1] and 0 < train.optimal.mean() < 1 and "y" not in train.X
        assert abs(np.mean(train.y - train.baseline - train.treatment * train.effect)) < 0.1


def test_a_tiny_reproduction_of_the_paper(tmp_path):
    for script in (figure1, figure4, configurations):
        script.main(tiny(tmp_path))
        assert set(tables.load(tmp_path, script.__name__.split(".")[1])["error"]) == {""}
    application.main(tiny(tmp_path, "--quick", "--rows", "400"))
    assert len(list(tmp_path.glob("*.png"))) == 7
    assert "Figure 4, λ 1se" in claims.table(tmp_path)


def test_the_application_takes_anyones_file(tmp_path):
    data, _ = simulated_cohort(300, random_state=0)
    data.X.assign(arm=data.treatment, y=data.y).to_csv(tmp_path / "mine.csv", index=False)
    own = ["--data", str(tmp_path / "mine.csv"), "--treatment", "arm", "--outcome", "y", "--exclude", "sex"]
    application.main(tiny(tmp_path, "--quick", *own))
    assert json.loads((tmp_path / "study.json").read_text())["n"] == 300
    table = (tmp_path / "study_table1.md").read_text()
    assert "systolic" in table and "sex" not in table


def test_the_benchmark_records_each_step_of_the_ramps_path():
    calls = paths._subproblems(DCSubproblem(*paths.standardised_study(200)))
    assert len(calls) > 21 and all(answer.certified for _, answer in calls)


def test_the_benchmark_compares_like_with_like():
    result = paths.measure("hinge", 300)
    assert result["solves"] == result["baseline_solves"] == 21 and result["worst_excess"] < 1e-7


@pytest.mark.parametrize("loss", ["hinge", "ramp"])
def test_rehline_is_given_the_same_problem_and_finds_the_same_optimum(loss):
    assert -1e-9 < against_rehline.measure(loss, 200)["baseline_excess"] < 1e-5


@pytest.mark.parametrize("source", [publish, claims])
def test_published_tables_equal_the_stored_results(source):
    [(path, expected)] = source.pages().items()
    assert path.read_text(encoding="utf-8") == expected
