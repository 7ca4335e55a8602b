"""The sequentially doubly robust value, against a plain re-implementation and against the truth."""

import numpy as np
import pandas as pd
import pytest
from sklearn.dummy import DummyClassifier, DummyRegressor
from sklearn.ensemble import HistGradientBoostingRegressor
from sklearn.linear_model import LinearRegression

from iitr_cvx import InputError, SequentialIITR, Stage, evaluate_rule
from iitr_cvx.estimators.sequential import regime_results_of
from tests.stages.smart import BEST, CHEAP, smart, stages, true_value

TABLE = smart(1200, confounding=0.5)
TRUTH = true_value(BEST)
pytestmark = pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")


def plain_scores(table, first, second):
    """Each outcome model is a line in each arm, fitted to all its rows."""

    def aipw(rows, columns, stage, outcome, advised):
        scores = []
        for arm in (0, 1):
            got = rows[stage] == arm
            mean = LinearRegression().fit(rows.loc[got, columns], outcome[got]).predict(rows[columns])
            scores.append(mean + got * (outcome - mean) / np.where(arm, rows[f"p_{stage}"], 1 - rows[f"p_{stage}"]))
        return np.where(advised, *scores[::-1])

    met, following = table["a2"].notna(), table["y"].copy()
    following[met] = aipw(table[met], ["x", "z", "a1", "marker"], "a2", table["y"][met], second[met])
    return aipw(table, ["x", "z"], "a1", following, first)


def test_the_value_the_sequences_and_the_gain_match_a_plain_recursion():
    linear = CHEAP | {"outcome_model": LinearRegression(), "cross_fit": 0}
    found = evaluate_rule(BEST, TABLE, "y", stages=stages(), versus={"a1": 0, "a2": 1}, **linear)
    own, ones = plain_scores(TABLE, BEST["a1"](TABLE), BEST["a2"](TABLE)), pd.Series(1, TABLE.index)
    fixed = {f"a1 = {a}, then a2 = {b}": plain_scores(TABLE, a * ones, b * ones) for a in (0, 1) for b in (0, 1)}
    assert (found.value.estimate, found.value.se) == pytest.approx((own.mean(), own.std() / np.sqrt(1200)))
    assert {k: v.estimate for k, v in found.arm_values.items()} == pytest.approx(
        {k: v.mean() for k, v in fixed.items()}
    )
    assert found.comparator == max(fixed, key=lambda name: fixed[name].mean())
    lower = min((own - each).mean() - 1.96 * (own - each).std() / np.sqrt(1200) for each in fixed.values())
    assert (found.gain.estimate, found.gain.ci[0]) == pytest.approx(
        ((own - fixed[found.comparator]).mean(), lower), 1e-3
    )
    assert found.difference.estimate == pytest.approx((own - fixed["a1 = 0, then a2 = 1"]).mean())

    follows = (TABLE["a1"] == BEST["a1"](TABLE)) & (TABLE["a2"].isna() | (TABLE["a2"] == BEST["a2"](TABLE)))
    first, second = (np.abs(1 - TABLE[stage] - TABLE[f"p_{stage}"]).fillna(1) for stage in ("a1", "a2"))
    weight = follows / first / second
    expected = [follows.sum(), weight.sum() ** 2 / (weight**2).sum(), 1 / weight.max()]
    assert found.overlap.loc["the regime"].tolist() == pytest.approx(expected)


RIGHT = {"outcome_model": HistGradientBoostingRegressor(max_iter=25, learning_rate=0.3, max_depth=3)}
NO_OUTCOME, NO_TREATMENT = {"outcome_model": DummyRegressor()}, {"propensity_model": DummyClassifier()} | RIGHT
LARGE = smart(8000, seed=2, confounding=1.0)


@pytest.mark.parametrize(
    ("first", "second", "is_right"),
    [
        (NO_OUTCOME, NO_OUTCOME, True),
        (NO_TREATMENT, NO_TREATMENT, True),
        (NO_OUTCOME, NO_TREATMENT, True),
        (NO_TREATMENT, NO_OUTCOME, True),
        (NO_TREATMENT | NO_OUTCOME, RIGHT, False),
        (RIGHT, NO_TREATMENT | NO_OUTCOME, False),
    ],
)
def test_one_right_model_at_each_stage_suffices(first, second, is_right):
    own = [Stage("a1", ["x"], **first), Stage("a2", ["marker"], **second)]
    found = evaluate_rule(BEST, LARGE, "y", stages=own, cross_fit=2, **CHEAP).value
    assert (abs(found.estimate - TRUTH) < 2.5 * found.se) == is_right


