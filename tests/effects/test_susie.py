"""SuSiE's single effects, against Bayes' theorem."""

import numpy as np
import pytest
from scipy.stats import norm

from iitr_cvx.effects import susie
from iitr_cvx.effects.least_squares import Target

pytestmark = pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")


def test_one_effect_has_the_posterior_mean_that_bayes_theorem_gives():
    slopes, squared_errors, shares = np.array([0.3, -0.25, 0.02]), np.array([0.01, 0.02, 0.01]), [0.5, 0.1, 0.4]
    means, inclusion = susie.single_effect(slopes, squared_errors, np.log(shares))

    error, prior = np.sqrt(squared_errors), np.sqrt(susie._PRIOR_VARIANCES)[:, None, None]
    sizes = np.linspace(-2, 2, 40_001)[:, None]
    density = norm.pdf(sizes, 0, prior * error).sum(axis=0) * norm.pdf(slopes, sizes, error)
    odds = shares * density * 1e-4 / norm.pdf(slopes, 0, error)
    assert means == pytest.approx((sizes * odds).sum(axis=0) / (1 + odds.sum()), rel=1e-6)
    assert inclusion == pytest.approx(odds.sum(axis=0) / (1 + odds.sum()), rel=1e-6)


def test_a_model_that_is_refitted_under_other_weights_predicts_the_weighted_line():
    x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    y, ones, weight = 1 + 2 * x + noise, np.ones(2000), np.where(x > 0, 1.0, 0.1)
    unseen = [[susie.Shape("line", 0.0, lambda rows: 5 + 3 * x[rows])]]
    model = susie.SingleEffects(Target(y, ones, ones), np.arange(2000))
    model.grow(lambda _: unseen.pop() if unseen else [])
    model.refit(Target(y, weight, weight**2))
    line = np.polyval(np.polyfit(x, y, 1, w=np.sqrt(weight)), x)
    np.testing.assert_allclose(model.predict(np.arange(2000)), line, atol=0.05)


def test_the_evidence_is_the_normal_likelihood_less_the_charge_for_each_effect():
    x, noise = np.random.default_rng(0).standard_normal((2, 2000))
    y, ones = 2 * x + noise, np.ones(2000)
    model = susie.SingleEffects(Target(y, ones, ones), np.arange(2000))
    model._admit([susie.Shape("line", np.log(0.1), lambda rows: x[rows])])
    model._start_from(np.zeros((0, 0)), np.zeros((0, 0)))
    of_nothing = model._log_evidence()
    model._start_from(np.array([[2 * x.std()]]), np.array([[1.0]]))
    fit = norm.logpdf(noise, noise.mean(), noise.std()).sum() - norm.logpdf(y, y.mean(), y.std()).sum()
    assert model._log_evidence() - of_nothing == pytest.approx(fit + np.log(0.1 * 2 / 6) - np.log(2000) / 2, abs=0.01)
