import re

import numpy as np
import pytest
from lifelines import KaplanMeierFitter
from lifelines.utils import restricted_mean_survival_time

from iitr_cvx import IITR, InputError
from iitr_cvx.data.observations import Observations
from iitr_cvx.datasets import simulate
from iitr_cvx.scores.censoring import uncensor

rng = np.random.default_rng(0)
ARM, X = rng.random(800) < 0.5, rng.standard_normal((800, 2))
DEATH, DROPOUT = np.ceil(rng.exponential(4 + 2 * ARM)), np.ceil(rng.exponential(8, 800))  # heavily tied
TIME, EVENT = np.minimum(DEATH, DROPOUT), DEATH <= DROPOUT


@pytest.mark.parametrize("horizon", [6, 6.5])
@pytest.mark.parametrize("survival", ["rmst", "probability"])
def test_without_covariates_it_is_exactly_kaplan_meier_even_with_ties(survival, horizon):
    rows = np.arange(800)
    observed = Observations(rows, ARM, TIME, np.ones(800), event=1.0 * EVENT)
    settings = IITR(horizon=horizon, survival=survival)._settings()
    outcome = uncensor(np.zeros((800, 1)), observed, [(rows, rows)], settings).outcome
    for arm in (ARM, ~ARM):
        curve = KaplanMeierFitter().fit(TIME[arm], EVENT[arm])
        rmst = sum(curve.predict(t) * min(1, horizon - t) for t in range(7))
        assert outcome[arm].mean() == pytest.approx(rmst if survival == "rmst" else curve.predict(horizon))


def test_a_trial_agrees_with_kaplan_meier(quick):
    model = quick(horizon=6, propensity_model=0.5).fit(X, TIME, treatment=ARM, event=EVENT)
    curves = model.survival_curves(held_out=False)
    for arm, name, value in (
        (ARM, "treat all", model.apparent_.treat_all),
        (~ARM, "treat none", model.apparent_.treat_none),
    ):
        curve = KaplanMeierFitter().fit(TIME[arm], EVENT[arm])
        assert value.estimate == pytest.approx(restricted_mean_survival_time(curve, t=6), abs=value.se / 2)
        np.testing.assert_allclose(curves[name], curve.predict(curves.index), atol=0.01)


def test_censoring_that_depends_on_covariates_is_corrected(quick):
    data = simulate("censored", 4000, 8, random_state=0)
    model = quick(horizon=data.horizon).fit(data.X, data.y, treatment=data.treatment, event=data.event)
    value = model.apparent_.treat_all
    assert value.estimate == pytest.approx(data.value(1), abs=3 * value.se)
    assert model.selected_features_ == ["x1", "x2"]
    naive = quick().fit(data.X, np.minimum(data.y, data.horizon), treatment=data.treatment)
    assert naive.apparent_.treat_all.ci[1] < data.value(1) - 0.2


def test_an_unsupported_horizon_is_refused_with_one_that_works(quick):
    with pytest.raises(InputError, match="cannot support") as refusal:
        quick(horizon=1000).fit(X, TIME, treatment=ARM, event=EVENT)
    horizon = float(re.search(r"at most ([\d.]+)\.", str(refusal.value))[1])
    assert quick(horizon=horizon).fit(X, TIME, treatment=ARM, event=EVENT).ate_.estimate > 0


@pytest.mark.parametrize(
    ("horizon", "time", "event", "message"),
    [
        (None, TIME, EVENT, "both"),
        (5, TIME, None, "both"),
        (5, -TIME, EVENT, "negative"),
        (5, TIME, EVENT + 1, "Recode"),
    ],
)
def test_bad_input(quick, horizon, time, event, message):
    with pytest.raises(InputError, match=message):
        quick(horizon=horizon).fit(X, time, treatment=ARM, event=event)


def test_every_extension_at_once(quick, tmp_path):
    time = np.where(np.arange(800) % 9 == 0, np.nan, TIME)
    model = quick(horizon=6, missing_outcome="weight", cost=0.1, budget=0.3, cv=2, cross_fit=2)
    weight = 1 + np.arange(800) % 2
    model.fit(X, time, treatment=ARM, event=EVENT, sample_weight=weight, groups=np.arange(800) // 8)
    assert np.average(model.predict(X), weights=weight) <= 0.3
    value = model.held_out_value().treat_none
    assert value.estimate == pytest.approx(np.minimum(DEATH[~ARM], 6).mean(), abs=3 * value.se)
    model.report(tmp_path / "report.html", quick=True)
    assert "Survival under each policy" in (tmp_path / "report.html").read_text()
