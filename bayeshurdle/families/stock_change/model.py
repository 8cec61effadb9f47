"""`StockChange` as users build it: its arguments and their checks."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict

from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.core.records import as_records
from bayeshurdle.data.frames import TableLike, as_frame
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import require_choice, require_flag
from bayeshurdle.families.demand_system import goods as plain
from bayeshurdle.families.demand_system.goods import as_spec, check_goods
from bayeshurdle.families.demand_system.prices import refuse_buyers_prices
from bayeshurdle.families.stock_change.family import StockChangeFamily
from bayeshurdle.families.stock_change.goods import Good
from bayeshurdle.model import Model


class StockChange(Model):
    """Purchases of storable goods, as consumption plus a change in stock (Halvorsen 2009).

    An owner who uses a good buys about μ + Δ1, and one who does not about Δ0, where μ is mean
    consumption as in `DemandSystem` and Δ the change in stock. Goods are independent.

    Parameters
    ----------
    goods : list of Good or dict
        Each a `bh.stock_change.Good`, or a dict with its keys. Those with `stock` are storable.
    data : DataFrame or dict
        One row for each household, as a pandas or Polars table or a dict of columns.
    budget : str
        The column of total spending, which also covers a residual good.
    demographics : str
        The terms of each good's α.
    form : {"proper", "published"}
        Amounts truncated at zero, or the paper's form.
    nonnegative : bool
        Bend every good's mean consumption smoothly, so that it stays above zero.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.

    Examples
    --------
    >>> wood = {"name": "wood", "price": "wood_price", "owns": "has_wood", "uses": "uses_wood",
    ...         "corner": "wood_price", "stock": "detached"}
    >>> result = bh.StockChange([wood], bh.stock_change.synthetic(), budget="income").fit_ml()
    >>> bh.stock_change.consumption_table(result)
    """

    def __init__(
        self,
        goods: Sequence[plain.Good | Mapping[str, object]],
        data: TableLike | DataSummary,
        *,
        budget: str,
        demographics: str = "1",
        form: str = "proper",
        nonnegative: bool = False,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> None:
        if isinstance(goods, list | tuple):
            goods = [asdict(good) if type(good) is plain.Good else good for good in goods]
        records = as_records(Good, goods, "goods")
        check_goods(records, budget)
        require_choice("form", form, ["proper", "published"])
        require_flag("nonnegative", nonnegative)
        family = StockChangeFamily(records, budget, demographics, form, bool(nonnegative))
        arguments = {
            "goods": as_spec(records), "budget": budget, "demographics": demographics,
            "form": form, "nonnegative": bool(nonnegative),
        }  # fmt: skip
        options = Options.of(
            weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        )
        if not isinstance(data, DataSummary):
            uses = {good.name: good.uses for good in records if good.uses is not None}
            refuse_buyers_prices(records, as_frame(data), uses)
        super().__init__(family, arguments, data, options)
