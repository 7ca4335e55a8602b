"""Results in SQLite: a transaction for each replication, so a killed run leaves nothing half written."""

import json
import sqlite3
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from experiments.harness.plan import Measures


@dataclass(frozen=True)
class Outcome:
    """What one method gave on one replication: measures, or the error that it raised."""

    design: str
    method: str
    replication: int
    measures: list[Measures]
    error: str = ""


class Store:
    def __init__(self, path: Path, keys: Mapping[tuple[str, str], str]) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self._keys = keys
        self._db = sqlite3.connect(path, timeout=120)
        self._db.execute(
            "CREATE TABLE IF NOT EXISTS results"
            " (cell TEXT, replication INTEGER, measures TEXT, error TEXT, PRIMARY KEY (cell, replication))"
        )

    def close(self) -> None:
        self._db.close()

    def finished(self, design: str, method: str, include_failed: bool) -> set[int]:
        rows = self._db.execute("SELECT replication, error FROM results WHERE cell = ?", [self._keys[design, method]])
        return {replication for replication, error in rows if include_failed or not error}

    def add(self, outcomes: list[Outcome]) -> None:
        rows = [(self._keys[o.design, o.method], o.replication, json.dumps(o.measures), o.error) for o in outcomes]
        with self._db:
            self._db.executemany("INSERT OR REPLACE INTO results VALUES (?, ?, ?, ?)", rows)

    def frame(self, replications: int) -> pd.DataFrame:
        """A row for each design, method and replication, in the experiment's order."""
        query = "SELECT replication, measures, error FROM results WHERE cell = ? AND replication < ? ORDER BY 1"
        rows = []
        for (design, method), key in self._keys.items():
            for replication, stored, error in self._db.execute(query, [key, replications]):
                for measures in json.loads(stored) or [{}]:
                    name = f"{method} {measures.pop('variant', '')}".strip()
                    rows.append(
                        {"design": design, "method": name, "replication": replication, "error": error} | measures
                    )
        return pd.DataFrame(rows)
