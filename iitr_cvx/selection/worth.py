"""What a rule is worth once each of its terms has paid a small charge for making it longer.

In a small study cross-validation can tell few rules apart, and the folds' luck would decide which variables are kept.
So among those that it cannot tell apart, rules are judged by a sparse line through all patients' benefits. That line
is shrunk, so it does not credit a rule with the noise that it was fitted to, and no split can sway it.
"""

from collections.abc import Callable

import numpy as np

from iitr_cvx._arrays import Array, combine
from iitr_cvx.selection.training import Plan, Training
from iitr_cvx.sparse_line import sparse_line

_CHARGE = 0.025  # for each term, in standard errors of the average effect


class Worth:
    def __init__(self, training: Training, plan: Plan) -> None:
        self._Z, sample = training.Z, training.sample
        line = sparse_line(self._Z, training.benefit, training.weight * training.precision, plan.size)
        self._gains = (line(self._Z) - plan.price) * training.weight / training.weight.sum()
        self._alike = max(self._gains.sum(), 0.0)
        self._charge = _CHARGE * sample.standard_error(training.benefit)

    def of(self, eta: Array) -> float:
        """The gain over treating everyone alike, less the charges."""
        treat = eta[0] + combine(eta[1:], self._Z.T) > 0
        return float(self._gains @ treat - self._alike - self._charge * np.count_nonzero(eta[1:]))

    def best(self, supports: dict[int, Array], final_rule: Callable[[int], Array]) -> int:
        """Of the positions on the path that have these pruned columns, the one whose final rule is worth most."""
        ceiling = self._gains.clip(0).sum() - self._alike
        best, most, tried = next(iter(supports)), -np.inf, set()
        for index, support in supports.items():
            could_win = ceiling - self._charge * np.count_nonzero(support) > most
            if could_win and support.tobytes() not in tried:  # a refit is not cheap
                tried.add(support.tobytes())
                eta = final_rule(index)
                if eta[1:].any() and self.of(eta) > most:
                    best, most = index, self.of(eta)
        return best
