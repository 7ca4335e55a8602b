"""The code has the layers and the seams that docs/architecture.md describes."""

import ast
import inspect
import re
from collections import Counter
from dataclasses import FrozenInstanceError, dataclass, replace
from graphlib import TopologicalSorter
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from iitr_cvx import IITR, LinearRule
from iitr_cvx.convex.dc import SolverLog
from iitr_cvx.estimators.base import results_of
from iitr_cvx.estimators.iitr import procedure_of
from iitr_cvx.inference import results
from iitr_cvx.inference.analyse import analyse
from iitr_cvx.learners.learner import Record
from iitr_cvx.report.html import render
from iitr_cvx.report.record import as_record
from iitr_cvx.report.sections import document
from iitr_cvx.report.text import summarise
from iitr_cvx.scores.rewards import contrast_of
from iitr_cvx.settings import DECLARED

ROOT = Path(__file__).parents[1]
SOURCES = [path for folder in ("iitr_cvx", "experiments", "paper_repro") for path in (ROOT / folder).rglob("*.py")]
TREES = {path.relative_to(ROOT): ast.parse(path.read_text(encoding="utf-8")) for path in SOURCES}


MODULES = {
    ".".join(path.with_suffix("").parts).removesuffix(".__init__"): tree
    for path, tree in TREES.items()
    if path.parts[0] == "iitr_cvx"
}


def imported_by(tree):
    """Every dotted name from the package, whether it is imported for types, inside a function or at the top."""
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.ImportFrom) and node.module.startswith("iitr_cvx")]
    return [f"{node.module}.{alias.name}" for node in nodes for alias in node.names]


def imports():
    """(the part of the package that imports, the dotted name that it imports), less the package's own exports."""
    for module, tree in MODULES.items():
        if module not in ("iitr_cvx", "iitr_cvx.__main__"):
            yield from ((module.split(".")[1], name.removeprefix("iitr_cvx.")) for name in imported_by(tree))


def test_no_imports_form_a_cycle():
    def home(name):
        return name if name in MODULES else name.rpartition(".")[0]

    # The top of the package holds the version, and loads its exports only when they are used.
    graph = {module: set(map(home, imported_by(tree))) - {"iitr_cvx"} for module, tree in MODULES.items()}
    assert len(list(TopologicalSorter(graph).static_order())) == len(MODULES)


def test_no_two_classes_share_a_name():
    classes = [node.name for tree in MODULES.values() for node in ast.walk(tree) if isinstance(node, ast.ClassDef)]
    assert [name for name, count in Counter(name.lstrip("_") for name in classes).items() if count > 1] == []


def test_the_page_names_only_files_that_exist():
    named = re.findall(r"`([\w/]+/[\w]+\.py)`", (ROOT / "docs/architecture.md").read_text("utf-8"))
    assert named
    assert [name for name in named if not ((ROOT / "iitr_cvx" / name).exists() or (ROOT / name).exists())] == []


def test_no_module_imports_a_higher_layer():
    rows = re.findall(r"^\| (\d+) \| (.*?) \|", (ROOT / "docs/architecture.md").read_text("utf-8"), re.MULTILINE)
    layer = {"__version__": 0} | {name: int(level) for level, names in rows for name in re.findall(r"`(\w+)", names)}
    assert [(own, name) for own, name in imports() if layer[name.split(".")[0]] > layer[own]] == []


@pytest.mark.parametrize(
    ("part", "forbidden"),
    [
        ("convex", r"(?!convex|errors|utils.arrays)"),
        ("learners", r"scores\.(?!rewards|limit)|data\.(sampling\.observations|study)"),
        ("inference", r"learners\.(?!learner\.)|convex"),
        ("report", r"pipeline|scores|data|learners\.(?!learner)|inference\.(results|values\.outer_folds)"),
        ("data", r"settings\.(?!StudySettings)"),
        ("scores", r"settings\.(?!ScoreSettings|RunSettings)"),
        ("learners", r"settings\.(?!RuleSettings|RunSettings)"),
    ],
)
def test_nothing_reaches_around_a_seam(part, forbidden):
    imported = [name for own, name in imports() if own == part]
    assert imported
    assert [name for name in imported if re.match(forbidden, name)] == []


