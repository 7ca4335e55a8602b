"""A fixed rule on a new study: its verdict, its checks, the shift of its patients, and its report."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from iitr_cvx import LinearRule, evaluate_rule, load_rule
from iitr_cvx.cli import main
from iitr_cvx.datasets import simulate
from iitr_cvx.estimators.base import results_of
from iitr_cvx.inference.baseline import shift

pytestmark = pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")
CHEAP = {"outcome_model": "glm", "propensity_model": "glm", "repeats": 1, "random_state": 0}
NEW = simulate("paper", 600, 8, random_state=1)


def valued(rule, X=NEW.X, treatment=NEW.treatment, **options):
    return evaluate_rule(rule, X, NEW.y, treatment=treatment, **CHEAP | options)


@pytest.mark.parametrize(
    ("rule", "verdict", "words"),
    [
        (LinearRule(0.5, {"x1": 1, "x2": -1}), "rule", "The rule beats"),
        (LinearRule(-0.5, {"x1": -1, "x2": 1}), "hypothesis", "The rule failed"),
        (LinearRule(2.8, {"x7": 1}), "hypothesis", "does not show"),
        (LinearRule(100, {"x1": 1}), "one_arm", "to all of these patients"),
    ],
)
def test_the_verdict(rule, verdict, words):
    found = valued(rule)
    assert found.verdict == verdict
    assert words in found.verdict_text
    assert "held-out" not in found.summary()


def test_arms_that_cannot_be_compared_make_it_unreliable(fitted):
    assert valued(fitted.rule_, treatment=1 * (NEW.X["x3"] > 0)).verdict == "unreliable"


def test_the_studys_own_patients_confirm_nothing(fitted, small):
    found = fitted.evaluate(small.X, small.y, treatment=small.treatment)
    assert (found.kind, found.verdict) == ("apparent", "hypothesis")


def test_the_shift_is_measured_from_the_saved_rule(fitted, small, tmp_path):
    fitted.rule_.save(tmp_path / "rule.json")
    moved = NEW.X.assign(x1=1 + 2 * NEW.X["x1"])
    found = valued(load_rule(tmp_path / "rule.json"), moved)
    first, here = small.X["x1"], moved["x1"]
    pooled = np.sqrt((first.var(ddof=0) + here.var(ddof=0)) / 2)
    expected = [first.mean(), here.mean(), (here.mean() - first.mean()) / pooled]
    assert found.shift.loc["x1", ""].tolist() == pytest.approx(expected, abs=1e-5)
    advised = [fitted.predict(small.X).mean(), fitted.predict(moved).mean()]
    assert found.shift.loc["(advised)", "1"].tolist()[:2] == pytest.approx(advised, abs=1e-5)
    assert "differ from the first study's in x1, by" in found.verdict_text


@pytest.mark.parametrize(("cost", "heading"), [(0, "Expected outcome"), (0.5, "Expected outcome, net of the cost")])
def test_the_tables_say_when_a_value_is_net_of_a_cost(cost, heading):
    tables = valued(LinearRule(0.5, {"x1": 1}), cost=cost).tables()
    assert tables["arms"].columns[1] == tables["value"].iloc[0, 0] == heading


def test_a_rule_without_a_study_has_no_shift():
    assert valued(LinearRule(0.5, {"x1": 1})).shift is None


def test_the_command_writes_a_report_and_its_tables_but_never_over_a_fit(fitted, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    fitted.rule_.save("rule.json")
    NEW.X.assign(arm=NEW.treatment, y=NEW.y).to_csv("new.csv", index=False)
    command = "evaluate rule.json new.csv --treatment arm --outcome y --title <b>Mine</b> --tables csv --out"
    assert main([*command.split(), "new"]) == 0
    result, page = json.loads((tmp_path / "new/result.json").read_text()), (tmp_path / "new/report.html").read_text()
    assert result["verdict"] == "rule"
    assert "&lt;b&gt;Mine" in page
    assert pd.read_csv("csv/value.csv")["Estimate"][1] == pytest.approx(result["gain"]["estimate"])
    assert main([*command.split(), "."]) != 0
    assert "holds a fit" in capsys.readouterr().err


@pytest.mark.parametrize(("flag", "clash"), [("--tables", "value.csv"), ("--out", "result.json")])
def test_no_output_replaces_the_study_file_or_the_rule(tmp_path, monkeypatch, capsys, flag, clash):
    monkeypatch.chdir(tmp_path)
    LinearRule(0.5, {"x1": 1}).save("result.json")
    NEW.X.assign(arm=NEW.treatment, y=NEW.y).to_csv("value.csv", index=False)
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    command = f"evaluate result.json value.csv --treatment arm --outcome y --outcome-model glm --repeats 1 {flag} ."
    assert main(command.split()) != 0
    assert f"{clash} would overwrite an input" in capsys.readouterr().err
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


def test_a_rule_that_treats_all_alike_does_not_show_that_no_other_would_help():
    assert valued(LinearRule(100, {"x1": 1})).verdict_text.startswith("The rule gives arm 1 to all of these patients.")


@pytest.mark.parametrize(
    ("sites", "here"),
    [(["a", "A", "b", "c"], [0.5, 0.25, 0.25]), (["a", None], [1, 0]), ([None], [np.nan, np.nan])],
)
def test_the_shift_matches_levels_as_the_rule_does(fitted, sites, here):
    first = {"advised": [0.5, 0.5], "columns": {"site": {"levels": {"a": 0.5, "b": 0.5}}}}
    rule = replace(LinearRule(0, {"site": {"a": 1, "b": -1}}), study={"baseline": first})
    table = pd.DataFrame({"site": sites * (600 // len(sites))})
    found = shift(rule, table, results_of(fitted).fit.study, np.zeros(600))
    assert found.loc["site", "here"].tolist() == pytest.approx(here, nan_ok=True)


def test_a_bad_folder_for_the_tables_is_refused_before_any_work(tmp_path, capsys):
    (tmp_path / "file").touch()
    command = "fit absent.csv --treatment arm --outcome y --tables"
    assert main([*command.split(), str(tmp_path / "file")]) != 0
    assert "--tables" in capsys.readouterr().err
