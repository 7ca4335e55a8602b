"""Studies with readable columns: a simulated one for the demo, and real data from NHEFS."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

from iitr_cvx.datasets.designs import Simulation
from iitr_cvx.errors import InputError
from iitr_cvx.rules.linear import LinearRule

_NHEFS_CATEGORIES = ["education", "exercise", "active"]
_NHEFS_NUMBERS = ["sex", "race", "age", "smokeintensity", "smokeyrs", "wt71"]


def simulated_cohort(n: int = 3000, random_state: Any = None) -> tuple[Simulation, LinearRule]:
    """A simulated observational study of a blood-pressure drug, and the best rule, whose score is the true effect.

    The outcome is the fall in systolic pressure, in mmHg. The new drug adds
    -22 + 0.25 systolic - 0.25 age + 6 diabetes, and goes more often to the young and to those with high pressure.

    Parameters
    ----------
    n : int
    random_state : int or Generator, optional

    Returns
    -------
    Simulation, LinearRule

    Examples
    --------
    >>> cohort, best = simulated_cohort(random_state=0)
    >>> list(best.coefficients)
    ['age', 'systolic', 'diabetes']
    """
    rng = np.random.default_rng(random_state)
    age = rng.normal(60, 11, n).round()
    bmi = rng.normal(28, 4.5, n).round(1)
    X = pd.DataFrame(
        {
            "age": age,
            "sex": rng.choice(["female", "male"], n),
            "systolic": (rng.normal(150, 14, n) + 0.3 * (age - 60)).round(),
            "bmi": bmi,
            "diabetes": np.where(rng.random(n) < expit(-1 + 0.12 * (bmi - 28)), "yes", "no"),
            "egfr": (rng.normal(80, 15, n) - 0.7 * (age - 60)).round(),
            "cholesterol": rng.normal(5.2, 1, n).round(1),
            "smoking": rng.choice(["never", "former", "current"], n, p=[0.5, 0.3, 0.2]),
        }
    )
    rule = LinearRule(-22, {"age": -0.25, "systolic": 0.25, "diabetes": {"yes": 6}}, "new drug", "usual care")
    effect, excess = rule.decision_function(X), X["systolic"].to_numpy() - 150
    baseline = 10 + 0.3 * excess - 0.3 * (bmi - 28) - 2 * (X["smoking"] == "current").to_numpy()
    propensity = expit(-0.2 + 0.025 * excess - 0.03 * (age - 60))
    treatment = (rng.random(n) < propensity).astype(int)
    y = (baseline + treatment * effect + rng.normal(0, 7, n)).round(1)
    X.loc[rng.random(n) < 0.04, "cholesterol"] = np.nan
    return Simulation(X, y, treatment, baseline, effect, propensity, tuple(rule.coefficients)), rule


def load_nhefs() -> pd.DataFrame:
    """NHEFS (NCHS/CDC; the extract of Hernán and Robins): baseline covariates, ``qsmk`` and ``wt82_71``.

    The treatment is quitting smoking, and the outcome, missing in 63 rows, is the weight gained in kg.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> load_nhefs().shape
    (1629, 11)
    """
    try:
        from causaldata import nhefs
    except ImportError as error:
        raise InputError("NHEFS comes from the causaldata package. Install it: pip install causaldata") from error
    data = nhefs.load_pandas().data
    types = dict.fromkeys([*_NHEFS_NUMBERS, "wt82_71"], float) | dict.fromkeys([*_NHEFS_CATEGORIES, "qsmk"], int)
    table = data[[*_NHEFS_NUMBERS, *_NHEFS_CATEGORIES, "qsmk", "wt82_71"]].astype(float).astype(types)
    return table.astype(dict.fromkeys(_NHEFS_CATEGORIES, "category"))
