"""The designs that experiments can name. To add one, write a function and mark it with ``@design``."""

from functools import partial

from numpy.random import Generator

from experiments.harness import Design
from iitr_cvx import datasets


def built_in(name: str, rows: int | None, rng: Generator) -> datasets.Simulation:
    return datasets.simulate(name, rows, random_state=rng)


DESIGNS: dict[str, Design] = {name: partial(built_in, name) for name in datasets.DESIGNS}


def design(function: Design) -> Design:
    """Register ``function(rows, rng) -> Simulation`` under its own name. ``rows`` is None for its usual size."""
    DESIGNS[function.__name__] = function
    return function
