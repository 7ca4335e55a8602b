"""A study's covariates with the encoder that was learned from them: all that a learner knows of the patients."""

from dataclasses import dataclass, field, replace
from typing import Any

from iitr_cvx._arrays import Array
from iitr_cvx.data.encoding import Encoder
from iitr_cvx.data.screening import Column
from iitr_cvx.data.study import Study


@dataclass(frozen=True)
class Covariates:
    values: dict[str, Column]
    encoder: Encoder
    given: tuple[str, ...]  # the user's columns in their order, with those set aside
    named: bool  # False if they came as an array
    references: dict[str, str] = field(default_factory=dict)  # each category's reference level, where it is fixed

    @classmethod
    def of(cls, study: Study[Any], *, impute: str, seed: int, keep_references: bool = False) -> "Covariates":
        """With ``keep_references``, a part of a study has the reference levels of the whole."""
        references = study.commonest_levels if keep_references else {}
        encoder = Encoder(study.covariates, study.observed.weight, impute, seed, references)
        return cls(study.covariates, encoder, study.columns, study.named, references)

    def matrix(self, *, as_deployed: bool = False) -> Array:
        """Encoded and imputed. It is large and quick to make, so it is not kept."""
        return self.encoder.transform(self.values, as_deployed=as_deployed)

    def for_rows_of(self, study: Study[Any]) -> "Covariates":
        """Other patients, encoded as these were."""
        return replace(self, values=study.covariates)
