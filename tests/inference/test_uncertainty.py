"""Intervals for a rule's terms and cut-points, each patient's agreement, and the repeated outer folds."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

from iitr_cvx import IITR, InputError, LinearRule, MultiArmIITR
from iitr_cvx.estimators.base import results_of
from iitr_cvx.inference.diagnostics.resampling import _subsample
from iitr_cvx.inference.diagnostics.uncertainty import term_intervals
from iitr_cvx.inference.values.outer_folds import CrossFitted, Repeated
from iitr_cvx.rules.arms import ArmsRule
from iitr_cvx.rules.base import Score
from iitr_cvx.rules.conditions import ConditionTerm, Range
from tests.inference.studies import ARM, NOISE, X, rewards_of

pytestmark = pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")
CHEAP = {"outcome_model": "glm", "propensity_model": "glm", "lambdas": 8, "cv": 3, "repeats": 1, "random_state": 0}


def fit(effect, table=X, **settings):
    return IITR(**CHEAP | settings).fit(table, ARM * effect + NOISE, treatment=ARM, propensity=0.5)


@pytest.fixture(scope="module")
def linear():
    """Column a is in other units, and is shifted."""
    return fit(0.3 + 0.8 * X.a - 0.6 * X.b, X.assign(a=50 + 10 * X.a))


def test_weights_are_those_of_the_score_with_an_sd_of_one_and_cover_the_truth(linear):
    table, truth = linear.intervals(10), np.array([0.3 - 4, 0.08, -0.6])
    spread = linear.decision_function(X.assign(a=50 + 10 * X.a)).std()
    assert table["kind"].tolist() == ["intercept", "weight", "weight"]
    assert table["estimate"].to_numpy() == pytest.approx(np.r_[linear.intercept_, linear.coef_[:2]] / spread)
    assert ((table["lower"] < truth) & (truth < table["upper"])).all()
    assert (table["upper"] - table["lower"] < np.abs(truth)).all()


def test_an_interval_is_a_t_multiple_of_the_root_mean_square_difference(linear):
    study = results_of(linear).fit.study
    others = [LinearRule(-4, {"a": 0.08, "b": -0.5}), LinearRule(-9, {"a": 0.2, "c": 1}), LinearRule(1, {"b": -3})]
    scaled = [-0.5, 0, -3] / np.array([each.decision_function(X.assign(a=50 + 10 * X.a)).std() for each in others])
    row = term_intervals(linear.rule_, others, study).loc["b"]
    half_width = stats.t.ppf(0.975, 3) * np.sqrt(np.mean((scaled - row["estimate"]) ** 2))
    assert (row["lower"], row["upper"]) == pytest.approx((row["estimate"] - half_width, row["estimate"] + half_width))
    assert row["selected"] == pytest.approx(2 / 3)


@pytest.mark.parametrize(("form", "effect"), [("scorecard", 2 * np.sign(X.a - 0.5)), ("linear", X.a - 0.5)])
def test_a_cut_point_has_an_interval_in_its_own_units(form, effect):
    table = fit(effect, form=form).intervals(6)
    [cut] = table[table["kind"] == "cut-point"].to_dict("records")
    assert 0.1 < cut["lower"] < 0.5 < cut["upper"] < 0.9


def test_with_several_arms_a_weight_is_of_one_arm_less_another():
    arm = np.arange(1000) % 3
    y = NOISE + 2 * np.choose(arm, [0, X.a, X.b])
    table = MultiArmIITR(**CHEAP).fit(X, y, treatment=arm).intervals(6)
    slopes = {"a": [0, 1, 0], "b": [0, 0, 1]}
    rows = table[table["kind"] == "weight"].to_dict("records")
    assert {row["column"] for row in rows} == {"a", "b"}
    for row in rows:  # the three differences of scores have variances 1, 1 and 2
        truth = (slopes[row["column"]][row["arm"]] - slopes[row["column"]][row["versus"]]) / np.sqrt(4 / 3)
        assert row["estimate"] == pytest.approx(truth, abs=0.15)


def test_a_weight_is_measured_from_an_arm_that_the_resamples_keep(linear):
    def rule(first, slope):
        return ArmsRule(arms=(0, 1, 2), parts=(first, LinearRule(0, {"b": slope}), LinearRule(0, {})))

    halves = [rule(None, slope) for slope in (1, 2, 3)]
    table = term_intervals(rule(LinearRule(-3, {}), 1), halves, results_of(linear).fit.study)
    assert table.loc["b", "versus"] == 2
    assert 0 < table.loc["b", "lower"] < table.loc["b", "upper"]
    assert np.isnan(table.loc["for everyone", "lower"])


def test_a_constant_rule_has_no_intervals():
    assert fit(3 + 0 * X.a).intervals(2).empty


def test_agreement_is_the_share_of_resampled_rules_with_the_same_advice(linear):
    patients = X.assign(a=50 + 10 * X.a)
    rules = [each.rule for each in results_of(linear)._relearned(10)]
    expected = np.mean([rule.predict(patients) == linear.predict(patients) for rule in rules], axis=0)
    assert linear.agreement(patients, 10).tolist() == expected.tolist()
    margin = np.abs(linear.decision_function(patients))
    assert expected[margin > np.median(margin)].min() == 1 > 0.8 > expected[margin.argsort()[:20]].mean()
    assert linear.agreement(patients.iloc[0].to_dict(), 10).tolist() == [expected[0]]


def test_a_bad_number_of_resamples_is_refused(linear):
    with pytest.raises(InputError, match="resamples must be 1 or more"):
        linear.intervals(0)


def test_the_gain_of_a_small_study_is_that_of_the_mean_advice_over_several_partitions():
    model = fit(0.1 + 0.3 * X.a, repeats=3)
    gain, results = model.evidence().gain, results_of(model)
    partitions, rewards = results.candidates.partitions, results.fit.rewards.matrix
    assert len({tuple(each.tests[0]) for each in partitions}) == 3
    values = [rewards[np.arange(1000), each.decisions].mean() for each in partitions]
    assert gain.estimate == pytest.approx(np.mean(values) - rewards.mean(axis=0).max())


def test_further_partitions_never_advise_a_patient_from_their_own_outcome():
    """Among many columns of noise, a rule that had seen the patients would show a clear gain."""
    table = np.random.default_rng(1).standard_normal((150, 40))
    settings = CHEAP | {"repeats": 3, "penalty": "ridge", "lambdas": 2, "cv": 2, "cross_fit": 2}
    model = IITR(**settings).fit(table, NOISE[:150], treatment=ARM[:150], propensity=0.5)
    assert model.evidence().gain.estimate < 0.1


def test_resamples_of_few_clusters_have_only_their_degrees_of_freedom(linear):
    study, others = results_of(linear).fit.study, [LinearRule(-4, {"a": 0.08, "b": -0.5})] * 8
    clustered = replace(study, observed=replace(study.observed, groups=np.arange(1000) % 5))
    plain, few = (term_intervals(linear.rule_, others, each).eval("upper - lower") for each in (study, clustered))
    assert (few / plain).to_numpy() == pytest.approx(stats.t.ppf(0.975, 4) / stats.t.ppf(0.975, 8))


def test_a_cut_point_on_which_all_resamples_agree_is_known_only_to_a_twentieth_of_the_patients(linear):
    rule = LinearRule(0, {"b": 1})
    cut = term_intervals(rule, [rule] * 3, results_of(linear).fit.study).iloc[-1]
    assert X.b.between(cut["lower"], cut["upper"]).mean() == pytest.approx(0.05, abs=0.003)


def test_a_resample_takes_half_of_the_clusters_and_keeps_them_whole():
    groups = np.arange(60) % 6
    rows = _subsample(rewards_of(NOISE[:60], groups=groups).sample, 0.5, np.random.default_rng(0))
    assert sorted(np.bincount(groups[rows], minlength=6)) == [0, 0, 0, 10, 10, 10]


def test_repeating_the_folds_keeps_their_allowance_for_the_rules_differing():
    by_fold = np.random.default_rng(0).integers(2, size=(2, 100))
    once, rewards = CrossFitted(by_fold, [np.arange(50), np.arange(50, 100)], 2), rewards_of(NOISE[:100])
    assert Repeated([once] * 3).evaluate(rewards).gain.ci == pytest.approx(once.evaluate(rewards).gain.ci)


def test_an_arms_label_stays_whole_beside_a_cut_point(linear):
    study = results_of(linear).fit.study
    card = ConditionTerm((Range(column="b", above=0.0, missing=0.0),))
    rule = SimpleNamespace(scores=(Score(0), Score(-0.5, (card,))), summands=(card,), labels=(1, 2))
    assert list(map(repr, term_intervals(rule, [rule], study)["arm"])) == ["2", "2", "None"]
