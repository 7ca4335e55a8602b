"""A `LinearRule` in words, in SQL and in LaTeX."""

import math
from collections.abc import Mapping
from typing import Any

from iitr_cvx.data.cells import label_of, loose, loose_index, parse_number

_LATEX = {char: "\\" + char for char in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "\n": " ",
    "×": r"$\times$",
    "±": r"$\pm$",
}


def arm_name(label: Any) -> str:
    """A bare number would not read as a treatment."""
    return repr(label) if isinstance(label, str) else f"arm {label_of(label)}"


def headline(rule: Any) -> str:
    treated, control = arm_name(rule.treated), arm_name(rule.control)
    if rule.coefficients:
        return f"Give {treated} if the score is above 0, otherwise {control}."
    return f"Treat everyone: give {treated} to all." if rule.intercept > 0 else f"Treat no one: give {control} to all."


def lines(rule: Any) -> list[tuple[str, str]]:
    """The score's parts as (signed points, what they are for), the intercept first."""
    # A large intercept cancels against a covariate's offset, so more digits are needed to decide alike.
    digits = 4 + max(0, int(math.log10(abs(rule.intercept) or 1)))
    parts = [(rule.intercept, "for everyone")]
    for name, coefficient in rule.coefficients.items():
        if not isinstance(coefficient, Mapping):
            parts.append((coefficient, f"× {name}"))
            continue
        cases: dict[float, list[str]] = {}
        for level, points in coefficient.items():
            cases.setdefault(points, []).append(repr(level))
        cases.setdefault(rule.missing.get(name, 0.0), []).extend(["missing"] * (name in rule.missing))
        cases.setdefault(rule.unseen.get(name, 0.0), []).extend(["a new level"] * (name in rule.unseen))
        parts += [(points, f"if {name} is {' or '.join(levels)}") for points, levels in cases.items() if points]
    return [(f"{points:+.{digits}g}", meaning) for points, meaning in parts]


def cut_off(rule: Any) -> str | None:
    """A rule of one number is a cut-off."""
    if len(rule.coefficients) != 1:
        return None
    [(name, slope)] = rule.coefficients.items()
    if isinstance(slope, Mapping) or slope == 0:
        return None
    side = "above" if slope > 0 else "below"
    return f"That is: give {arm_name(rule.treated)} when {name} is {side} {-rule.intercept / slope + 0.0:.5g}."


def stand_ins(rule: Any) -> str | None:
    numbers = [name for name, c in rule.coefficients.items() if name in rule.missing and not isinstance(c, Mapping)]
    listed = ", ".join(f"{name} = {rule.missing[name]:.6g}" for name in numbers)
    return f"If a value is missing, use {listed}." if numbers else None


def in_words(rule: Any) -> str:
    if not rule.coefficients:
        return headline(rule)
    (intercept, _), *terms = lines(rule)
    score = [f"score = {intercept.removeprefix('+')}", *(f"      {p[0]} {p[1:]} {meaning}" for p, meaning in terms)]
    return "\n".join(filter(None, [headline(rule), *score, cut_off(rule)]))


def latex_text(plain: str) -> str:
    return "".join(_LATEX.get(char, char) for char in plain)


def in_latex(rule: Any) -> str:
    def math_mode(points: str) -> str:
        mantissa, _, exponent = points.partition("e")
        return f"${mantissa} \\cdot 10^{{{int(exponent)}}}$" if exponent else f"${points}$"

    rows = [f"{math_mode(points)} & {latex_text(meaning)} \\\\" for points, meaning in lines(rule)]
    notes = [
        f"\\multicolumn{{2}}{{l}}{{{latex_text(note)}}} \\\\" for note in (headline(rule), stand_ins(rule)) if note
    ]
    body = ["Points & \\\\", "\\hline", *rows, "\\hline"] if rule.coefficients else []
    return "\n".join(["\\begin{tabular}{rl}", "\\hline", *body, *notes, "\\hline", "\\end{tabular}"]) + "\n"


def _literal(value: Any) -> str:
    if isinstance(value, bool):
        return str(value).upper()
    return "'" + value.replace("'", "''") + "'" if isinstance(value, str) else repr(value)


def _spellings(level: str) -> list[str]:
    """How a database may show a level as text, in lower case."""
    key = loose(level)
    extra = {"1": ["true"], "0": ["false"]}.get(key, [])
    whole = parse_number(key) is not None and key.lstrip("-").isdigit()
    return list(dict.fromkeys([level.lower(), key, *([f"{key}.0"] if whole else []), *extra]))


def _sql_term(rule: Any, name: str, coefficient: Any) -> str:
    column = '"' + name.replace('"', '""') + '"'
    missing = repr(rule.missing[name]) if name in rule.missing else "NULL"
    if not isinstance(coefficient, Mapping):
        return f"({coefficient!r}) * " + (f"COALESCE({column}, {missing})" if name in rule.missing else column)
    text = f"TRIM(CAST({column} AS VARCHAR(4000)))"
    cases = [f"WHEN {column} IS NULL OR {text} = '' THEN {missing}"]
    cases += [f"WHEN {text} = {_literal(level)} THEN {points!r}" for level, points in coefficient.items()]
    for level in loose_index(coefficient).values():
        cases.append(
            f"WHEN LOWER({text}) IN ({', '.join(map(_literal, _spellings(level)))}) THEN {coefficient[level]!r}"
        )
    return "CASE\n    " + "\n    ".join(cases) + f"\n    ELSE {rule.unseen.get(name, 0.0)!r} END"


def in_sql(rule: Any, score_only: bool) -> str:
    terms = [_sql_term(rule, name, coefficient) for name, coefficient in rule.coefficients.items()]
    score = "(" + "\n  + ".join([repr(rule.intercept), *terms]) + ")"
    if score_only:
        return score
    treated, control = _literal(rule.treated), _literal(rule.control)
    if rule.coefficients.keys() <= rule.missing.keys():
        return f"CASE WHEN {score} > 0 THEN {treated} ELSE {control} END"
    return f"CASE WHEN {score} > 0 THEN {treated}\nWHEN {score} <= 0 THEN {control} END"  # NULL for a missing input
