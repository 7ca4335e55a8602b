"""How often each variable is selected when the whole procedure is repeated on part of the study."""

from dataclasses import replace
from functools import partial
from numbers import Integral

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx._parallel import run_all
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.nested import learn_part
from iitr_cvx.procedure import Fit


def _subsample(fit: Fit, share: float, rng: np.random.Generator) -> Array:
    """Without replacement: a bootstrap's repeated rows would sit on both sides of the inner folds."""
    observed = fit.study.observed

    def part(units: Array) -> Array:
        return rng.permutation(units)[: int(np.ceil(share * len(units)))]

    whole = observed.bundles if observed.groups is None else observed.groups
    if whole is not None:
        return np.flatnonzero(np.isin(whole, part(np.unique(whole))))
    return np.sort(np.concatenate([part(np.flatnonzero(arm)) for arm in (observed.treated, ~observed.treated)]))


def _signs(fit: Fit, rows: Array, seed: int) -> dict[str, float]:
    """The sign of each selected column. Levels have no order, so only a two-level category has one."""
    rule = learn_part(fit.study, replace(fit.settings, seed=seed), rows).rule()
    signs = {}
    for name, coefficient in rule.coefficients.items():
        if isinstance(coefficient, dict):
            slots = fit.encoder.codings[name].slots  # type: ignore[union-attr]
            ordered = sorted(slots, key=slots.__getitem__)
            two = len(ordered) == 2 and coefficient.keys() == slots.keys()
            coefficient = coefficient[ordered[1]] - coefficient[ordered[0]] if two else 0
        signs[name] = float(np.sign(coefficient))
    return signs


def stability(fit: Fit, resamples: int, share: float) -> pd.DataFrame:
    if not (isinstance(resamples, Integral) and resamples >= 1 and 0 < share < 1):
        raise InputError(f"resamples must be 1 or more and share between 0 and 1, not {resamples!r} and {share!r}.")
    rng = np.random.default_rng([fit.settings.seed, 2])
    jobs = [partial(_signs, fit, _subsample(fit, share, rng), int(rng.integers(2**31))) for _ in range(resamples)]
    results = run_all(jobs, fit.settings.n_jobs, fit.settings.progress("stability"))
    signs = pd.DataFrame(results, columns=list(dict.fromkeys(fit.columns.sources)), index=range(resamples), dtype=float)
    table = pd.DataFrame(
        {"selected": signs.notna().mean(), "positive": (signs > 0).mean(), "negative": (signs < 0).mean()}
    )
    table = table.sort_values("selected", ascending=False, kind="stable").rename_axis("variable")
    table.attrs = {"resamples": resamples, "share": share, "constant": float(np.mean([not r for r in results]))}
    return table
