"""A study's covariates with the encoder that was learned from them: all that a learner knows of the patients."""

from dataclasses import dataclass, replace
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

    @classmethod
    def of(cls, study: Study[Any], *, impute: str, seed: int) -> "Covariates":
        encoder = Encoder(study.covariates, study.observed.weight, impute, seed)
        return cls(study.covariates, encoder, study.columns, study.named)

    def matrix(self, *, as_deployed: bool = False) -> Array:
        """Encoded and imputed. It is large and quick to make, so it is not kept."""
        return self.encoder.transform(self.values, as_deployed=as_deployed)

    def for_rows_of(self, study: Study[Any]) -> "Covariates":
        """Other patients, encoded as these were."""
        return replace(self, values=study.covariates)
