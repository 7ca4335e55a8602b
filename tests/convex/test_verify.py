import numpy as np
import pytest

from iitr_cvx.convex import DCSubproblem, WSVMProblem, verify_solvers


def restated(statement):
    """A correct outside solver, which uses only the plain data that it is handed."""
    if statement.loss == "hinge":
        return WSVMProblem(statement.X, statement.contrast).solve(statement.penalty, "ECOS").eta
    problem = DCSubproblem(statement.X, statement.contrast, statement.ridge)
    return problem.solve(statement.penalty, statement.around, "CLARABEL").eta


def test_the_suite_passes_right_solvers_and_fails_wrong_ones():
    def zeros(statement):
        return np.zeros(statement.X.shape[1] + 1)

    def short(statement):
        return [1.0]

    table = verify_solvers(["auto", "ECOS", "HIGHS", "OSQP", restated, zeros, short]).set_index("solver")
    assert table.loc["restated", "status"].tolist() == ["optimal"] * 16  # it is not given problems with added terms
    uncertified = table.loc["auto"].query("status != 'optimal'")
    assert set(uncertified["problem"].str.split().str[-1]) == {"constraint", "loss", "hinge"}
    assert set(uncertified["evidence"]) == {"agreement"}
    assert table.loc[["auto", "ECOS", "HIGHS", "OSQP"], "agrees"].all()
    assert not table.loc[["zeros", "short"], "agrees"].any()
    assert table.loc["zeros", "distance"].min() > 0.01


@pytest.mark.parametrize("settings", [{}, {"loss": "hinge"}, {"anchor": "x2"}, {"refit": False}])
def test_a_fitted_model_can_be_verified(quick, small, settings):
    table = quick(**settings).fit(small.X, small.y, treatment=small.treatment).verify(["ECOS", "CLARABEL"])
    assert list(table["solver"]) == ["fitted", "ECOS", "CLARABEL"]
    assert table["distance"].max() < 1e-6
