"""What each command does."""

import json
import os
import pkgutil
import re
import sys
from argparse import Namespace
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx.cli import stages
from iitr_cvx.cli.predictions import forgotten_codes, with_predictions
from iitr_cvx.cli.streams import deliver, is_terminal, show, tell
from iitr_cvx.cli.study_file import arms_from, file_notes, read, refuse_unmatched_levels, saved_rule, study_from
from iitr_cvx.data.checks.arms import MOST_ARMS
from iitr_cvx.data.checks.events import read_causes
from iitr_cvx.data.notes import Caution, warn, warn_of
from iitr_cvx.data.values.frames import find_columns
from iitr_cvx.data.values.reading import KEY
from iitr_cvx.errors import InputError, figure, joined, listing
from iitr_cvx.estimators.arguments import PAPER, settings_of
from iitr_cvx.files.read import Table
from iitr_cvx.files.write import Columns, check_suffix, serialise
from iitr_cvx.pipeline.intake import checked_study
from iitr_cvx.rules.apply import score_table, variables
from iitr_cvx.rules.export.file import dumps
from iitr_cvx.rules.regime import Regime
from iitr_cvx.rules.rule import Rule
from iitr_cvx.settings import DECLARED
from iitr_cvx.utils.atomic import write_all

_OUTPUTS = ("rule.json", "result.json", "report.html")
_LINE_END = re.compile(r'("[^"]*")|\r\n')  # one inside quotes belongs to its cell


def _options(arguments: Namespace) -> dict[str, Any]:
    """The estimator's settings that the user gave."""
    given = {name: value for name, value in vars(arguments).items() if name in DECLARED and value is not None}
    if not getattr(arguments, "quick", True):  # a single fit is mostly over before other processes could start
        given.setdefault("n_jobs", -1)
    return given | {"verbose": int(is_terminal(sys.stderr))}  # a progress bar would litter a log


def _arms(arguments: Namespace, study: dict[str, Any]) -> dict[str, Any]:
    return {} if arguments.arms is None else {"arms": arms_from(arguments.arms, study["treatment"])}


def _check_destinations(arguments: Namespace) -> None:
    for flag, folder, names in (("--out", arguments.out, _OUTPUTS), ("--tables", arguments.tables, ())):
        if folder is not None:
            nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
            if not nearest.is_dir() or not os.access(nearest, os.W_OK) or any((folder / n).is_dir() for n in names):
                raise InputError(f"{flag} {folder} is not a folder that the results can be written to. Choose another.")


def _wording(arguments: Namespace) -> Any:
    from iitr_cvx.inference.vocabulary import Wording

    pairs = {name: dict(getattr(arguments, name)) for name in ("labels", "units", "arm_names")}
    return Wording(title=arguments.title, **pairs)


def _check_wording(arguments: Namespace, study: dict[str, Any]) -> None:
    """A mistyped name must not cost the user a long fit."""
    columns = [*study["X"].columns, study["y"].name, study["treatment"].name]
    columns += study.get("harms", ())
    columns += read_causes(study["event"], arguments.cause)[1] if arguments.cause and "event" in study else ()
    for flag in ("labels", "units"):
        find_columns([name for name, _ in getattr(arguments, flag)], columns, f"in --{flag}")


def _repeat_verdict(rule: Rule) -> None:
    """Whoever uses a saved rule may never have seen its report."""
    if rule.verdict is not None:
        tell(f"verdict: {rule.verdict}. {rule.verdict_text or ''}".strip())
    elif rule.study.keys() - {KEY}:
        tell("verdict: none was saved with this rule. See its report, or fit it again.")


def _warn_of_plain(notes: list[str]) -> None:
    """For a command that prints no summary, in which the notes would be. Cautions have been given already."""
    for note in notes:
        if not isinstance(note, Caution):
            warn(note)


