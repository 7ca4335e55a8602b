"""What a user waits for, with this code and with release 0.1.0, which is taken from the git history."""

import json
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from shutil import unpack_archive
from tempfile import TemporaryDirectory
from typing import Any

from experiments.benchmark.machine import ONE_THREAD
from experiments.rhc import NOT_BASELINE, OUTCOME, TREATMENT

RELEASE = "96a90d8"
_ROOT = Path(__file__).parents[2]
_ONE_FIT = Path(__file__).with_name("one_fit.py")
_DROPPED = ",".join(NOT_BASELINE)
_RHC = ("--treatment", TREATMENT, "--treated", "RHC", "--outcome", OUTCOME, "--minimize", "--drop", _DROPPED)

Figures = dict[str, float]


@contextmanager
def _released_code() -> Iterator[Path]:
    with TemporaryDirectory() as folder:
        archive = Path(folder) / "release.tar"
        subprocess.run(["git", "archive", "--output", archive, RELEASE, "iitr_cvx"], cwd=_ROOT, check=True)
        unpack_archive(archive, folder)
        yield Path(folder)


def _python(code: Path, *words: Any, one_thread: bool = True) -> tuple[float, str]:
    """The wall time and output of a fresh interpreter that imports the package from ``code``."""
    environment = {name: value for name, value in os.environ.items() if one_thread or name not in ONE_THREAD}
    environment["PYTHONPATH"] = str(code)
    started = time.perf_counter()
    done = subprocess.run([sys.executable, *map(str, words)], cwd=code, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return time.perf_counter() - started, done.stdout


def _in_turns(ours: Callable[[], Figures], baseline: Callable[[], Figures], repeats: int) -> Figures:
    """Medians. The two take turns, so that a busy machine slows both alike."""
    runs = [ours() | {f"baseline_{key}": value for key, value in baseline().items()} for _ in range(repeats)]
    return {key: statistics.median(run[key] for run in runs) for key in runs[0]}


def fit(study: int | Path, repeats: int) -> Figures:
    """``study`` is a number of simulated rows, or the RHC file."""

    def timed(code: Path) -> Figures:
        return dict(json.loads(_python(code, _ONE_FIT, study, _DROPPED)[1]))

    with _released_code() as release:
        return _in_turns(lambda: timed(_ROOT), lambda: timed(release), repeats)


def report(rhc: Path) -> Figures:
    """The whole command, with its own default use of the cores."""
    with _released_code() as release:

        def timed(code: Path) -> Figures:
            words = "-m", "iitr_cvx", "fit", rhc, *_RHC, "--out", release / "out"
            return {"seconds": _python(code, *words, one_thread=False)[0]}

        return _in_turns(lambda: timed(_ROOT), lambda: timed(release), 1) | {"cores": os.cpu_count() or 1}


def prediction(repeats: int = 9) -> Figures:
    """For one patient, against `import pandas`."""
    from iitr_cvx import LinearRule

    with TemporaryDirectory() as folder:
        rule, patient = Path(folder) / "rule.json", Path(folder) / "patient.csv"
        LinearRule(-50, {"age": 1}).save(rule)
        patient.write_text("age,sex\n61,female\n")
        return _in_turns(
            lambda: {"seconds": _python(_ROOT, "-m", "iitr_cvx", "predict", rule, patient)[0]},
            lambda: {"seconds": _python(_ROOT, "-c", "import pandas")[0]},
            repeats,
        )
