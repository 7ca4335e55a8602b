"""Run designs × methods × replications, store each result as it finishes, and tabulate them."""

from experiments.harness.plan import Design, Experiment, Measures, Method, Trial
from experiments.harness.runner import run

__all__ = ["Design", "Experiment", "Measures", "Method", "Trial", "run"]
