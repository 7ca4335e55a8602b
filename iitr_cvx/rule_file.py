"""The format of rule.json, which docs/files.md describes."""

import json
import math
from collections.abc import Mapping
from numbers import Real
from pathlib import Path
from typing import Any

from iitr_cvx.errors import InputError

FORMAT, VERSION = "iitr_cvx.rule", 1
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
}


def number(value: Any, name: str) -> float:
    if not isinstance(value, Real) or isinstance(value, bool) or not math.isfinite(value):
        raise InputError(f"{name!r} has {value!r} where the rule needs a finite number")
    return float(value)


def dumps(rule: Any) -> str:
    terms = []
    for name, coefficient in rule.coefficients.items():
        if isinstance(coefficient, Mapping):
            term = {"type": "category", "points": coefficient, "unseen": rule.unseen.get(name)}
        else:
            term = {"type": "number", "coefficient": coefficient}
        terms.append({"column": name, **term, "missing": rule.missing.get(name)})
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
    return json.dumps(document, indent=2, ensure_ascii=False, allow_nan=False) + "\n"


def read(path: Path) -> dict[str, Any]:
    """The arguments of `LinearRule`."""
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


def _version_1(document: dict[str, Any]) -> dict[str, Any]:
    if document["format_version"] != 1:
        raise InputError(f"there is no format version {document['format_version']}")
    coefficients: dict[str, Any] = {}
    stand_ins: dict[str, dict[str, float]] = {"missing": {}, "unseen": {}}
    for term in _field(document, "terms", (list,)):
        name, kind = _field(term, "column", (str,)), _field(term, "type", (str,))
        if name in coefficients or kind not in ("number", "category"):
            raise InputError(f"the term for {name!r} is repeated, or of an unknown type")
        if kind == "number":
            coefficients[name] = number(_field(term, "coefficient", (int, float)), name)
        else:
            coefficients[name] = {level: number(p, name) for level, p in _field(term, "points", (dict,)).items()}
        for case in ("missing", "unseen") if kind == "category" else ("missing",):
            if _field(term, case, (int, float), nullable=True) is not None:
                stand_ins[case][name] = number(term[case], name)
    study = _field(document, "study", (dict,))
    for name in study.keys() & _STUDY_TYPES.keys():
        _field(study, name, _STUDY_TYPES[name], nullable=name in ("outcome", "positive", "budget", "horizon"))
    return stand_ins | {
        "intercept": number(_field(document, "intercept", (int, float)), "intercept"),
        "coefficients": coefficients,
        "treated": _field(document, "treated", _LABEL),
        "control": _field(document, "control", _LABEL),
        "columns": _field(document, "columns", (list,)),
        "study": study,
    }
