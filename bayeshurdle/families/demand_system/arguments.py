"""Checks on what users pass to the analyses of both translog families."""

from typing import TypeVar

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system.base import TranslogFamily
from bayeshurdle.results.fit import Fit

_Family = TypeVar("_Family", bound=TranslogFamily)


def model_and_family(
    subject: BoundModel | Fit, kind: type[_Family], fitted: bool = False
) -> tuple[BoundModel, _Family]:
    """The model behind a result or, unless `fitted`, the model itself; and its declaration."""
    model = subject.model if isinstance(subject, Fit) else subject
    if not (isinstance(model, BoundModel) and isinstance(model.family, kind)):
        own = kind.__name__.removesuffix("Family")
        wanted = "DemandSystem or StockChange" if kind is TranslogFamily else own
        raise SpecError(f"This analysis is for a {wanted} model, not for {type(model).__name__}.")
    if fitted and model is subject:
        raise SpecError("This analysis needs a result. Pass model.fit_ml() or model.sample().")
    return model, model.family
