"""Time the solvers and whole fits, each in a fresh process on one thread. Use an otherwise idle machine."""

import json
import os
from argparse import ArgumentParser
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context
from pathlib import Path
from typing import Any

from experiments.benchmark import fits, paths
from experiments.benchmark.machine import ONE_THREAD, machine
from iitr_cvx._files import write_all

PARTS = {
    "ramp": partial(paths.measure, "ramp", 2400),
    "hinge": partial(paths.measure, "hinge", 2400),
    "forest": partial(fits.against_forest, 3000),
    "rows_30k": partial(fits.fit, 30_000, 20, "glm", 3),
    "rows_300k": partial(fits.fit, 300_000, 20, "glm"),
    "rows_1m": partial(fits.fit, 1_000_000, 20, "auto"),
    "wide": partial(fits.fit, 1000, 2000, "auto"),
}


def main() -> None:
    parser = ArgumentParser(prog="python -m experiments.benchmark", description=__doc__)
    parser.add_argument("--only", nargs="+", choices=PARTS, default=list(PARTS), help="keep the other parts' results")
    parser.add_argument("--out", type=Path, default=Path("experiments/results/benchmark.json"))
    arguments = parser.parse_args()
    os.environ.update(ONE_THREAD)
    results: dict[str, Any] = json.loads(arguments.out.read_text()) if arguments.out.exists() else {}
    results["machine"] = machine()
    for name in arguments.only:
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            results[name] = pool.submit(PARTS[name]).result()
        print(name, results[name], flush=True)
        write_all({arguments.out: json.dumps(results, indent=2) + "\n"})


if __name__ == "__main__":
    main()
