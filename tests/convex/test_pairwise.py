"""The problems of several classes against the formula, written plainly in CVXPY."""

from itertools import combinations

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from iitr_cvx.convex import DCSubproblem
from iitr_cvx.convex.losses import HINGE, RAMP
from iitr_cvx.convex.pairwise import PairwiseData, pairwise_problem


@pytest.mark.parametrize(("classes", "loss", "ridge"), [(3, HINGE, 0), (4, HINGE, 0.01), (3, RAMP, 0), (4, RAMP, 0.01)])
@pytest.mark.parametrize("near_copy", [False, True])
def test_the_optimum_is_that_of_the_formula(classes, loss, ridge, near_copy):
    rng = np.random.default_rng(classes)
    X, pairs = rng.standard_normal((60, 3)), list(combinations(range(classes), 2))
    X[:, 2] = X[:, 1] + 1e-5 * X[:, 2] if near_copy else X[:, 2]
    rewards = X[:, :2] @ rng.standard_normal((2, classes)) + 2 * rng.standard_normal((60, classes))
    contrasts, penalty = np.array([rewards[:, b] - rewards[:, a] for a, b in pairs]), rng.uniform(0, 0.05, (classes, 3))
    penalty[:, 1:] *= not near_copy
    data = PairwiseData(X, contrasts, classes, ridge)
    around = [] if loss is HINGE else [np.zeros(len(data.columns))]  # where the ramp's concave part is flat
    found = pairwise_problem(data, loss).solve(data.penalties(penalty), *around)

    intercepts, slopes = cp.Variable(classes), cp.Variable((classes, 3))
    objective = cp.sum(cp.multiply(penalty, cp.abs(slopes)))
    objective += ridge * np.abs(contrasts).mean() * 2 / (classes - 1) * cp.sum_squares(slopes)
    for (a, b), contrast in zip(pairs, contrasts, strict=True):
        shortfall = cp.pos(
            1 - cp.multiply(np.sign(contrast), intercepts[b] - intercepts[a] + X @ (slopes[b] - slopes[a]))
        )
        objective += np.abs(contrast) @ (shortfall if loss is HINGE else cp.huber(shortfall, 1)) / contrasts.size
    optimum = cp.Problem(cp.Minimize(objective)).solve(solver="CLARABEL")
    theta = data.by_class(found.eta)
    intercepts.value, slopes.value = theta[:, 0], theta[:, 1:]
    assert found.certified and found.objective == pytest.approx(objective.value, rel=1e-8)
    assert found.objective <= optimum * (1 + 1e-6) and np.array_equal(data.flat(theta), found.eta)
    assert near_copy or found.objective == pytest.approx(optimum, rel=1e-6)  # a near copy stops the plain one short


def test_with_two_classes_it_is_the_papers_problem():
    rng = np.random.default_rng(0)
    X, contrast, around = rng.standard_normal((80, 2)), rng.standard_normal(80), np.array([0.1, 1.0, -2.0])
    data = PairwiseData(X, contrast[None], 2, 0.02)
    found = pairwise_problem(data, RAMP).solve(0.01, data.flat(np.array([0 * around, around])))
    expected = DCSubproblem(X, contrast, 0.02).solve(0.01, around)
    np.testing.assert_allclose(np.diff(data.by_class(found.eta), axis=0)[0], expected.eta, atol=1e-8)


@given(st.integers(2, 5), st.integers(0, 10**6))
def test_the_products_that_use_the_structure_equal_those_of_the_stacked_matrix(classes, seed):
    rng = np.random.default_rng(seed)
    data = PairwiseData(rng.standard_normal((9, 3)), rng.standard_normal((classes * (classes - 1) // 2, 9)), classes, 0)
    chosen = np.flatnonzero(rng.random(len(data.columns)) < rng.random())
    Z, stacked = data.only(chosen), data.columns[chosen]
    by_row, coefficients = rng.random(len(data.weight)), rng.standard_normal(len(chosen))
    np.testing.assert_allclose(Z.pull(by_row), stacked @ by_row, atol=1e-12)
    np.testing.assert_allclose(Z.combined(coefficients), coefficients @ stacked, atol=1e-12)
    hessian = (stacked * by_row * (by_row > 0.4)) @ stacked.T
    np.testing.assert_allclose(Z.curvature(by_row, by_row > 0.4), hessian, atol=1e-12)
