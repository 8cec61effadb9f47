"""Checks on what users pass to the analyses of both translog families."""

from typing import TypeVar

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system.base import TranslogFamily
from bayeshurdle.results.fit import Fit, ModelLike, ResultLike

_Family = TypeVar("_Family", bound=TranslogFamily)


def model_and_family(
    subject: ModelLike | ResultLike, kind: type[_Family], fitted: bool = False
) -> tuple[BoundModel, _Family]:
    """The model behind a result or, unless `fitted`, the model itself; and its declaration."""
    subject = record_of(subject)
    model = subject.model if isinstance(subject, Fit) else subject
    if isinstance(model, BoundModel):
        require_support(model, "one class")
    if not (isinstance(model, BoundModel) and isinstance(model.family, kind)):
        own = kind.__name__.removesuffix("Family")
        wanted = "DemandSystem or StockChange" if kind is TranslogFamily else own
        given = getattr(model, "kind", type(model)).__name__
        raise SpecError(f"This analysis is for a {wanted} model, not for {given}.")
    if fitted and model is subject:
        raise SpecError("This analysis needs a result. Pass model.fit_ml() or model.sample().")
    return model, model.family
