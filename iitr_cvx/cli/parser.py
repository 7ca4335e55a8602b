"""The command line's arguments. One that is left out is None, so that the library's own default applies."""

from argparse import ArgumentParser
from pathlib import Path
from typing import Any

from iitr_cvx import __version__


def _list(text: str) -> list[str]:
    return [name.strip() for name in text.split(",") if name.strip()]


def _number_or_name(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _lambdas(text: str) -> int | list[float]:
    return int(text) if text.isdigit() else [float(value) for value in _list(text)]


_COLUMNS: dict[str, Any] = {"type": _list, "action": "extend", "metavar": "A,B"}


def _add_file_options(parser: ArgumentParser) -> None:
    parser.add_argument("data", type=Path, metavar="DATA", help="CSV, TSV, xlsx, Parquet, SAS, Stata, SPSS or RDS")
    add = parser.add_argument_group("reading the file (needed only where it is ambiguous)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--delimiter", metavar="CHAR", help="one character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--header-row", type=int, metavar="N", help="the line of the column names, from 1")
    add("--sheet", help="the name or number of an xlsx sheet")
    add("--missing", **_COLUMNS, default=[], help="more marks for a missing value")
    add("--not-missing", **_COLUMNS, default=[], help="marks that are real values, such as NA")
    add("--codes", action="store_true", help="keep the codes of a Stata or SPSS file, not their labels")


def _add_study_options(parser: ArgumentParser) -> None:
    group = parser.add_argument_group("the study")
    add = group.add_argument
    add("--treatment", required=True, metavar="COL")
    add("--outcome", required=True, metavar="COL", help="numbers or yes/no; with --event, the follow-up time")
    add("--treated", metavar="LABEL", help="the arm called treated")
    add("--control", metavar="LABEL", help="the arm that it is compared with")
    add("--positive", metavar="LABEL", help="the outcome's label that counts as 1")
    either = group.add_mutually_exclusive_group().add_argument
    either("--covariates", **_COLUMNS, help="baseline columns (default: all the others)")
    either("--drop", **_COLUMNS, help="columns to leave out altogether")
    add("--categorical", **_COLUMNS, help="numbers that are codes for categories")
    add("--minimize", dest="maximize", action="store_const", const=False, help="a lower outcome is better")
    add("--event", metavar="COL", help="1 for an event, 0 for a censored time")
    add("--horizon", type=float, metavar="T", help="the time up to which survival counts")
    add("--survival", choices=["rmst", "probability"], help="restricted mean (default), or survival at the horizon")
    add("--missing-outcome", choices=["drop", "weight", "error"], help="default: drop, with a warning")
    add("--impute", choices=["median", "chained"], help="for missing covariates (default: median)")
    add("--cost", type=float, metavar="C", help="the benefit that treating must exceed, in the outcome's units")
    add("--weights", dest="sample_weight", metavar="COL", help="sampling weights, or counts of repeated rows")
    add("--weights-are", dest="weights", choices=["auto", "sampling", "counts"], help="which of the two they are")
    add("--groups", metavar="COL", help="clusters, such as hospitals")
    add("--propensity", metavar="COL", help="each row's known chance of being treated")
    add = parser.add_argument_group("nuisance models").add_argument
    add("--outcome-model", choices=["auto", "glm", "superlearner"])
    add("--propensity-model", type=_number_or_name, metavar="M", help="auto, glm, superlearner or a known number")
    add("--cross-fit", type=int, metavar="K", help="folds, or 0 for none (default: 5)")
    add("--clip", type=float, metavar="P", help="keep propensities within [P, 1 - P] (default: 0.01)")


def _add_method_options(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("the rule").add_argument
    add("--exclude", **_COLUMNS, help="columns that adjust for confounding but may not enter the rule")
    add("--budget", type=float, metavar="SHARE", help="treat at most this share, such as 0.2")
    add("--paper", action="store_true", help="start from the settings of the paper's simulation")
    add("--loss", choices=["ramp", "hinge"])
    add("--penalty", choices=["adaptive", "lasso", "none"])
    add("--gamma", type=float, metavar="G", help="the power in the adaptive weights")
    add("--anchor", metavar="COL", help="hold this column's coefficient at +1 or -1")
    add("--ridge", type=_number_or_name, metavar="K", help="auto or a number")
    add("--contrast", choices=["aipw", "ipw", "or"])
    add("--lambdas", type=_lambdas, metavar="N", help="a count, or values separated by commas")
    add("--cv", type=int, metavar="K", help="folds (default: 5)")
    add("--select", choices=["paired_1se", "1se", "min"])
    add("--prune", type=float, metavar="SHARE", help="drop coefficients below this share of the largest")
    add("--no-refit", dest="refit", action="store_const", const=False, help="keep the penalised coefficients")
    add("--solver", metavar="NAME", help="auto, or a CVXPY solver such as ECOS")


def _add_run_options(parser: ArgumentParser, writes_report: bool) -> None:
    add = parser.add_argument_group("running and output").add_argument
    add("--seed", dest="random_state", type=int, default=0, metavar="N", help="default: 0")
    add("--jobs", dest="n_jobs", type=int, metavar="N", help="processes; -1 for every core")
    add("--json", action="store_true", help="print the result as JSON, and nothing else")
    if writes_report:
        add("--quick", action="store_true", help="skip the held-out value and the stability runs")
        add("--out", type=Path, metavar="DIR", help="write rule.json, result.json and report.html here")


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(prog="iitr", description="Learn who should get which treatment, as a short linear rule.")
    parser.add_argument("--version", action="version", version=f"iitr {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str) -> ArgumentParser:
        # Without abbreviations, a flag added later cannot break a script written today.
        return commands.add_parser(name, help=purpose, description=purpose, allow_abbrev=False)

    _add_run_options(command("demo", "fit a simulated cohort whose true rule is known"), writes_report=True)

    fit = command("fit", "learn a rule from a study file")
    _add_study_options(fit)
    _add_method_options(fit)
    _add_run_options(fit, writes_report=True)
    _add_file_options(fit)

    predict = command("predict", "apply a saved rule to new patients")
    predict.add_argument("rule", type=Path, metavar="RULE.json")
    predict.add_argument(
        "--out", type=Path, metavar="FILE", help=".csv, .tsv or .xlsx (default: CSV on standard output)"
    )
    _add_file_options(predict)

    evaluate = command("evaluate", "value a saved rule on a new study; the defaults come from the rule")
    evaluate.add_argument("rule", type=Path, metavar="RULE.json")
    evaluate.add_argument("--versus", type=Path, metavar="RULE.json", help="a second rule to compare it with")
    _add_study_options(evaluate)
    _add_run_options(evaluate, writes_report=False)
    _add_file_options(evaluate)

    export = command("export", "print a saved rule in words, as SQL or as LaTeX")
    export.add_argument("rule", type=Path, metavar="RULE.json")
    export.add_argument("--format", choices=["text", "sql", "latex"], default="text")

    verify = command("verify", "solve a suite of problems with every solver; exit with 1 if one is wrong")
    verify.add_argument("--solvers", **_COLUMNS, help="CVXPY's names, auto, or your own as module:function")
    verify.add_argument("--seed", dest="random_state", type=int, default=0, metavar="N", help="default: 0")
    return parser
