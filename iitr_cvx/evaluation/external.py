"""Value a fixed rule on a study, whose nuisance models are fitted afresh."""

from typing import Any

import numpy as np

from iitr_cvx._arrays import Array
from iitr_cvx._parallel import one_thread
from iitr_cvx.data.cells import as_labels, label_of, loose
from iitr_cvx.data.encoding import Encoder
from iitr_cvx.data.frames import as_series, check_indexes_agree
from iitr_cvx.data.labels import Arms
from iitr_cvx.data.notes import warn, warn_of
from iitr_cvx.data.study import Study
from iitr_cvx.errors import InputError
from iitr_cvx.evaluation.value import Evaluation, budget_cautions, evaluate, weight_cautions
from iitr_cvx.procedure import fingerprint, fit_nuisances
from iitr_cvx.rule import LinearRule
from iitr_cvx.scores.reward import reward_scores
from iitr_cvx.settings import Settings


def _keys(labelled: LinearRule | Arms) -> list[str]:
    return [loose(label_of(label)) for label in (labelled.control, labelled.treated)]


def same_arms(rule: LinearRule, arms: Arms) -> bool:
    return set(_keys(rule)) == set(_keys(arms))


def decisions(rule: Any, X: Any, study: Study) -> tuple[Array, bool]:
    """Whom the rule treats among the analysed rows, and whether it was learned from these very rows.

    ``rule`` is a `LinearRule`, a fitted model, a function of X, or the decisions: arm labels, or True for treat.
    """
    rule = getattr(rule, "rule_", rule)
    arms = [study.arms.control, study.arms.treated]
    keys = _keys(study.arms)
    if isinstance(rule, LinearRule):
        scored = rule._apply(X)
        for note in scored.notes:
            warn(note)
        score = scored.score[study.observed.position]
        own = _keys(rule)
        if not same_arms(rule, study.arms) and own != [
            "0",
            "1",
        ]:  # a rule's default labels stand for any control and treatment
            raise InputError(
                f"The rule chooses between {rule.control!r} and {rule.treated!r}, but the study's arms are {arms[0]!r} "
                f"and {arms[1]!r}. Name the matching arms with treated= and control=, or relabel the rule."
            )
        swapped = own == keys[::-1] != keys
        return (score > 0) != swapped, rule.study.get("fingerprint") == fingerprint(study, score)
    given = rule.predict(X) if hasattr(rule, "predict") else rule(X) if callable(rule) else rule
    check_indexes_agree({"X": X, "the decisions": given})
    given = as_series(given, "The rule's decisions", study.input_rows).iloc[study.observed.position]
    if given.dtype.kind == "b" and not given.isna().any() and not isinstance(study.arms.treated, bool):
        return given.to_numpy(dtype=bool), False
    labels = as_labels(given)
    found = np.array([*map(loose, labels.categories), ""])[labels.codes]
    if not np.isin(found, keys).all():
        raise InputError(f"A rule's decisions must be {arms[0]!r} or {arms[1]!r}, or True and False. Recode them.")
    return found == keys[1], False


def evaluate_on(study: Study, settings: Settings, X: Any, rule: Any, versus: Any) -> Evaluation:
    treat, seen = decisions(rule, X, study)
    other, other_seen = (None, False) if versus is None else decisions(versus, X, study)
    warn_of(study.notes)
    with one_thread():
        encoder = Encoder(study.covariates, study.observed.weight, settings.impute, settings.seed)
        fitted = fit_nuisances(study, settings, encoder, encoder.transform(study.covariates))
    warn_of(fitted.notes)
    scores = reward_scores(fitted, study.observed, settings)
    warn_of(weight_cautions(scores, study.observed) + budget_cautions(treat, study.observed, settings, other))
    return evaluate(treat, scores, study.observed, settings, "apparent" if seen or other_seen else "new data", other)
