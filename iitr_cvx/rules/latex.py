"""A rule as a LaTeX table that needs no package."""

import re
from typing import TYPE_CHECKING

from iitr_cvx.rules.words import headline, lines, stand_ins

if TYPE_CHECKING:
    from iitr_cvx.rules.rule import Rule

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
    "≤": r"$\le$",
    "±": r"$\pm$",
}
_OPENING_QUOTE = re.compile(r"(?<![^\s(])'(?=\S)")


def latex_text(plain: str) -> str:
    return _OPENING_QUOTE.sub("`", "".join(_LATEX.get(char, char) for char in plain))


def latex_number(points: str) -> str:
    mantissa, _, exponent = points.partition("e")
    return f"${mantissa} \\cdot 10^{{{int(exponent)}}}$" if exponent else f"${points}$"


def in_latex(rule: "Rule") -> str:
    rows = [f"{latex_number(points)} & {latex_text(meaning)} \\\\" for points, meaning in lines(rule)]
    notes = [
        f"\\multicolumn{{2}}{{l}}{{{latex_text(note)}}} \\\\" for note in (headline(rule), stand_ins(rule)) if note
    ]
    body = ["Points & \\\\", "\\hline", *rows, "\\hline"] if rule.summands else []
    return "\n".join(["\\begin{tabular}{rl}", "\\hline", *body, *notes, "\\hline", "\\end{tabular}"]) + "\n"
