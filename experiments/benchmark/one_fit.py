"""Print the time and peak memory of one default fit. It is run as a script, and uses only what release 0.1.0 has."""

import json
import resource
import sys
import time

import pandas as pd

from iitr_cvx import IITR
from iitr_cvx.datasets import simulate


def main(study: str, not_baseline: str) -> None:
    if study.isdigit():
        data = simulate("paper", int(study), random_state=0)
        X, y, treatment = data.X, data.y, data.treatment
    else:
        X = pd.read_csv(study).drop(columns=not_baseline.split(","))
        y, treatment = 1 * (X.pop("dth30") == "No"), 1 * (X.pop("swang1") == "RHC")
    model, started = IITR(random_state=0), time.perf_counter()
    model.fit(X, y, treatment=treatment)
    elapsed = time.perf_counter() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    log = model.solver_log_
    print(json.dumps({"seconds": elapsed, "peak_gb": peak, "solves": log.solves, "fallbacks": log.fallbacks}))


if __name__ == "__main__":
    main(*sys.argv[1:])
