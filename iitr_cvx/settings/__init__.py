"""The estimator's arguments, checked once and handed to each layer as its own frozen group."""

import inspect
import textwrap
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from iitr_cvx.settings.checks import ANYTHING
from iitr_cvx.settings.declaration import checked, declared
from iitr_cvx.settings.groups import RuleSettings, RunSettings, ScoreSettings, StudySettings

__all__ = [
    "DECLARED",
    "RuleSettings",
    "RunSettings",
    "ScoreSettings",
    "Settings",
    "StudySettings",
    "with_parameters",
]

_GROUPS = {"rule": RuleSettings, "scores": ScoreSettings, "study": StudySettings, "run": RunSettings}
DECLARED = {name: declaration for group in _GROUPS.values() for name, declaration in declared(group).items()}


@dataclass(frozen=True)
class Settings:
    """All the groups. Only the procedure, which joins the layers, and what stands above it see this."""

    rule: RuleSettings
    scores: ScoreSettings
    study: StudySettings
    run: RunSettings

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> "Settings":
        """``random_state`` becomes one number, which is drawn here if need be."""
        return cls(**{name: checked(group, given) for name, group in _GROUPS.items()})

    def by_name(self) -> dict[str, Any]:
        values = {name: value for group in vars(self).values() for name, value in vars(group).items()}
        return {name: value for name, value in values.items() if name in DECLARED or value is not None}


def with_parameters(docstring: str, names: Iterable[str] = DECLARED) -> str:
    """An estimator's docstring, with these settings in place of ``{parameters}``, in numpydoc's layout."""
    entries = []
    for name in names:
        each = DECLARED[name]
        kind = "" if each.check is ANYTHING else f"{each.check.expected}; "
        text = textwrap.fill(each.help, 116, initial_indent="    ", subsequent_indent="    ")
        entries.append(f"{name} : {kind}default {each.default!r}\n{text}")
    # Only Python 3.13 and later dedent docstrings themselves.
    return inspect.cleandoc(docstring).replace("{parameters}", "\n".join(entries))
