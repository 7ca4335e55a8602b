"""Open a saved rule of any form."""

from os import PathLike
from pathlib import Path

from iitr_cvx.rules import file
from iitr_cvx.rules.linear import linear_rule
from iitr_cvx.rules.rule import Rule
from iitr_cvx.rules.scorecard import Scorecard


def load_rule(path: str | PathLike[str]) -> Rule:
    """Read a rule of any form that ``save``, or ``iitr fit --out``, wrote in this or any earlier release.

    Parameters
    ----------
    path : path

    Returns
    -------
    LinearRule, or a scorecard with the same methods

    Examples
    --------
    >>> LinearRule(-50, {"age": 1}).save("rule.json")
    >>> load_rule("rule.json").predict({"age": [40, 65]}).tolist()
    [0, 1]
    """
    form, terms, fields = file.read(Path(path))
    if form == "linear":
        return linear_rule(terms=terms, **fields)
    return Scorecard(parts=terms, is_point_score=form == "points", **fields)
