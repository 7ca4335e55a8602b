"""Whether a rule is worth returning at all. It reads the untouched rewards.

The guard is lenient, since it serves only to choose well. Whether a gain is shown is for the held-out interval to say.
"""

import numpy as np
from scipy.special import ndtr

from iitr_cvx._arrays import Array
from iitr_cvx.scores.rewards import Rewards, contrast_of
from iitr_cvx.settings import RuleSettings

# The level of the test is this over the number of patients, since a small study overlooks large effects.
_LEVEL_TIMES_SIZE, _LOWEST_LEVEL = 200, 0.1
_CLEAR_GAIN = 1.65  # standard errors


def passes_guard(
    Z: Array, rewards: Rewards, settings: RuleSettings, *, treat: Array, worth: float, held_out_gain: float
) -> bool:
    """The effect must seem to vary with some column, and the decisions ``treat`` must gain something.

    ``worth`` is by a line, which can miss a small group whose effect is quite different. So a clear gain in the
    cross-validation, ``held_out_gain``, will do in its place.
    """
    benefit, sample = contrast_of(rewards.matrix), rewards.sample
    treating_helps = sample.mean(benefit) > 0
    if settings.anchor is not None:  # an anchored rule is never constant
        return True
    if settings.binding_budget is not None and treating_helps:  # someone must get it, even if the data cannot say who
        return True
    gain = sample.mean(benefit * (1.0 * treat - treating_helps))
    if gain <= 0 or (worth <= 0 and held_out_gain < _CLEAR_GAIN):
        return False
    return _p_value_of_a_trend(Z, rewards) <= max(_LEVEL_TIMES_SIZE / sample.effective_size, _LOWEST_LEVEL)


def _p_value_of_a_trend(Z: Array, rewards: Rewards) -> float:
    """Of the column that follows the benefit most closely, with Šidák's allowance for trying them all."""
    sample, weight, deviation = rewards.sample, rewards.line_weight, rewards.deviation()
    largest = 0.0
    for column in Z.T:
        product = deviation * (column - np.average(column, weights=weight))
        if np.ptp(column) > 0 and (error := sample.standard_error(product)) > 0:
            largest = max(largest, abs(float(sample.mean(product))) / error)
    return float(1 - (1 - 2 * ndtr(-largest)) ** Z.shape[1])
