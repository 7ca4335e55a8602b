"""The terms of a score. Each kind keeps together how it scores a patient and how it is written, in words and in SQL."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.cells import MISSING_MARKS, as_labels, as_numbers, is_duration, loose, loose_index
from iitr_cvx.data.screening import Column
from iitr_cvx.errors import InputError, counted, listing
from iitr_cvx.rules import sql


@dataclass
class Remarks:
    """What scoring had to assume. ``filled`` and ``unseen`` give, by column, the rows concerned."""

    filled: dict[str, Array] = field(default_factory=dict)
    unseen: dict[str, Array] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Term(ABC):
    """One summand of a score. A new kind, such as a condition, is a subclass and an entry in `rules.file`."""

    column: str
    missing: float | None = None  # what stands in for a missing input; without it, that is an error

    @abstractmethod
    def read(self, cells: pd.Series, remarks: Remarks) -> Column:
        """The user's cells as numbers or as labels."""

    @abstractmethod
    def points(self, values: Column, remarks: Remarks) -> Array:
        """What the term adds to each patient's score."""

    @abstractmethod
    def lines(self, name: str) -> list[tuple[float, str]]:
        """For a reader: points, and what they are for. ``name`` is what the column is called."""

    @abstractmethod
    def sql(self) -> str:
        """An expression for `points`."""

    @abstractmethod
    def stored(self) -> dict[str, Any]:
        """Its type and its own fields in rule.json."""

    def _filled(self, values: Array, remarks: Remarks, how: str) -> Array:
        gaps = np.isnan(values)
        if not gaps.any():
            return values
        where = f"{self.column!r} is missing in {counted(int(gaps.sum()), 'row')}"
        if self.missing is None:
            raise InputError(f"{where}. Fill it in, or give the rule missing={{{self.column!r}: ...}}.")
        remarks.filled[self.column] = gaps
        remarks.notes.append(f"{where}, and was {how.format(self.missing)}.")
        return np.where(gaps, self.missing, values)


@dataclass(frozen=True, kw_only=True)
class NumberTerm(Term):
    """A coefficient times a measurement. ``missing`` is a value of that measurement."""

    coefficient: float
    two_values: Sequence[float] | None = None  # if the study held no others

    def read(self, cells: pd.Series, remarks: Remarks) -> Column:
        numbers = as_numbers(cells, f"Column {self.column!r}")
        if is_duration(cells):
            remarks.notes.append(f"{self.column!r} holds durations, which were read as days.")
        return numbers

    def points(self, values: Column, remarks: Remarks) -> Array:
        return self.coefficient * self._filled(values, remarks, "taken as {:.6g}")

    def lines(self, name: str) -> list[tuple[float, str]]:
        return [(self.coefficient, f"if {name} is yes (1)" if self.is_yes_or_no else f"× {name}")]

    @property
    def is_yes_or_no(self) -> bool:
        return sorted(self.two_values or ()) == [0, 1]

    def sql(self) -> str:
        column = sql.identifier(self.column)
        return f"({self.coefficient!r}) * " + (
            column if self.missing is None else f"COALESCE({column}, {self.missing!r})"
        )

    def stored(self) -> dict[str, Any]:
        return {"type": "number", "coefficient": self.coefficient}


@dataclass(frozen=True, kw_only=True)
class CategoryTerm(Term):
    """Points for each level. ``missing`` and ``unseen`` are points too; without ``unseen`` a new level scores 0."""

    levels: Mapping[str, float]
    unseen: float | None = None

    def read(self, cells: pd.Series, remarks: Remarks) -> Column:
        return as_labels(cells)

    def points(self, values: Column, remarks: Remarks) -> Array:
        by_loose_form = loose_index(self.levels)
        points = np.full(len(values.categories) + 1, np.nan)  # the last is for a blank, whose code is -1
        is_new = np.zeros(len(points), dtype=bool)
        for code, label in enumerate(values.categories):
            level = label if label in self.levels else by_loose_form.get(loose(label))
            if level is not None:
                points[code] = self.levels[level]
            elif label.casefold() not in MISSING_MARKS:
                points[code], is_new[code] = self.unseen or 0.0, True
        if self.unseen is not None and is_new.any():
            rows = remarks.unseen[self.column] = is_new[values.codes]
            remarks.notes.append(
                f"{self.column!r} has unseen levels ({listing(values.categories[is_new[:-1]], 4)}) in "
                f"{counted(int(rows.sum()), 'row')}, scored as {self.unseen:.4g} points."
            )
        return self._filled(points[values.codes], remarks, "scored as {:.4g} points")

    def lines(self, name: str) -> list[tuple[float, str]]:
        cases = [(points, repr(level)) for level, points in self.levels.items()]
        cases += [(self.missing or 0.0, "missing"), (self.unseen or 0.0, "a new level")]
        by_points: dict[float, list[str]] = {}
        for points, case in cases:
            by_points.setdefault(points, []).append(case)
        lines = [(points, f"if {name} is {' or '.join(alike)}") for points, alike in by_points.items() if points]
        if reference := [repr(level) for level, points in self.levels.items() if not points]:
            lines.append((0.0, f"if {name} is {' or '.join(reference)} (the reference)"))
        return lines

    def sql(self) -> str:
        column = sql.identifier(self.column)
        text = f"TRIM(CAST({column} AS VARCHAR(4000)))"
        cases = [f"WHEN {column} IS NULL OR {text} = '' THEN {sql.literal(self.missing)}"]
        cases += [f"WHEN {text} = {sql.literal(level)} THEN {points!r}" for level, points in self.levels.items()]
        for level in loose_index(self.levels).values():
            spellings = ", ".join(map(sql.literal, sql.spellings(level)))
            cases.append(f"WHEN LOWER({text}) IN ({spellings}) THEN {self.levels[level]!r}")
        return "CASE\n    " + "\n    ".join(cases) + f"\n    ELSE {self.unseen or 0.0!r} END"

    def stored(self) -> dict[str, Any]:
        return {"type": "category", "points": self.levels, "unseen": self.unseen}