@pytest.mark.parametrize("named", [False, True])
def test_dropouts_at_either_stage_are_made_up_for(named):
    rng, table = np.random.default_rng(3), LARGE.copy()
    early = rng.random(8000) < 1 / (1 + np.exp(1 - table["x"]))
    late = rng.random(8000) < 1 / (1 + np.exp(1 - table["marker"] * (1 - 2 * table["responded"]) - table["x"] / 2))
    table.loc[early, ["a2", "marker", "responded", "y"]], table.loc[late, "y"] = np.nan, np.nan
    own = stages(dropout="left") if named else stages()
    found = evaluate_rule(BEST, table.assign(left=early), "y", stages=own, cross_fit=2, **CHEAP).value
    dropped = evaluate_rule(BEST, table, "y", stages=stages(), cross_fit=2, missing_outcome="drop", **CHEAP).value
    assert abs(found.estimate - TRUTH) < 2.5 * found.se
    assert dropped.estimate < TRUTH - 0.3


def test_outcomes_that_accrue_costs_and_direction_add_up():
    linear = CHEAP | {"cross_fit": 0}
    whole = evaluate_rule(BEST, TABLE, "y", stages=stages(), **linear).value
    parts = TABLE.assign(early=-TABLE["marker"], rest=TABLE["marker"] - TABLE["y"])
    own = [Stage("a1", ["x", "z"], propensity="p_a1", outcome="early"), stages(outcome="rest")[1]]
    lower = evaluate_rule(BEST, parts, None, stages=own, maximize=False, **linear).value
    assert (lower.estimate, lower.se) == pytest.approx((-whole.estimate, whole.se))

    treated = evaluate_rule(BEST, TABLE.assign(y=TABLE["a2"].fillna(0)), "y", stages=stages(), **linear).value
    costly = evaluate_rule(BEST, TABLE, "y", stages=stages(cost=2), **linear).value
    assert costly.estimate == pytest.approx(whole.estimate - 2 * treated.estimate, abs=0.005)


def test_a_count_is_as_many_rows_and_clusters_widen_the_interval():
    counts, linear = np.resize([1, 3], 1200), CHEAP | {"cross_fit": 0, "within_clusters": False}
    copies = TABLE.loc[TABLE.index.repeat(counts)].reset_index(names="copy_of")
    counted = evaluate_rule(BEST, TABLE, "y", stages=stages(), sample_weight=counts, weights="counts", **linear).value
    repeated, clustered = (
        evaluate_rule(BEST, copies, "y", stages=stages(), groups=g, **linear).value for g in (None, "copy_of")
    )
    assert (counted.estimate, counted.se) == pytest.approx((repeated.estimate, repeated.se))
    assert clustered.se / repeated.se == pytest.approx(np.sqrt(2.5), rel=0.15)


def test_a_regime_by_hand_sees_nothing_later_and_must_give_an_option():
    for regime, message in [
        (BEST | {"a1": lambda known: known["marker"] > 0}, "At 'a1': The function needs 'marker'"),
        (BEST | {"a2": "switch"}, "At 'a2': The regime gives 'switch', but the options here were '0', '1'"),
        ({"a1": 1}, "a rule for each of the stages"),
    ]:
        with pytest.raises(InputError, match=message):
            SequentialIITR(stages(), **CHEAP).evaluate(TABLE, "y", regime=regime)


def test_where_the_folds_disagree_each_stage_widens_the_held_out_interval():
    noise = TABLE[:400].assign(y=np.random.default_rng(7).standard_normal(400))
    model = SequentialIITR(stages(), **CHEAP | {"cv": 2, "cross_fit": 2, "lambdas": 2, "loss": "logistic"}).fit(
        noise, "y"
    )
    results = regime_results_of(model)
    met = results.study.decisions[1].rows
    advice, halves = {0: 1, 1: 1}, {0: np.full((1, 400), 0.25), 1: np.full((1, len(met)), 0.25)}
    contrasts = [np.diff(results.values.score(advice).at_stake[place].matrix)[:, 0] for place in (0, 1)]
    assert np.all((contrasts[1] != 0) == (noise["a2"].notna() & (noise["a1"] == 1)))
    evaluation = results.values.evaluate(advice, kind="held-out", fold_variances=halves)
    found, gain = evaluation.value, results.values.gain_over([{0: 0, 1: 0}], advice, halves)[1]
    added = sum(each.var() / 400 / 4 for each in contrasts)
    assert found.ci[1] - found.estimate == pytest.approx(1.96 * np.sqrt(found.se**2 + added), rel=0.002)
    assert gain.estimate - gain.ci[0] == pytest.approx(1.96 * np.sqrt(gain.se**2 + added), rel=0.002)
    assert model.evidence().verdict in ("no_difference", "hypothesis")


def test_the_tables_say_that_values_are_net_of_a_later_stages_cost():
    model = SequentialIITR(stages(cost=2), **CHEAP | {"cv": 2, "cross_fit": 2, "lambdas": 2, "loss": "logistic"})
    tables = model.fit(TABLE[:400], "y").tables(quick=True)
    assert tables["sequences"].columns[1] == tables["regime_value"].iloc[0, 0] == "Expected outcome, net of the cost"
