"""The command line that every experiment's script shares."""

import sys
from argparse import ArgumentParser, ArgumentTypeError, Namespace
from pathlib import Path

import pandas as pd

from experiments.harness.plan import Experiment
from experiments.harness.runner import run


def positive(text: str) -> int:
    if int(text) < 1:
        raise ArgumentTypeError(f"must be 1 or more, not {text}")
    return int(text)


def parser(description: str | None, replications: int, out: str) -> ArgumentParser:
    arguments = ArgumentParser(description=description)
    add = arguments.add_argument
    add("--replications", type=positive, default=replications, help="default: %(default)s")
    add("--rows", type=positive, help="training rows, in place of the usual size")
    add("--jobs", type=int, default=-1, help="local processes (default: every core)")
    add("--scheduler", metavar="ADDRESS", help="run on this Dask cluster instead")
    add("--retry-failed", action="store_true", help="run the failed replications again")
    add("--store", type=Path, default=Path("runs"), help="where results are kept for resuming (default: %(default)s)")
    add("--out", type=Path, default=Path(out), help="where the tables go (default: %(default)s)")
    return arguments


def run_named(experiment: Experiment, name: str, arguments: Namespace) -> pd.DataFrame:
    store = arguments.store / f"{name}.sqlite"
    options = {"jobs": arguments.jobs, "scheduler": arguments.scheduler, "retry_failed": arguments.retry_failed}
    try:
        results = run(experiment, store, **options)
    except KeyboardInterrupt:
        raise SystemExit("Stopped. Run the same command again to resume.") from None
    for (design, method, error), count in (
        results[results["error"] != ""].value_counts(["design", "method", "error"]).items()
    ):
        print(f"{count} failed: {method} on {design}: {error}", file=sys.stderr)
    return results
