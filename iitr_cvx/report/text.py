"""An analysis as plain text: the verdict, the average effect, the rule, and then what supports them."""

import textwrap
from itertools import zip_longest

from iitr_cvx.evaluation.analysis import Analysis
from iitr_cvx.report import sentences, tables
from iitr_cvx.rules.words import in_words, stand_ins

_WIDTH, _CELL_WIDTH = 100, 32


def summarise(analysis: Analysis) -> str:
    evidence, names = analysis.evidence, sentences.rule_names(analysis.words)
    facts = sentences.study_facts(analysis)
    blocks = [
        _wrapped(f"{evidence.headline} {evidence.explanation}"),
        _wrapped(sentences.average_effect(analysis)),
        _lines(in_words(analysis.rule, names), stand_ins(analysis.rule, names)),
        _wrapped(sentences.missed_shapes(analysis)),
        _lines(*(_wrapped(fact, f"{name + ':':<11}") for name, fact in facts.items())),
        _lines(_wrapped(sentences.heterogeneity(analysis)), _table(tables.modifiers(analysis))),
        _wrapped(sentences.targeting(analysis)),
        _titled(
            "Held-out patients, each grouped by the best rule that was found without them:", tables.groups(analysis)
        ),
        _titled("Each total of the point score:", tables.totals(analysis)),
        _titled(
            "What choosing is worth (an apparent figure is measured where the rule was chosen, so it is optimistic):",
            tables.values(analysis),
        ),
        _wrapped(sentences.sensitivity(analysis)),
        _lines(
            _wrapped(sentences.overlap(analysis), "Overlap:   "),
            _wrapped(sentences.how_it_was_solved(analysis), "Solver:    "),
        ),
    ]
    if analysis.notes:
        blocks.append(_lines("Notes", *(_wrapped(note, "  - ") for note in analysis.notes)))
    return "\n\n".join(filter(None, blocks))


def _lines(*parts: str | None) -> str:
    return "\n".join(filter(None, parts))


def _wrapped(text: str | None, first: str = "") -> str:
    indents = {"initial_indent": first, "subsequent_indent": " " * len(first)}
    return textwrap.fill(text or "", _WIDTH, break_on_hyphens=False, **indents)  # type: ignore[arg-type]


def _titled(title: str, rows: tables.Rows) -> str:
    return _lines(_wrapped(title), _table(rows)) if rows else ""


def _table(rows: tables.Rows) -> str:
    lines = [line for row in rows for line in zip_longest(*map(_cell_lines, row), fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    return "\n".join("  " + "  ".join(map(str.ljust, line, widths)).rstrip() for line in lines)


def _cell_lines(cell: str) -> list[str]:
    """A long cell breaks before its interval."""
    parts = [cell] if len(cell) <= _CELL_WIDTH else cell.replace(" (95%", "\n(95%").split("\n")
    return [line for part in parts for line in textwrap.wrap(part, _CELL_WIDTH) or [""]]
