"""What an experiment is: designs, methods, and the trial that each method is handed."""

import time
import zlib
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from iitr_cvx.datasets import Simulation

Measures = dict[str, Any]
Design = Callable[[int | None, np.random.Generator], Simulation]


@dataclass
class Trial:
    """One replication of one design. Every method gets the same training rows, test rows and seed."""

    train: Simulation
    test: Simulation
    seed: int
    borrowed_seconds: float = 0.0
    _shared: dict[str, tuple[Any, float]] = field(default_factory=dict)

    def shared(self, name: str, compute: Callable[[], Any]) -> Any:
        """Compute something once for all methods. Each method that uses it is charged its time."""
        if name in self._shared:
            self.borrowed_seconds += self._shared[name][1]
        else:
            started = time.process_time()
            result = compute()
            self._shared[name] = result, time.process_time() - started
        return self._shared[name][0]

    def grade(self, treat: Any, variables: Collection[str]) -> Measures:
        """The standard measures of the decisions made for the test rows, from the named variables."""
        treat = np.asarray(treat).astype(bool)
        used, needed = set(variables), set(self.test.support)
        decidable = self.test.effect != 0
        return {
            "value": self.test.value(treat),
            "regret": self.test.regret(treat),
            "correct": float(np.mean((treat == self.test.optimal)[decidable])) if decidable.any() else None,
            "variables": len(used),
            "true_selections": len(used & needed),
            "false_selections": len(used - needed),
            "exact_support": int(used == needed),
        }


@dataclass(frozen=True)
class Method:
    """A function of a trial that returns measures, or a list of them that each name their ``variant``.

    Stored results are reused only while the function, and the modules in ``depends_on``, are unchanged.
    """

    function: Callable[[Trial], Measures | list[Measures]]
    depends_on: tuple[str, ...] = ("iitr_cvx",)


@dataclass(frozen=True)
class Experiment:
    designs: Mapping[str, Design]
    methods: Mapping[str, Method]
    replications: int
    seed: int = 0
    rows: int | None = None  # None is each design's own size
    test_rows: int = 10_000

    def trial(self, design: str, replication: int) -> Trial:
        entropy = np.random.SeedSequence([self.seed, zlib.crc32(design.encode()), replication])
        train, test, fitting = map(np.random.default_rng, entropy.spawn(3))
        draw = self.designs[design]
        return Trial(draw(self.rows, train), draw(self.test_rows, test), int(fitting.integers(2**31 - 1)))