def foreign_private_names(tree):
    """Names with a leading underscore that a module imports, or reads from an object without defining them itself."""
    nodes = list(ast.walk(tree))
    defined = {node.name for node in nodes if isinstance(node, ast.FunctionDef | ast.ClassDef)}
    defined |= {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    attributes = [node for node in nodes if isinstance(node, ast.Attribute)]
    of_self = [node for node in attributes if ast.unparse(node.value) in ("self", "cls", "super()")]
    defined |= {node.attr for node in of_self if isinstance(node.ctx, ast.Store)}
    used = {node.attr for node in attributes if node not in of_self and ast.unparse(node.value) != "sys"} - defined
    used |= {alias.name for node in nodes if isinstance(node, ast.ImportFrom) for alias in node.names}
    return sorted(name for name in used if name.startswith("_") and not name.endswith("__"))


def test_no_module_uses_anothers_private_names():
    assert foreign_private_names(ast.parse("from a import _b\nmodel._fit.study\nself._own")) == ["_b", "_fit"]
    assert {str(path): names for path, tree in TREES.items() if (names := foreign_private_names(tree))} == {}


def test_the_estimators_arguments_are_the_declared_settings():
    defaults = {name: each.default for name, each in inspect.signature(IITR).parameters.items()}
    assert defaults == {name: each.default for name, each in DECLARED.items()}
    assert "\nprune : 'auto', or between 0 and 1; default 'auto'\n    Drop standardised" in inspect.getdoc(IITR)


@dataclass
class BestSign:
    """The least learner there can be: treat by the sign of the one column most associated with the contrast."""

    rule: LinearRule = None
    record: Record = None

    def learn(self, covariates, rewards, folds, run):
        association = pd.DataFrame(covariates.values).corrwith(pd.Series(contrast_of(rewards.matrix)))
        name = association.abs().idxmax()
        rule = LinearRule(0, {name: np.sign(association[name])})
        coefficients = pd.Series(rule.coefficients)
        return BestSign(
            rule, Record(candidates=list(association.index), coefficients=coefficients, path=None, log=SolverLog())
        )

    @property
    def candidate(self):
        return self.rule

    def ranking(self):
        return list(self.rule.coefficients)

    def rules_by_size(self, most):
        return [LinearRule(1), self.rule]


def test_another_learner_gets_outer_folds_stability_curves_and_a_report(quick, small):
    procedure = replace(procedure_of(quick()), learner=BestSign())
    fit = procedure.fit(procedure.study(small.X.drop(columns="x2"), small.y, treatment=small.treatment))
    analysis = analyse(results.Results(fit), held_out=True, stability=True, curves=True)
    value = analysis.held_out.value
    assert value.estimate == pytest.approx(small.value(small.X["x1"] > 0), abs=2 * value.se)
    assert analysis.stability.loc["x1", "positive"] == 1
    assert analysis.curves.value["held_out_value"][1] == value.estimate
    assert "× x1" in render(document(analysis))
    assert as_record(analysis)["selected"] == ["x1"]


def test_an_analysis_is_frozen_and_nothing_is_computed_twice(quick, small, monkeypatch):
    calls = []
    for name in ("overlap", "hold_out", "resample"):
        real = getattr(results, name)
        monkeypatch.setattr(results, name, lambda *args, name=name, real=real: calls.append(name) or real(*args))
    model = quick(lambdas=2, cv=2, cross_fit=2).fit(small.X, small.y, treatment=small.treatment)
    analysis = analyse(results_of(model), held_out=True, stability=True, curves=False)
    assert set(model.summary(held_out=True).splitlines()) < set(summarise(document(analysis)).splitlines())
    assert model.stability(20).to_dict("index") == as_record(analysis)["stability"]
    assert sorted(calls) == ["hold_out", "overlap", "resample"]
    with pytest.raises(FrozenInstanceError):
        analysis.held_out = None
