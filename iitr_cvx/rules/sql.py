"""A rule as a standard SQL expression. The user's names and labels are always quoted."""

from typing import TYPE_CHECKING, Any

from iitr_cvx.data.cells import loose, parse_number

if TYPE_CHECKING:
    from iitr_cvx.rules.rule import Rule


def identifier(name: str) -> str:
    return '"' + name.replace('"', '""') + '"'


def literal(value: Any) -> str:
    if value is None:
        return "NULL"
    if isinstance(value, bool):
        return str(value).upper()
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)


def spellings(level: str) -> list[str]:
    """How a database may show a level as text, in lower case."""
    key = loose(level)
    extra = {"1": ["true"], "0": ["false"]}.get(key, [])
    whole = parse_number(key) is not None and key.lstrip("-").isdigit()
    return list(dict.fromkeys([level.lower(), key, *([f"{key}.0"] if whole else []), *extra]))


def score(rule: "Rule") -> str:
    return "(" + "\n  + ".join([repr(rule.intercept), *(term.sql() for term in rule.summands)]) + ")"


def decision(rule: "Rule") -> str:
    total, treated, control = score(rule), literal(rule.treated), literal(rule.control)
    if all(term.fills_gaps for term in rule.summands):
        return f"CASE WHEN {total} > 0 THEN {treated} ELSE {control} END"
    return f"CASE WHEN {total} > 0 THEN {treated}\nWHEN {total} <= 0 THEN {control} END"  # NULL for a missing input
