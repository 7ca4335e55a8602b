"""Value each λ's rule on held-out rows, and choose among them."""

from dataclasses import dataclass
from functools import partial

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array, combine
from iitr_cvx._parallel import run_all
from iitr_cvx.convex.dc import SolverLog
from iitr_cvx.scores.rewards import Fold
from iitr_cvx.selection.fitter import Fitter
from iitr_cvx.selection.paired import paired_choice
from iitr_cvx.selection.path import fit_path
from iitr_cvx.selection.tested import FoldPath, Tested, first_best
from iitr_cvx.selection.training import Plan, Training
from iitr_cvx.settings import RunSettings


@dataclass(frozen=True, kw_only=True)
class Choice:
    """``minimum``, ``one_se`` and ``chosen`` are rows of ``table``."""

    table: pd.DataFrame
    minimum: int
    one_se: int
    chosen: int
    supported: bool  # False if the guard found no evidence for individualising


def cross_validate(
    Z: Array, folds: list[Fold], plan: Plan, lambdas: Array, *, individualises: Array, run: RunSettings, log: SolverLog
) -> Choice:
    """``individualises`` says at which λ the rule fitted to all rows is not constant."""
    jobs = [partial(_fit_fold, Z, fold, plan, lambdas) for fold in folds]
    fitted = run_all(jobs, run.n_jobs, run.progress("cross-validation"))
    for _, fold_log in fitted:
        log.merge(fold_log)
    tested = Tested(Z, folds, [path for path, _ in fitted])
    indexes = range(len(lambdas))

    # What each λ's rule adds to treating no one, in each fold.
    added = np.array([tested.by_fold(tested.benefit * tested.treats(index)) for index in indexes])
    values = added + tested.by_fold(tested.control)
    mean_added = added.mean(axis=1)
    error = values.std(axis=1, ddof=1) / np.sqrt(len(folds))

    minimum = first_best(mean_added)
    one_se = int(np.argmax(mean_added >= mean_added[minimum] - error[minimum]))
    chosen: int | None = minimum if plan.settings.select == "min" else one_se
    if plan.settings.select == "paired_1se" and len(lambdas) > 1:
        chosen = paired_choice(tested, plan, individualises=individualises, minimum=minimum)

    best = tested.treats(minimum)
    paired_error = [tested.standard_error(tested.benefit * (best - tested.treats(index))) for index in indexes]
    table = pd.DataFrame({"lambda": lambdas, "value": values.mean(axis=1), "se": error, "paired_se": paired_error})
    table[[f"fold{number}_value" for number in range(len(folds))]] = values
    return Choice(table=table, minimum=minimum, one_se=one_se, chosen=chosen or 0, supported=chosen is not None)


def _fit_fold(Z: Array, fold: Fold, plan: Plan, lambdas: Array) -> tuple[FoldPath, SolverLog]:
    log = SolverLog()
    training = Training.of(Z, fold.rewards, fold.train)
    fitter = Fitter(training, plan, log)
    rules = np.array([fitter.as_rule(solved.eta) for solved in fit_path(fitter, lambdas)])
    share = training.weight / training.weight.sum()
    scores = (combine(slopes, training.Z.T) for slopes in rules[:, 1:])
    return FoldPath(rules, spreads=np.sqrt([share @ (score - share @ score) ** 2 for score in scores])), log