def _present(results: Any, arguments: Namespace, notes: list[str], preface: str = "") -> None:
    from iitr_cvx.inference.analyse import analyse
    from iitr_cvx.report.record import as_record
    from iitr_cvx.report.sections import document

    analysis = analyse(
        results,
        wording=_wording(arguments),
        held_out=not arguments.quick,
        stability=bool(arguments.out or arguments.tables or arguments.json) and not arguments.quick,
        curves=bool(arguments.out or arguments.tables),
        preface=notes,
    )
    warn_of(list(analysis.notes[len(notes) + len(results.notes) :]))  # those of the outer folds
    _deliver(arguments, document(analysis), as_record(analysis), partial(dumps, analysis.rule), preface)


def _deliver(arguments: Namespace, shown: Any, record: Any, rule_text: Callable[[], str], preface: str = "") -> None:
    from iitr_cvx.report.text import summarise

    result = json.dumps(record, indent=2, allow_nan=False)
    written = _write(arguments, shown, result, {"rule.json": rule_text()} if arguments.out else {})
    show((result if arguments.json else preface + summarise(shown)) + "\n")
    for line in written:
        tell(line)


def _refuse_to_overwrite_an_input(outputs: Iterable[Path], arguments: Namespace) -> None:
    inputs = [path for name in ("data", "rule", "versus") if (path := getattr(arguments, name, None))]
    for output in outputs:
        if output.exists() and any(map(output.samefile, inputs)):
            raise InputError(f"Writing {output} would overwrite an input. Choose another place for the results.")


def _write(arguments: Namespace, shown: Any, result: str, more: dict[str, str]) -> list[str]:
    """The files of --out and --tables, and what to say of them."""
    from iitr_cvx.report.frames import as_csv_files
    from iitr_cvx.report.html import render

    named = more | {"result.json": result + "\n", "report.html": render(shown)} if arguments.out else {}
    tables = as_csv_files(shown, arguments.tables) if arguments.tables else {}
    files = tables | {arguments.out / name: content for name, content in named.items()}
    _refuse_to_overwrite_an_input(files, arguments)
    write_all(files)
    said = {
        f"Wrote {', '.join(named)} in {arguments.out}": named,
        f"Wrote {len(tables)} tables in {arguments.tables}": tables,
    }
    return [line for line, files in said.items() if files]


def _fit_stages(arguments: Namespace) -> None:
    own = stages.stages_from(arguments)
    columns, notes = stages.columns_from(arguments, read(arguments), own)

    from iitr_cvx.estimators.sequential import learn_regime, study_in_stages
    from iitr_cvx.inference.regimes.analysis import analyse_regime
    from iitr_cvx.inference.regimes.words import RegimeWords
    from iitr_cvx.report.regimes import regime_document, regime_record

    study = study_in_stages(own, (PAPER if arguments.paper else {}) | _options(arguments), **columns)
    RegimeWords(study, wording := _wording(arguments))  # a mistyped name must not cost the user a long fit
    results = learn_regime(study)
    analysis = analyse_regime(results, wording, held_out=not arguments.quick, by_decision=True, preface=notes)
    warn_of(analysis.notes[len(notes) + len(results.notes) :])
    _deliver(arguments, regime_document(analysis), regime_record(analysis), analysis.regime.dumps)


def fit(arguments: Namespace) -> None:
    _check_destinations(arguments)
    if arguments.stage:
        _fit_stages(arguments)
        return
    study, notes = study_from(arguments, read(arguments))
    if arguments.covariates is None and arguments.drop is None:
        notes.append(
            Caution("Every other column was taken as a baseline covariate. --drop any measured after treatment.")
        )
        warn(notes[-1])
    _check_wording(arguments, study)
    if arguments.paper and arguments.arms is not None:
        raise InputError("The paper has two arms, so --paper cannot go with --arms. Leave one of them out.")
    settings = settings_of((PAPER if arguments.paper else {}) | _options(arguments) | _arms(arguments, study))
    checked = checked_study(settings, **study)

    # Only now, so that no mistake in the input waits for these slow imports.
    from iitr_cvx.estimators.base import learn
    from iitr_cvx.pipeline.procedure import Procedure
    from iitr_cvx.utils.parallel import one_thread

    procedure = Procedure.of(settings)
    with one_thread():
        results = learn(procedure, procedure.study(**study, checked=checked))
    _present(results, arguments, notes)


