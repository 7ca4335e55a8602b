"""The evidence by which SuSiE chooses between its starts, against an enumeration of what each effect could be."""

from itertools import product

import numpy as np
import pytest

from iitr_cvx.effects.least_squares import Target
from iitr_cvx.effects.susie import Shape, SingleEffects

RNG = np.random.default_rng(0)
X, NOISE = RNG.standard_normal((2, 300))
COLUMNS = np.array([X, X > 0, X > 0.5])  # correlated, as rival shapes are
KINDS, SHARES = ["line", "step", "step"], np.array([0.5, 0.1, 0.02])
Y, WEIGHT = X + NOISE * (1 + (X > 0)), np.where(X > 0, 1.0, 4.0)
# A row for each effect: the probability of each shape, and its slope if it is the one.
CHANCES, SLOPES = np.array([[0.6, 0.3, 0.1], [0.1, 0.4, 0.5]]), np.array([[0.9, 0.7, 0.6], [0.1, -0.2, 0.3]])


def model_of(rows, weight, squared_weight, chances=CHANCES):
    model = SingleEffects(Target(Y[rows], weight, squared_weight), rows)
    model._admit(list(map(Shape, KINDS, np.log(SHARES), [column.take for column in COLUMNS])))
    model._start_from(chances * SLOPES, chances)
    return model


def test_the_evidence_averages_over_every_choice_of_shapes_under_sampling_weights():
    model = model_of(np.arange(300), WEIGHT, WEIGHT**2)
    share, prior = WEIGHT / WEIGHT.sum(), np.exp(model._log_prior())
    centred = COLUMNS - (COLUMNS @ share)[:, None]
    standard = centred / np.sqrt(centred**2 @ share)[:, None]
    square = divergence = 0
    for first, second in product(range(3), repeat=2):
        chance = CHANCES[0, first] * CHANCES[1, second]
        fitted = share @ Y + SLOPES[0, first] * standard[first] + SLOPES[1, second] * standard[second]
        square += chance * share @ (Y - fitted) ** 2
        divergence += chance * np.log(chance / (prior[first] * prior[second]))
    size = 1 / (share @ share)
    charge = len(CHANCES) * np.log(size) / 2
    assert model._log_evidence() == pytest.approx(-size / 2 * np.log(square) - divergence - charge, abs=1e-3)


def test_counts_give_the_evidence_of_repeated_rows():
    repeated = np.repeat(np.arange(300), WEIGHT.astype(int))
    ones = np.ones(len(repeated))
    of_counts = model_of(np.arange(300), WEIGHT, WEIGHT)._log_evidence()
    assert of_counts == pytest.approx(model_of(repeated, ones, ones)._log_evidence(), abs=1e-3)


@pytest.mark.parametrize(
    ("chances", "of_a_line", "of_a_step"),
    [
        ([[0, 0, 0], [0, 0, 0]], 1 / 5, 1 / 5),
        ([[1, 0, 0], [1, 0, 0]], 3 / 7, 1 / 7),
        ([[0, 1, 0], [0, 0.25, 0.25]], 1 / 6.5, 2.5 / 6.5),
    ],
)
def test_the_five_kinds_are_drawn_from_an_urn_that_gains_each_effect_found(chances, of_a_line, of_a_step):
    model = model_of(np.arange(300), WEIGHT, WEIGHT**2, np.array(chances, float))
    assert np.exp(model._log_prior()) == pytest.approx(SHARES * [of_a_line, of_a_step, of_a_step])
