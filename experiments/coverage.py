"""How often the 95% intervals for a learned rule hold the truth, held out and apparent."""

from functools import partial
from typing import Any

import numpy as np

from experiments.designs import DESIGNS
from experiments.harness import Experiment, Measures, Method, Trial, script, tables
from experiments.methods import fitted
from iitr_cvx import IITR
from iitr_cvx.estimator import results_of
from iitr_cvx.evaluation.estimate import Estimate


def covers(estimate: Estimate, truth: float) -> int:
    return int(estimate.ci[0] - 1e-12 <= truth <= estimate.ci[1] + 1e-12)  # a constant rule's gain is exactly 0


def intervals(trial: Trial, **settings: Any) -> list[Measures]:
    model, test = fitted(IITR(outcome_model="glm", propensity_model="glm", **settings), trial), trial.test
    final = test.value(model.predict(test.X))
    folds = float(np.mean([test.value(fold.learned.rule.predict(test.X)) for fold in results_of(model).held.folds]))
    constant = max(test.value(0), test.value(1))
    return [
        {
            "variant": result.kind,
            "value_bias": result.value.estimate - truth,
            "value_covered": covers(result.value, truth),
            "final_rule_covered": covers(result.value, final),
            "gain_covered": covers(result.gain, truth - constant),
            "gain_declared": int(result.gain.ci[0] > 0),
        }
        for result, truth in ((model.held_out_value(), folds), (model.apparent_, final))
    ]


def main(argv: list[str] | None = None) -> None:
    arguments = script.parser(__doc__, 300, "experiments/results").parse_args(argv)
    methods = {"default": Method(intervals), "unpenalised": Method(partial(intervals, penalty="none"))}
    designs = {name: DESIGNS[name] for name in ("paper", "weak", "null")}
    experiment = Experiment(designs, methods, arguments.replications, 3, arguments.rows or 1000, test_rows=50_000)
    tables.save(script.run_named(experiment, "coverage", arguments), arguments.out, "coverage")


if __name__ == "__main__":
    main()
