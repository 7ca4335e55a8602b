"""Narrow a study to the patients who could have had either treatment."""

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx.data.covariates import Covariates
from iitr_cvx.data.observations import Observations

_DESCRIBED = 3


def outside_the_overlap(propensity: Array, observed: Observations, trim: float | str) -> tuple[Array, float]:
    """The rows to leave out, and how near to 0 or 1 a propensity may come. Copies of a table's row go together."""
    by_row = observed.by_table_row(propensity)
    propensity = np.repeat(by_row, np.diff(observed.first_copies, append=len(observed)))
    margin = np.minimum(propensity, 1 - propensity)
    limit = _most_precise_limit(margin, observed.weight) if isinstance(trim, str) else trim
    return margin < limit, limit


def _most_precise_limit(margin: Array, weight: Array) -> float:
    """Crump, Hotz, Imbens and Mitnik's: the limit that gives the average effect of those kept the least variance."""
    order = np.argsort(-margin, kind="stable")
    margin, weight = margin[order].clip(1e-9), weight[order]
    variance = np.cumsum(weight / (margin * (1 - margin))) / np.cumsum(weight) ** 2
    return float(np.floor(1000 * margin[np.argmin(variance)]) / 1000)


def new_population(covariates: Covariates, observed: Observations, outside: Array, limit: float) -> str:
    """Whom the results now describe, and how they differ from those who were left out."""
    matrix, weight, names = covariates.matrix(), observed.weight, covariates.encoder.adjustment_names
    kept, left = (np.average(matrix[rows], axis=0, weights=weight[rows]) for rows in (~outside, outside))
    spread = matrix.std(axis=0)
    most_different = np.argsort(-np.abs(kept - left) / np.where(spread > 0, spread, 1.0))[:_DESCRIBED]
    differences = [
        f"{names[j]} ({kept[j]:.0%} against {left[j]:.0%})"
        if np.isin(matrix[:, j], (0, 1)).all()
        else f"{names[j]} (mean {kept[j]:.4g} against {left[j]:.4g})"
        for j in most_different
    ]
    return (
        f"The results describe only the {observed.patients[~outside].sum():,.0f} of {observed.patients.sum():,.0f} "
        f"patients whose chance of being treated is between {limit:.1%} and {1 - limit:.1%}. They differ from those "
        f"left out most in {', '.join(differences)}."
    )
