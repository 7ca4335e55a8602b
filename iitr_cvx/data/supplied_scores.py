"""Check a study whose scores the researcher has made elsewhere."""

from typing import Any

import numpy as np
import pandas as pd

from iitr_cvx._arrays import Array
from iitr_cvx.data.cells import as_numbers, label_of, loose
from iitr_cvx.data.frames import as_frame, as_series, has_names
from iitr_cvx.data.information import few_carriers, sample_size_cautions
from iitr_cvx.data.labels import Arms, plain, usual_order
from iitr_cvx.data.observations import SuppliedScores
from iitr_cvx.data.study import Intake, Study
from iitr_cvx.errors import InputError, counted
from iitr_cvx.settings import StudySettings


def study_of_scores(
    X: Any, rewards: Any, settings: StudySettings, *, seed: int, sample_weight: Any, groups: Any
) -> Study[SuppliedScores]:
    intake = Intake(X, {"rewards": rewards, "sample_weight": sample_weight, "groups": groups}, settings)
    arms = Arms(
        treated=1 if settings.treated is None else plain(settings.treated),
        control=0 if settings.control is None else plain(settings.control),
    )
    if arms.treated == arms.control:
        raise InputError(f"treated and control are both {arms.treated!r}. Name two different arms.")
    scores = _read_scores(rewards, intake.rows, arms, intake.notes)

    intake.leave_out_weightless()
    sample = intake.sample(design=[], outcomes=list(scores.T), seed=seed)
    scores = scores[sample.position]
    if (missing := np.isnan(scores).any(axis=1)).any():
        raise InputError(
            f"rewards is missing in {counted(int(missing.sum()), 'row')}, first in data row "
            f"{sample.position[missing][0] + 1}. Every patient needs a score for each arm, not only for the arm that "
            "they got. Complete the scores, or leave those rows out of X too."
        )
    if np.all(scores[:, 0] == scores[:, 1]):
        raise InputError("The rewards are the same under both arms in every row, so neither can be better. Check them.")
    intake.notes += sample_size_cautions(sample, "The study")
    intake.notes += few_carriers(sample.cautious_reading(), scores[:, 1] - scores[:, 0], "the supplied contrast")
    return intake.study(SuppliedScores(**vars(sample), scores=scores), arms)


def _read_scores(rewards: Any, rows: int, arms: Arms, notes: list[str]) -> Array:
    columns = _columns(rewards)
    if len(columns) not in (1, 2):
        raise InputError(
            f"rewards has {len(columns):,} columns. Give a row for each patient with two columns, the control's score "
            "and then the treatment's, or one column with their difference."
        )
    scores = [as_numbers(as_series(column, "rewards", rows), "rewards") for column in columns]
    if len(scores) == 1:
        notes.append("Only the contrast was supplied, so each value is relative to treating no one.")
        return np.column_stack([np.zeros(rows), scores[0]])
    if has_names(rewards) and _treated_comes_first([str(column.name) for column in columns], arms):
        notes.append(
            f"By their names, {columns[0].name!r} is the treatment's score and {columns[1].name!r} the control's."
        )
        scores.reverse()
    return np.column_stack(scores)


def _columns(rewards: Any) -> list[Any]:
    if not has_names(rewards):
        try:
            dimensions = np.ndim(rewards)
        except ValueError as error:
            raise InputError("The rows of rewards differ in length. Give two scores in each.") from error
        if dimensions != 2:
            return [rewards]
    frame: pd.DataFrame = as_frame(rewards)
    return [column for _, column in frame.items()]


def _treated_comes_first(names: list[str], arms: Arms) -> bool:
    keys = [loose(name) for name in names]
    labels = [loose(label_of(label)) for label in (arms.control, arms.treated)]
    if keys[0] in labels or keys[1] in labels:
        return keys[0] == labels[1] or keys[1] == labels[0]
    if keys[0] == keys[1]:
        return False
    _, treated, guessed = usual_order(*keys)
    return not guessed and treated == keys[0]
