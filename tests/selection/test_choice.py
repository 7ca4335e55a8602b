import numpy as np
import pytest

from iitr_cvx.convex import WSVMProblem
from iitr_cvx.datasets import simulate
from iitr_cvx.selection.denoise import denoised


@pytest.mark.parametrize("settings", [{}, {"loss": "hinge"}, {"penalty": "lasso"}])
def test_the_grid_runs_from_the_empty_rule_to_a_nearly_unpenalised_one(quick, small, settings):
    model = quick(**settings).fit(small.X, small.y, treatment=small.treatment)
    free = quick(**settings | {"penalty": "none"}).fit(small.X, small.y, treatment=small.treatment)
    assert not model.path_.iloc[0].any()
    np.testing.assert_allclose(model.path_.iloc[-1], free.path_.iloc[0], atol=0.1)


def test_cross_validation_matches_a_plain_loop(quick, small):
    folds = [(np.flatnonzero(np.arange(600) % 3 != k), np.arange(k, 600, 3)) for k in range(3)]
    model = quick(loss="hinge", penalty="lasso", lambdas=[0.01, 0.3, 0.6], cv=folds, select="1se", stabilize=False)
    model.fit(small.X, small.y, treatment=small.treatment)
    Z, scores = ((small.X - small.X.mean()) / small.X.std(ddof=0)).to_numpy(), model.scores_

    def value(lam, train, test):
        rule = WSVMProblem(Z[train], scores.contrast[train]).solve(lam, "ECOS")
        return np.where(rule.intercept + Z[test] @ rule.coef > 0, scores.treated[test], scores.control[test]).mean()

    values = np.array([[value(lam, *fold) for fold in folds] for lam in (0.6, 0.3, 0.01)])
    mean, error = values.mean(axis=1), values.std(axis=1, ddof=1) / np.sqrt(3)
    np.testing.assert_allclose(model.cv_results_[["value", "se"]], np.column_stack([mean, error]))
    assert model.lambda_ == max(np.array([0.6, 0.3, 0.01])[mean >= mean.max() - error[mean.argmax()]])
    assert model.rule_at(model.lambda_).coefficients == pytest.approx(model.rule_.coefficients)


def test_the_guard_usually_keeps_noise_out(quick):
    studies = [simulate("null", 400, 8, random_state=seed) for seed in range(12)]

    def empty(select):
        return sum(not quick(select=select).fit(s.X, s.y, treatment=s.treatment).selected_features_ for s in studies)

    assert empty("paired_1se") >= 10 > empty("min")


def test_a_small_harmed_group_is_found(quick):
    rng = np.random.default_rng(0)
    X, arm = rng.standard_normal((3000, 5)), rng.random(3000) < 0.5
    model = quick().fit(X, arm * 2 * (1.7 + X[:, 0]) + rng.standard_normal(3000), treatment=arm)
    assert model.selected_features_ == ["x0"]
    assert model.intercept_ / model.coef_[0] == pytest.approx(1.7, abs=0.3)


def test_denoising_helps_a_linear_effect_and_leaves_a_curved_one_alone():
    rng = np.random.default_rng(0)
    Z, noise, weight = rng.standard_normal((2000, 5)), 2 * rng.standard_normal(2000), np.ones(2000)
    assert np.std(denoised(Z, Z[:, 0] + noise, weight, 2000) - Z[:, 0]) < 1
    for effect in (np.exp(Z[:, 0]) - 1, Z[:, 0] * (1 + 0.5 * Z[:, 1])):
        np.testing.assert_array_equal(denoised(Z, effect + noise, weight, 2000), effect + noise)
