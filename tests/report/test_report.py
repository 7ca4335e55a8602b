import re
from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib.figure import Figure

from iitr_cvx import report
from iitr_cvx.datasets import simulate
from iitr_cvx.estimator import results_of
from iitr_cvx.evaluation.estimate import Estimate
from iitr_cvx.report.text import verdict


def test_plots_draw_the_models_numbers_on_the_given_axes(fitted):
    def drawn(plot, source=fitted):
        ax = Figure().subplots()
        assert plot(source, ax) is ax
        return ax

    np.testing.assert_array_equal(drawn(report.plot_cv).lines[0].get_ydata(), fitted.cv_results_["value"])
    assert {text.get_text() for text in drawn(report.plot_path).get_legend().get_texts()[:2]} == {"x1", "x2"}
    assert max(bar.get_width() for bar in drawn(report.plot_coefficients).patches) == 1
    assert sum(bar.get_height() for bar in drawn(report.plot_overlap).patches) == 600
    assert drawn(report.plot_balance).lines[0].get_xdata()[0] == fitted.overlap().balance["before"].abs().max()
    assert np.all(np.diff(drawn(report.plot_convergence).lines[0].get_ydata()) <= 0)
    assert len(drawn(report.plot_value_curve, fitted.value_curve(3)).collections) == 2
    assert len(drawn(partial(report.plot_share_curve, held_out=False)).lines) == 2
    assert drawn(report.plot_stability, fitted.stability(2)).patches[0].get_width() == 1
    assert report.plot_cv(fitted).get_xscale() == "log"


def test_the_page_is_self_contained_and_escapes_the_users_text(quick, small, tmp_path):
    X = small.X.rename(columns={"x1": "<script>alert(1)</script>", "x2": r"_$\bad{$"})
    model = quick(treated="<b>new").fit(X, small.y, treatment=np.where(small.treatment, "<b>new", "old"))
    model.report(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text()
    assert "<script" not in page and "<b>" not in page and "&lt;script&gt;alert(1)" in page
    assert set(re.findall(r'(?:src|href)="(.{5})', page)) == {"data:"}
    assert page.index("if the score is above 0") < page.index("The rule beats") < page.index("<img")


@pytest.mark.parametrize(("ci", "words"), [((1, 2), "beats"), ((-1, 2), "not shown to beat"), ((-2, -1), "does worse")])
def test_the_verdict_follows_the_held_out_interval(fitted, ci, words):
    untested = results_of(fitted).analysis(held_out=False, stability=False, curves=False)
    held_out = replace(fitted.apparent_, gain=Estimate(np.mean(ci), 0.3, ci))
    assert words in verdict(replace(untested, held_out=held_out))
    assert "not been tested" in verdict(untested)


@pytest.mark.filterwarnings("ignore::iitr_cvx.DataWarning")
def test_a_study_too_small_to_hold_out_still_gets_a_report(quick, tmp_path):
    data = simulate("null", 10, 8, random_state=0)
    quick().fit(data.X[["x1"]], data.y, treatment=np.arange(10) % 2).report(tmp_path / "report.html")
    assert "There is no held-out value" in (tmp_path / "report.html").read_text()
