"""Keys that change whenever a stored result may no longer be what the code would give."""

import ast
import hashlib
import inspect
import textwrap
from functools import cache, partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from experiments.harness.plan import Experiment


def cell_keys(experiment: Experiment) -> dict[tuple[str, str], str]:
    """A key for each design and method. The number of replications is left out, so a run can be extended."""
    settings = experiment.seed, experiment.rows, experiment.test_rows
    designs = {name: _sample_digest(experiment, name) for name in experiment.designs}
    methods = {
        name: (_function_text(method.function), [_module_digest(module) for module in method.depends_on])
        for name, method in experiment.methods.items()
    }
    return {(d, m): _digest(repr((settings, d, designs[d], m, methods[m]))) for d in designs for m in methods}


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def _sample_digest(experiment: Experiment, design: str) -> str:
    """A design is known by what it draws, however it is written."""
    try:
        drawn = experiment.designs[design](experiment.rows, np.random.default_rng(0))
    except Exception:  # the replications will meet the same error, and record it
        return _function_text(experiment.designs[design])
    parts = drawn.X.select_dtypes("number"), drawn.y, drawn.treatment, drawn.baseline, drawn.effect
    sums = [f"{np.nansum(np.abs(np.asarray(part, dtype=float))):.8e}" for part in parts]
    return repr((drawn.X.shape, sums, drawn.support))


def _function_text(function: Any) -> str:
    if isinstance(function, partial):
        return repr((_function_text(function.func), function.args, sorted(function.keywords.items())))
    outside = inspect.getclosurevars(function)
    plain = str, int, float, tuple, type(None)
    values = sorted((k, repr(v)) for k, v in {**outside.globals, **outside.nonlocals}.items() if isinstance(v, plain))
    try:
        code = _without_docstrings(textwrap.dedent(inspect.getsource(function)))
    except (OSError, SyntaxError):  # typed at a prompt, or a lambda inside a longer statement
        literals = [constant for constant in function.__code__.co_consts if isinstance(constant, plain)]
        code = repr((function.__code__.co_code, function.__code__.co_names, literals))
    return repr((code, function.__defaults__, values))


def _without_docstrings(source: str) -> str:
    tree = ast.parse(source)
    for node in ast.walk(tree):
        if isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef) and ast.get_docstring(node):
            node.body = node.body[1:]
    return ast.dump(tree)


@cache
def _module_digest(module: str) -> str:
    spec = find_spec(module)
    if spec is None or spec.origin is None:
        raise ValueError(f"A method depends on {module!r}, which is not an importable module.")
    origin = Path(spec.origin)
    files = sorted(origin.parent.rglob("*.py")) if origin.name == "__init__.py" else [origin]
    return _digest("".join(_without_docstrings(file.read_text(encoding="utf-8")) for file in files))
