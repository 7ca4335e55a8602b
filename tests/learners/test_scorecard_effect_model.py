"""The posterior mean that a scorecard follows, against known truths."""

import numpy as np
import pandas as pd
import pytest

from iitr_cvx import LinearRule
from iitr_cvx.datasets import simulate
from iitr_cvx.estimators.iitr import results_of
from iitr_cvx.learners.scorecard.basis import ConditionSearch

pytestmark = pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")
RNG = np.random.default_rng(0)
X, NEW = (pd.DataFrame(RNG.standard_normal((rows, 4)), columns=list("abcd")) for rows in (2000, 20_000))
NOISE = RNG.standard_normal(2000)


def smooth(X):
    """No few thresholds can follow its boundary."""
    return X["a"] * X["b"] + np.abs(X["c"]) - 0.8


def regret(model):
    return np.mean(np.abs(smooth(NEW)) * ((model.predict(NEW) == 1) != (smooth(NEW) > 0)))


def posterior_mean_of(model):
    return results_of(model).fit.learned.training.posterior_mean


def test_a_scorecard_follows_the_posterior_mean_of_a_smooth_effect(quick):
    model = quick(form="scorecard").fit_rewards(X, smooth(X) + 2 * NOISE)
    assert np.mean((posterior_mean_of(model) - smooth(X)) ** 2) < 0.1 * smooth(X).var()
    assert regret(model) < 0.1 * smooth(NEW).clip(0).mean()  # other draws of the noise lose 4% to 8%


def test_the_posterior_mean_has_the_outcomes_units_and_ignores_those_of_the_columns(quick):
    first = quick(form="scorecard", lambdas=2).fit_rewards(X, smooth(X) + NOISE)
    second = quick(form="scorecard", lambdas=2).fit_rewards(100 * X, 1e-4 * (smooth(X) + NOISE))
    assert np.corrcoef(posterior_mean_of(first), posterior_mean_of(second))[0, 1] > 0.9999
    assert posterior_mean_of(second).std() == pytest.approx(1e-4 * posterior_mean_of(first).std(), rel=1e-3)


def test_a_folds_posterior_mean_is_unmoved_by_the_outcomes_of_its_test_rows(quick):
    train, designs = np.arange(1500), []
    for shift in (0, 50):
        contrast = smooth(X) + NOISE + shift * (np.arange(2000) >= 1500) * X["d"]
        model = quick(form="scorecard", lambdas=2).fit_rewards(X, contrast)
        fit = results_of(model).fit
        search = ConditionSearch(fit.covariates, fit.rewards, fit.procedure.settings.rule)
        designs.append(search.design(fit.rewards, train))
    assert designs[0].columns.names == designs[1].columns.names
    assert np.array_equal(designs[0].posterior_means[0, 1], designs[1].posterior_means[0, 1])


def test_an_excluded_column_has_no_part_in_the_posterior_mean(quick):
    model = quick(form="scorecard", exclude=["b"]).fit_rewards(X, 3 * X["b"] + 2 * np.abs(X["c"]) - 1.6 + NOISE)
    assert abs(np.corrcoef(posterior_mean_of(model), X["b"])[0, 1]) < 0.1


def test_many_small_slopes_beside_a_step_are_kept_in_the_posterior_mean(quick):
    rng = np.random.default_rng(3)
    wide = pd.DataFrame(rng.standard_normal((2000, 20))).add_prefix("x")
    truth = 0.3 * wide.iloc[:, 1:].sum(axis=1) + 2 * (wide["x0"] > 0.5) - 0.6
    model = quick(form="scorecard", lambdas=3).fit_rewards(wide, truth + 3 * rng.standard_normal(2000))
    assert np.mean((posterior_mean_of(model) - truth) ** 2) < 0.15 * truth.var()


@pytest.mark.parametrize("form", ["scorecard", "points"])
def test_no_cut_point_sets_a_handful_apart_at_the_end_of_a_measurement(quick, form):
    model = quick(form=form).fit_rewards(X, 1.5 - X["a"] ** 2 - X["b"] ** 2 + 5 * (X["c"] < -2.4) + NOISE)
    clauses = [clause for term in model.rule_.summands for clause in getattr(term, "clauses", ())]
    cuts = [(clause.column, cut) for clause in clauses for cut in (clause.above, clause.up_to) if cut is not None]
    assert len(cuts) >= 2
    assert all(40 <= (X[column] > cut).sum() <= 1960 for column, cut in cuts)


def test_a_straight_boundary_gets_a_line_although_the_effects_size_is_far_from_linear(quick):
    model = quick(form="scorecard").fit_rewards(X, (X["a"] - X["b"]) * (2 + 0.5 * X["a"] + 0.5 * X["b"]).abs() + NOISE)
    assert posterior_mean_of(model) is not None
    assert isinstance(model.rule_, LinearRule)
    assert model.selected_features_ == ["a", "b"]


@pytest.mark.parametrize("correlation", [0.6, 0.8, 0.95])
def test_opposite_slopes_on_correlated_columns_are_not_mistaken_for_a_product(quick, correlation):
    alike = X.assign(b=correlation * X["a"] + np.sqrt(1 - correlation**2) * X["b"])
    truth = 0.5 + (alike["a"] - alike["b"]) / (alike["a"] - alike["b"]).std()
    model = quick(form="scorecard").fit_rewards(alike, truth + NOISE)
    assert isinstance(model.rule_, LinearRule)
    assert model.selected_features_ == ["a", "b"]


def test_a_straight_boundary_of_correlated_columns_is_kept_beside_a_curved_effect(quick):
    def lost(seed):
        data = simulate("correlated", 3000, 8, random_state=seed)
        contrast = data.effect + 2 * np.random.default_rng(seed).standard_normal(3000)
        return data.regret(posterior_mean_of(quick(form="scorecard", lambdas=2).fit_rewards(data.X, contrast)) > 0)

    assert np.median([lost(seed) for seed in range(4)]) < 0.004


def test_a_band_is_found_beside_more_slopes_than_the_model_has_room_for(quick):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.standard_normal((2000, 30))).add_prefix("x")
    band = wide["x0"].abs() < 0.7
    model = quick(form="scorecard", lambdas=2).fit_rewards(
        wide, 0.3 * wide.iloc[:, 1:].sum(axis=1) + 4 * band - 2 + NOISE
    )
    assert posterior_mean_of(model)[band].mean() - posterior_mean_of(model)[~band].mean() > 3


@pytest.mark.parametrize("form", ["scorecard", "points"])
def test_a_study_with_no_shape_to_try_gets_one_arm_for_all(quick, form):
    rare = pd.DataFrame({"flag": 1 * (np.arange(200) < 12)})
    assert quick(form=form).fit_rewards(rare, 1 + NOISE[:200]).selected_features_ == []
