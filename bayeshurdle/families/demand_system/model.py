"""`DemandSystem` as users build it: its arguments and their checks."""

import math
from collections.abc import Mapping, Sequence
from numbers import Real

from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.core.records import as_records
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, listed, require_choice, require_flag
from bayeshurdle.families.demand_system.cautions import SystemEstimator
from bayeshurdle.families.demand_system.family import FORMS, DemandSystemFamily
from bayeshurdle.families.demand_system.goods import Good, as_spec, check_goods, own_columns
from bayeshurdle.families.demand_system.prices import refuse_buyers_prices
from bayeshurdle.families.demand_system.translog import RESIDUAL, Translog
from bayeshurdle.messages import switch
from bayeshurdle.model import Model


class DemandSystem(Model):
    """An Almost Ideal demand system whose zeros come from lacking equipment or from corners.

    With budget x, and l_j the log price of a good that the household can use, mean spending is
    μ_i = x [α_i + Σ γ_ij l_j + β_i (log x − log P)] (Halvorsen and Nesbakken 2004).

    Parameters
    ----------
    goods : list of Good or dict
        Each a `bh.demand_system.Good`, or a dict with its keys.
    data : DataFrame or dict
        One row for each household, as a pandas or Polars table or a dict of columns.
    budget : str
        The column of total spending, which also covers a residual good.
    outcome : {"spending", "share"}
        What the goods' columns hold: money, or shares of the budget from 0 to 1. The likelihood,
        the prediction "mean" and simulated data are in that unit.
    demographics : str
        The terms of each α.
    quadratic : bool
        Add λ_i (log x − log P)² / exp(Σ β_j l_j) to each share, which gives QUAIDS.
    index_constant : float
        The α₀ of log P. It is set, not estimated: usually just below the least log budget.
    correlated : bool
        Whether each good's amount, or its log, is normal given the goods listed after it.
    form : {"proper", "published", "uncorrected"}
        Amounts truncated at zero, the paper's form, or zeros treated as amounts.
    errors : {"spending", "share"}, optional
        With "share", normal errors are proportional to the budget. By default as `outcome`.
    residual_price : str, optional
        The column of the residual good's price.
    symmetric, homogeneous : bool
        Restrict γ as demand theory does. `homogeneous` needs `residual_price`.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.

    Examples
    --------
    >>> goods = [{"name": "electricity"}, {"name": "wood", "corner": "area", "dist": "gamma"}]
    >>> model = bh.DemandSystem(goods, bh.demand_system.synthetic(300), budget="budget")
    >>> bh.demand_system.elasticities(model.fit_ml(), residual=True, draws=20)
    """

    _estimator = SystemEstimator

    def __init__(
        self,
        goods: Sequence[Good | Mapping[str, object]],
        data: TableLike | DataSummary,
        *,
        budget: str,
        outcome: str = "spending",
        demographics: str = "1",
        quadratic: bool = False,
        index_constant: float = 0.0,
        correlated: bool = False,
        form: str = "proper",
        errors: str | None = None,
        residual_price: str | None = None,
        symmetric: bool = False,
        homogeneous: bool = False,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> None:
        records = as_records(Good, goods, "goods")
        check_goods(records, budget)
        require_choice("form", form, FORMS)
        require_choice("outcome", outcome, ["spending", "share"])
        errors = outcome if errors is None else errors
        require_choice("errors", errors, ["spending", "share"])
        flags = {
            "correlated": correlated,
            "symmetric": symmetric,
            "homogeneous": homogeneous,
            "quadratic": quadratic,
        }
        for name, flag in flags.items():
            require_flag(name, flag)
        _check_residual(records, budget, residual_price, homogeneous)
        _check_amounts(records, form, correlated)
        if symmetric and not any(good.price for good in records):
            raise SpecError(
                switch("symmetric"), " restricts the effects of prices, and no good has one."
            )
        constant = _as_constant(index_constant)
        translog = Translog(
            records, budget, residual_price, symmetric, homogeneous, bool(quadratic), constant
        )
        family = DemandSystemFamily(
            translog, demographics, form, bool(correlated), errors == "share", outcome == "share"
        )
        arguments = {
            "goods": as_spec(records), "budget": budget, "outcome": outcome,
            "demographics": demographics, "index_constant": constant,
            "form": form, "errors": errors, "residual_price": residual_price,
            **{name: bool(flag) for name, flag in flags.items()},
        }  # fmt: skip
        options = Options.of(
            weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        )
        if not isinstance(data, DataSummary):
            refuse_buyers_prices(records, as_frame(data))
        super().__init__(family, arguments, data, options)


def _as_constant(value: object) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not math.isfinite(value):
        raise SpecError(
            f"`index_constant` must be a finite number, not {value!r}. It is set, not estimated: "
            "a usual choice is just below the log of the least budget."
        )
    return float(value)


def _check_amounts(goods: Sequence[Good], form: str, correlated: bool) -> None:
    if not any(good.is_skewed for good in goods):
        return
    found = listed((f"{good.name} is {good.dist}" for good in goods), 12)
    if form != "proper":
        raise SpecError(f'form={form!r} has only normal amounts, but {found}. Use form="proper".')
    if correlated and len(goods) > 1 and not all(good.is_normal_in_logs for good in goods):
        raise SpecError(
            switch("correlated"),
            f" needs amounts that are all normal or all lognormal, but {found}. "
            "Give every good the same one of those as its `dist`, or leave out `correlated`.",
        )


def _check_residual(
    goods: Sequence[Good], budget: str, residual_price: str | None, homogeneous: bool
) -> None:
    if residual_price is None:
        if homogeneous:
            raise SpecError(
                switch("homogeneous"),
                " needs `residual_price`. Without it, prices and the budget count "
                "as relative to the residual good's price, and homogeneity restricts nothing.",
            )
        return
    if unpriced := [good.name for good in goods if good.price is None]:
        raise SpecError(
            f"`residual_price` needs a `price` for every good, and there is none for "
            f"{listed(unpriced, 12)}. Give those prices, or leave out `residual_price`."
        )
    taken = own_columns(goods, budget)
    if not isinstance(residual_price, str) or residual_price in taken:
        raise SpecError(
            f"`residual_price` must name the price column of a good that is not in `goods`, not "
            f"{residual_price!r}."
        )
    if any(good.name == RESIDUAL for good in goods):
        raise SpecError(f"The name {RESIDUAL!r} is kept for the residual good. Rename that column.")
