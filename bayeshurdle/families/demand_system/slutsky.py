"""Marshallian, Hicksian and budget elasticities of aggregate demand, and their regularity."""

from typing import Any

import pandas as pd

from bayeshurdle.analysis.microsimulation.slopes import Jumps
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.microsimulation.welfare import ALL_GOODS
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import SpecError, require_flag, warn
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import TranslogFamily
from bayeshurdle.families.demand_system.responses import Responses
from bayeshurdle.families.demand_system.translog import RESIDUAL
from bayeshurdle.results.fit import ResultLike


def elasticities(
    result: ResultLike,
    data: Any = None,
    *,
    what: str = "mean",
    residual: bool = False,
    by: Any = None,
    where: Any = None,
    level: float = 0.95,
    draws: int = 200,
    progress: bool = True,
    summary: bool = True,
) -> pd.DataFrame:
    """Point elasticities of each good's total quantity, with equipment held as it is.

    Hicksian elasticities compensate each household by its own predicted spending on the dearer
    good. A good with no price has none of its own, and its quantity is its spending.

    Parameters
    ----------
    result : Result
        A fit of a `DemandSystem` or a `StockChange` model.
    data : DataFrame or dict, optional
        Other households. By default, those of the fit.
    what : {"mean", "latent_mean", "consumption"}
        "mean" follows expected purchases, through corners and truncation as well as the translog
        mean. "latent_mean" follows that mean alone, which gives the textbook formulas, and
        "consumption" follows a stock-change model's consumption.
    residual : bool
        Add the residual good, which takes what the others leave of the budget. If they all have
        prices, add the effects of its price too. Without `residual_price`, those follow from
        homogeneity.
    by, where : optional
        Groups to report, and a subgroup to keep, as in `Result.elasticity`.
    level : float
        The probability that each interval covers.
    draws : int
        The most parameter draws to use.
    progress : bool
        Show a progress bar.
    summary : bool
        False gives the draws themselves: one row a draw, under the table's index as columns.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper`. The index is the good, any group from `by`, the `kind`
        ("marshallian", "hicksian" or "budget") and what changes (`of`): a good's price, or the
        budget.

    Examples
    --------
    >>> table = bh.demand_system.elasticities(result, residual=True)
    >>> table["estimate"].xs("hicksian", level="kind").unstack(sort=False)
    """
    require_flag("residual", residual)
    options = {"by": by, "where": where, "level": level, "draws": draws, "progress": progress}
    study, responses = _responses(result, data, what, residual, summary=summary, **options)
    table = study.table(responses.elasticities(residual), ["kind", "of"])
    return _with_breaches(table, study, responses)


def regularity(
    result: ResultLike,
    data: Any = None,
    *,
    what: str = "mean",
    by: Any = None,
    where: Any = None,
    level: float = 0.95,
    draws: int = 200,
    progress: bool = True,
    summary: bool = True,
) -> pd.DataFrame:
    """How far demand departs from each condition of consumer theory, the residual good included.

    With shares w, budget elasticities η and price elasticities e, a household's Slutsky matrix is
    S_ij = w_i (e_ij + w_j η_i). The conditions are checked on its weighted mean. A departure is
    never negative, so its interval shows how large it may be, and is not a test of zero.

    Parameters
    ----------
    result : Result
        A fit of a `DemandSystem` or a `StockChange` model with prices.
    data : DataFrame or dict, optional
        Other households. By default, those of the fit.
    what : {"mean", "latent_mean"}
        Expected purchases, or the translog mean alone, which is what the restrictions bind.
    by, where, level, draws, progress, summary
        As in `elasticities`.

    Returns
    -------
    DataFrame
        `estimate`, `lower` and `upper` by any group and the `condition`. `adding_up` is the largest
        of abs(Σ w_i η_i − 1) and abs(Σ_i S_ij); `homogeneity` the largest abs(Σ_j e_ij + η_i) of
        the aggregate `elasticities`, if every good has a price; `symmetry` the largest
        abs(S_ij − S_ji); and `negativity` the largest eigenvalue of (S + S') / 2, or zero if none
        is positive.

    Examples
    --------
    >>> bh.demand_system.regularity(result, draws=20)
    """
    _, family = model_and_family(result, TranslogFamily, fitted=True)  # type: ignore[type-abstract]
    if not family.translog.priced:
        raise SpecError("Regularity is about the effects of prices, and no good has a `price`.")
    options = {"by": by, "where": where, "level": level, "draws": draws, "progress": progress}
    study, responses = _responses(result, data, what, True, summary=summary, **options)
    rows = {(ALL_GOODS, name): value for name, value in responses.departures().items()}
    return _with_breaches(study.table(rows, ["condition"]), study, responses)


def _responses(
    result: ResultLike, data: Any, what: str, residual: bool, **options: Any
) -> tuple[Study, Responses]:
    model, family = model_and_family(result, TranslogFamily, fitted=True)  # type: ignore[type-abstract]
    if what not in ("mean", "latent_mean", "consumption"):
        raise SpecError(f'what must be "mean", "latent_mean" or "consumption", not {what!r}.')
    if residual and what == "consumption":
        raise SpecError(
            'The residual good is what purchases leave of the budget, so use what="mean" for it.'
        )
    if residual and RESIDUAL in model.outcomes:
        raise SpecError(f"The name {RESIDUAL!r} is kept for the residual good. Rename that column.")
    study = Study(record_of(result), data, what=what, **options)
    if model.stored_rows is not None:
        for message in family.unit_warnings(model.stored_rows):
            warn(message)
    responses = Responses.of(study, family)
    columns = [family.translog.budget, *family.translog.price_columns.values()]
    for jumps in filter(None, (Jumps.of(study, column) for column in columns)):
        remedy = ", which point elasticities leave out. Use `result.elasticity` for a change."
        warn("elasticity_at_step", str(jumps), remedy)
    return study, responses


def _with_breaches(table: pd.DataFrame, study: Study, responses: Responses) -> pd.DataFrame:
    for breach in responses.overall(study.points).breaches() if study.target.what == "mean" else ():
        warn(breach)
        table.attrs["warnings"] = [*table.attrs.get("warnings", ()), breach]
    return table