def demo(arguments: Namespace) -> None:
    from iitr_cvx.datasets import simulated_cohort
    from iitr_cvx.estimators.base import results_of
    from iitr_cvx.estimators.iitr import IITR

    _check_destinations(arguments)
    model = IITR(treated="new drug", **_options(arguments))
    cohort, truth = simulated_cohort(random_state=arguments.random_state)
    treatment = np.where(cohort.treatment, truth.treated, truth.control)
    outcome = pd.Series(cohort.y, name="the simulated fall in systolic pressure")
    model.fit(cohort.X, outcome, treatment=treatment)
    arguments.title = arguments.title or "A simulated cohort: who should get the new drug?"
    arguments.units = [(outcome.name, "mmHg"), ("systolic", "mmHg"), ("age", "years"), *arguments.units]

    # A rule is unchanged by scaling its score, so the found one is shown on the true one's scale.
    score = model.decision_function(cohort.X)
    scale = cohort.effect.std() / (score.std() or cohort.effect.std())
    true = {"intercept": truth.intercept}
    for name, coefficient in truth.coefficients.items():
        true |= (
            {f"{name}={k}": v for k, v in coefficient.items()} if isinstance(coefficient, dict) else {name: coefficient}
        )
    found = {"intercept": model.intercept_} | {
        n: c for n, c in zip(model.feature_names_out_, model.coef_, strict=True) if c
    }
    beside = pd.concat({"true rule": pd.Series(true), "found rule, rescaled": scale * pd.Series(found)}, axis=1)
    preface = (
        f"A simulated cohort of {len(score):,} patients, whose true rule is known.\n\n"
        f"{beside.fillna(0).to_string(float_format='{:.2f}'.format)}\n\n"
        f"The two agree for {np.mean((score > 0) == cohort.optimal):.1%} of the patients.\n\n"
    )
    _present(results_of(model), arguments, ["The data are simulated."], preface)


def _is_a_regime(rule: Any, arguments: Namespace) -> bool:
    if arguments.stage and not isinstance(rule, Regime):
        raise InputError(f"--stage is for a regime, and {arguments.rule} holds the rule of one decision. Leave it out.")
    return isinstance(rule, Regime)


def _scored(table: Table, rule: Rule, arguments: Namespace) -> Columns:
    needed = find_columns(variables(rule), list(table.frame.columns), "which the rule needs")
    _warn_of_plain([*file_notes(table, needed), *forgotten_codes(table, rule, needed)])
    scored = score_table(rule, table.frame)
    refuse_unmatched_levels(scored, arguments.rule, arguments)
    for note in scored.remarks.notes:
        warn(note)
    return with_predictions(table, rule, scored)


def predict(arguments: Namespace) -> None:
    rule, out = saved_rule(arguments.rule, arguments), arguments.out
    suffix = out.suffix if out else ".csv"
    check_suffix(suffix)
    table = read(arguments, rule, keep_written=True)
    _refuse_to_overwrite_an_input([out] if out else [], arguments)
    _repeat_verdict(rule)
    is_a_regime = _is_a_regime(rule, arguments)
    data = serialise(
        stages.with_advice(table, rule, arguments.stage) if is_a_regime else _scored(table, rule, arguments), suffix
    )
    if out:
        write_all({out: data})
    else:
        deliver(_LINE_END.sub(lambda found: found[1] or "\n", data.decode()))


