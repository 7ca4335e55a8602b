"""A scorecard's model of the effect: SuSiE over a dictionary of shapes."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from iitr_cvx.effects.least_squares import Target
from iitr_cvx.effects.susie import SingleEffects
from iitr_cvx.learners.basis.candidates import CandidateConditions
from iitr_cvx.learners.scorecard.shapes import MarginalScreen, Shapes
from iitr_cvx.scores.rewards import Rewards, contrast_of
from iitr_cvx.utils.arrays import Array


class PosteriorMean(NamedTuple):
    benefit: Array  # of each of the study's rows
    is_linear: bool  # whether each single effect is more likely a line, or nothing, than any other shape


def posterior_mean(shapes: Shapes, candidates: CandidateConditions, rewards: Rewards) -> PosteriorMean:
    """Of the benefit between two arms, learned from the rows of the ``candidates`` alone."""
    part = rewards.take(candidates.rows)
    target = _target(part)
    model = SingleEffects(target, candidates.rows)
    screen = MarginalScreen(shapes, candidates, target.weight, target.values)
    model.grow_from_two_starts(screen.lines, screen)
    is_linear = model.probability_beyond("line") < 1 / 2
    model.refit(_target(_localised(part, model.fitted)))
    return PosteriorMean(model.predict(np.arange(len(rewards))), is_linear)


def _target(rewards: Rewards) -> Target:
    squared_weight = rewards.sample.squared_weight * rewards.precision**2
    return Target(contrast_of(rewards.target), rewards.regression_weight, squared_weight, rewards.sample.groups)


def _localised(rewards: Rewards, benefit: Array) -> Rewards:
    """Weight the rows towards the decision boundary, so that a few huge effects cannot pull it about.

    A model errs most far from the boundary, where it matters least. So that distance is added to each row's variance.
    """
    noise = rewards.sample.mean(rewards.precision * (contrast_of(rewards.target) - benefit) ** 2)
    distance = rewards.precision * benefit**2
    return replace(rewards, precision=rewards.precision / (1 + distance / noise)) if noise > 0 else rewards
