"""A SIMULATED migraine cohort in the shape of TRIUMPH, whose data are private. No number here comes from a patient."""

import numpy as np
import pandas as pd
from numpy.random import Generator
from scipy.special import expit

from iitr_cvx import LinearRule
from iitr_cvx.datasets import Simulation

PATIENTS, TREATED = 2190, 884
EXCLUDED = (
    "ethnicity",
    "centre_type",
    "provider_type",
    "reduced_work",
    "visit_type",
    "add_on",
    "employed",
    "comorbidities",
)
# The score is the treatment's effect on the log odds of a response.
TRUE_RULE = LinearRule(-0.6, {"age": -0.04, "migraine_days": 0.12, "nausea": 1.2, "acute_failures": 0.4})
_FLAGS = {
    "reflux": 0.15,
    "nausea": 0.6,
    "vomiting": 0.25,
    "family_history": 0.5,
    "opioid_barbiturate": 0.12,
    "rebound_headache": 0.2,
    "photophobia": 0.75,
    "asthma": 0.1,
    "reduced_work": 0.3,
    "add_on": 0.25,
    "employed": 0.65,
}
_CATEGORIES = {
    "sex": {"female": 0.84, "male": 0.16},
    "race": {"white": 0.7, "asian": 0.2, "black": 0.07, "other": 0.03},
    "ethnicity": {"not hispanic": 0.9, "hispanic": 0.1},
    "centre_type": {"clinic": 0.6, "hospital": 0.4},
    "provider_type": {"neurologist": 0.7, "primary care": 0.3},
    "visit_type": {"in person": 0.8, "remote": 0.2},
}
_MISSING = {"midas": 0.12, "pgis": 0.08, "migraine_days": 0.03, "race": 0.04}


def simulated_migraine(rows: int | None, rng: Generator) -> Simulation:
    rows = rows or PATIENTS
    severity = rng.standard_normal(rows)
    X = pd.DataFrame(
        {
            "age": rng.normal(43, 12, rows).clip(18, 85).round(),
            "migraine_days": (12 + 4 * severity + rng.normal(0, 4, rows)).clip(4, 30).round(),
            "midas": np.exp(3.4 + 0.5 * severity + rng.normal(0, 0.5, rows)).clip(0, 270).round(),
            "pgis": (4.3 + 0.7 * severity + rng.normal(0, 0.8, rows)).clip(1, 7).round(),
            "acute_failures": rng.poisson(1.3 * np.exp(0.25 * severity)),
            "comorbidities": rng.poisson(2, rows),
        }
        | {name: (rng.random(rows) < share).astype(int) for name, share in _FLAGS.items()}
        | {name: rng.choice(list(shares), rows, p=list(shares.values())) for name, shares in _CATEGORIES.items()}
    )
    lean = (
        0.05 * X["migraine_days"] + 0.25 * X["acute_failures"] + 0.5 * (X["provider_type"] == "neurologist")
    ).to_numpy()
    # Treating those with the highest lean plus logistic noise fixes the arm's size and keeps a logistic propensity.
    urge = lean + rng.logistic(size=rows)
    cut = np.sort(urge)[-round(rows * TREATED / PATIENTS)]
    treatment = (urge >= cut).astype(int)
    control = (0.5 - 0.06 * X["migraine_days"] - 0.2 * X["acute_failures"] + 0.3 * X["employed"]).to_numpy()
    baseline = expit(control)
    effect = expit(control + TRUE_RULE.decision_function(X)) - baseline
    y = 1.0 * (rng.random(rows) < baseline + treatment * effect)
    for name, share in _MISSING.items():
        X[name] = X[name].mask(rng.random(rows) < share)
    return Simulation(X, y, treatment, baseline, effect, expit(lean - cut), tuple(TRUE_RULE.coefficients))