def evaluate(arguments: Namespace) -> None:
    from iitr_cvx.estimators.validation import evaluate_fixed_rule
    from iitr_cvx.report.record import evaluation_record
    from iitr_cvx.report.validation import validation_record

    _check_destinations(arguments)
    if arguments.out and (arguments.out / "rule.json").exists():
        raise InputError(
            f"--out {arguments.out} holds a fit, whose result and report would be lost. Choose another folder."
        )
    rule = saved_rule(arguments.rule, arguments)
    versus = saved_rule(arguments.versus, arguments) if arguments.versus else None
    table = read(arguments, rule)
    if _is_a_regime(rule, arguments):
        if arguments.out or arguments.tables:
            raise InputError(
                "A regime's value on a new study has no report. Leave out --out and --tables, or use --json."
            )
        show(stages.evaluation_text(arguments, table, rule, versus, _options(arguments)) + "\n")
        return
    if isinstance(versus, Regime):
        raise InputError("--versus holds a regime, which cannot be compared with the rule of one decision.")
    study, notes = study_from(arguments, table, rule.study)
    needed = [name for each in filter(None, (rule, versus)) for name in variables(each)]
    table.check_unambiguous(find_columns(needed, list(table.frame.columns), "which the rule needs"))
    for each, path in ((rule, arguments.rule), (versus, arguments.versus)):
        if each is not None:
            refuse_unmatched_levels(score_table(each, table.frame), path, arguments)
    _warn_of_plain(notes)
    covariates, y = study.pop("X"), study.pop("y")
    options = study | _options(arguments) | _arms(arguments, study) | vars(_wording(arguments))
    result, settings = evaluate_fixed_rule(rule, table.frame, y, versus, options, covariates)
    better = f"{'higher' if settings.scores.maximize else 'lower'} is better"
    if cost := settings.scores.arm_costs or settings.scores.cost:
        by_arm = cost if isinstance(cost, dict) else {result.arms[-1]: cost}
        costs = [f"{figure(amount)} for {arm!r}" for arm, amount in by_arm.items() if amount]
        better += f". Values are net of a cost of {joined(costs)}" if costs else ""
    better += ". Values are net of each patient's own cost" * ("patient_cost" in study)
    record = evaluation_record(result) | validation_record(result.validation)
    compared = f"The arms are {listing(result.arms, MOST_ARMS)}"
    if settings.study.arms is None:
        control, treated = result.arms
        record |= {"treated": treated, "control": control}
        compared = f"Treated is {treated!r} and control is {control!r}"
    text = json.dumps(record, indent=2)
    written = _write(arguments, result.document(), text, {})
    show(f"{text}\n" if arguments.json else f"{result.summary()}\n\n{compared}; {better}.\n")
    for line in written:
        tell(line)


def export(arguments: Namespace) -> None:
    rule = saved_rule(arguments.rule)
    _repeat_verdict(rule)
    if _is_a_regime(rule, arguments) and arguments.stage:
        only = rule.stage(arguments.stage)
        rule = only if arguments.format == "sql" else Regime((only,))
    if arguments.format == "text":
        show(f"{rule}\n")
    else:
        deliver((rule.to_sql() if arguments.format == "sql" else rule.to_latex()) + "\n")


def _solver(name: str) -> Any:
    if ":" not in name:
        return name
    sys.path.insert(0, str(Path.cwd()))
    try:
        return pkgutil.resolve_name(name)
    except (ImportError, AttributeError, ValueError) as error:
        raise InputError(f"Cannot import the solver {name!r} ({error}). Give it as module:function.") from error


def verify(arguments: Namespace) -> int:
    from iitr_cvx.convex import verify_solvers

    table = verify_solvers(arguments.solvers and [_solver(name) for name in arguments.solvers], arguments.random_state)
    styles = {"objective": "{:.10g}", "distance": "{:.1e}", "gap": "{:.1e}", "support": "{:.0f}", "seconds": "{:.4f}"}
    formatters = {name: style.format for name, style in styles.items()}
    shown = table.drop(columns="agrees").to_string(index=False, na_rep="-", formatters=formatters)
    counts = ", ".join(f"{count} {status}" for status, count in table["status"].value_counts().items())
    show(f"{shown}\n\n{counts}.\nThe solvers {'agree' if table['agrees'].all() else 'DISAGREE'}.\n")
    return int(not table["agrees"].all())


def simulate(arguments: Namespace) -> int:
    from iitr_cvx.cli.simulate import run_and_tabulate

    return run_and_tabulate(arguments)
