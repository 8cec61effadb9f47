"""A survey's sampling design, as the names of its columns."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from typing import TypeAlias

from bayeshurdle.errors import SpecError


@dataclass(frozen=True)
class Survey:
    weights: str
    strata: str | None = None
    psu: str | None = None
    fpc: str | None = None
    replicates: str | Sequence[str] | None = None
    method: str | None = None
    rho: float | None = None
    scale: float | Sequence[float] | None = None

    def as_spec(self) -> dict[str, object]:
        return {key: value for key, value in asdict(self).items() if value is not None}


SurveyLike: TypeAlias = Survey | Mapping[str, object]


def as_survey(design: SurveyLike) -> Survey:
    raise SpecError("`design` is not supported. Use `weights`, and `cluster` when fitting.")
