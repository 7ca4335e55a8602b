"""The format of rule.json, which docs/files.md describes."""

import json
import math
from collections import Counter
from numbers import Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from iitr_cvx.errors import InputError
from iitr_cvx.rules.terms import CategoryTerm, NumberTerm, Term

if TYPE_CHECKING:
    from iitr_cvx.rules.rule import Rule

FORMAT, VERSION = "iitr_cvx.rule", 1
VERDICTS = ("rule", "hypothesis", "one_arm", "no_difference", "unreliable")
_LABEL = (bool, int, float, str)
_STUDY_TYPES: dict[str, tuple[type, ...]] = {
    "outcome": (str,),
    "positive": _LABEL,
    "maximize": (bool,),
    "cost": (int, float),
    "budget": (int, float),
    "horizon": (int, float),
    "survival": (str,),
    "missing_outcome": (str,),
    "covariates": (list,),
    "categorical": (list,),
    "fingerprint": (str,),
    "trim": (str, int, float),
    "two_valued": (dict,),
    "is_advice": (bool,),
}


def number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name!r} has {value!r} where the rule needs a finite number")
    return float(value)


def dumps(rule: "Rule") -> str:
    terms = [{"column": term.column, **term.stored(), "missing": term.missing} for term in rule.summands]
    document = {
        "format": FORMAT,
        "format_version": VERSION,
        "treated": rule.treated,
        "control": rule.control,
        "intercept": rule.intercept,
        "terms": terms,
        "columns": rule.columns,
        "study": dict(rule.study),
    }
    if rule.verdict is not None:  # optional keys, which earlier readers pass over
        document |= {"verdict": rule.verdict, "verdict_text": rule.verdict_text}
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read(path: Path) -> dict[str, Any]:
    """The arguments of `linear_rule`."""
    cure = "Restore it from a copy, or fit the rule again."
    try:
        document = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is damaged, or is not a rule file: it is not valid JSON ({error}). {cure}") from error
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{path} is not a rule file. Give the rule.json that `iitr fit --out` or rule.save() wrote.")
    try:
        version = _field(document, "format_version", (int,))
        if version <= VERSION:
            return _version_1(document)
    except (InputError, OverflowError) as error:
        raise InputError(f"{path} is damaged: {error}. {cure}") from error
    raise InputError(
        f"{path} has format version {version}, newer than this release reads ({VERSION}). Upgrade iitr_cvx."
    )


def _field(holder: Any, name: str, types: tuple[type, ...], nullable: bool = False) -> Any:
    if not isinstance(holder, dict) or name not in holder:
        raise InputError(f"{name!r} is absent")
    if type(holder[name]) not in types and not (nullable and holder[name] is None):
        raise InputError(f"{name!r} has the wrong type")
    return holder[name]


def _term(stored: Any) -> Term:
    column = _field(stored, "column", (str,))

    def optional(name: str) -> float | None:
        value = _field(stored, name, (int, float), nullable=True)
        return None if value is None else number(value, column)

    match _field(stored, "type", (str,)):
        case "number":
            coefficient = number(_field(stored, "coefficient", (int, float)), column)
            return NumberTerm(column=column, coefficient=coefficient, missing=optional("missing"))
        case "category":
            levels = {level: number(points, column) for level, points in _field(stored, "points", (dict,)).items()}
            return CategoryTerm(column=column, levels=levels, missing=optional("missing"), unseen=optional("unseen"))
    raise InputError(f"the term for {column!r} is of an unknown type")


def _version_1(document: dict[str, Any]) -> dict[str, Any]:
    if document["format_version"] != 1:
        raise InputError(f"there is no format version {document['format_version']}")
    terms = [_term(stored) for stored in _field(document, "terms", (list,))]
    if repeated := [column for column, count in Counter(term.column for term in terms).items() if count > 1]:
        raise InputError(f"the term for {repeated[0]!r} is repeated")
    study = _field(document, "study", (dict,))
    for name in study.keys() & _STUDY_TYPES.keys():
        _field(study, name, _STUDY_TYPES[name], nullable=name in ("outcome", "positive", "budget", "horizon"))
    for column, values in study.get("two_valued", {}).items():
        if not isinstance(values, list) or len({number(value, column) for value in values}) != 2:
            raise InputError(f"{column!r} does not have two values in 'two_valued'")
    verdict = {
        name: _field(document, name, (str,), nullable=True) for name in ("verdict", "verdict_text") if name in document
    }
    if verdict.get("verdict") not in (None, *VERDICTS):
        raise InputError(f"there is no verdict {verdict['verdict']!r}")
    return verdict | {
        "intercept": number(_field(document, "intercept", (int, float)), "intercept"),
        "terms": terms,
        "treated": _field(document, "treated", _LABEL),
        "control": _field(document, "control", _LABEL),
        "columns": _field(document, "columns", (list,)),
        "study": study,
    }
