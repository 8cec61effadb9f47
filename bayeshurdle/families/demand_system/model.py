"""`DemandSystem` as users build it: its arguments and their checks."""

from collections.abc import Mapping, Sequence

from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.core.records import as_dicts, as_records
from bayeshurdle.data.frames import TableLike
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, require_choice, require_flag
from bayeshurdle.families.demand_system.family import FORMS, DemandSystemFamily
from bayeshurdle.families.demand_system.goods import Good, check_goods
from bayeshurdle.families.demand_system.translog import RESIDUAL, Translog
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
    demographics : str
        The terms of each α.
    correlated : bool
        Whether each good's amount is normal given the goods listed after it.
    form : {"proper", "published", "uncorrected"}
        Amounts truncated at zero, the paper's form, or zeros treated as amounts.
    errors : {"spending", "share"}
        With "share", errors are proportional to the budget.
    residual_price : str, optional
        The column of the residual good's price.
    symmetric, homogeneous : bool
        Restrict γ as demand theory does. `homogeneous` needs `residual_price`.
    weights, priors, fixed, correlated_groups, design, subset
        As for every model; see `Model`.
    """

    def __init__(
        self,
        goods: Sequence[Good | Mapping[str, object]],
        data: TableLike | DataSummary,
        *,
        budget: str,
        demographics: str = "1",
        correlated: bool = False,
        form: str = "proper",
        errors: str = "spending",
        residual_price: str | None = None,
        symmetric: bool = False,
        homogeneous: bool = False,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
    ) -> None:
        records = as_records(Good, goods, "goods")
        check_goods(records, budget)
        require_choice("form", form, FORMS)
        require_choice("errors", errors, ["spending", "share"])
        flags = {"correlated": correlated, "symmetric": symmetric, "homogeneous": homogeneous}
        for name, flag in flags.items():
            require_flag(name, flag)
        _check_residual(records, budget, residual_price, homogeneous)
        translog = Translog(records, budget, residual_price, symmetric, homogeneous)
        family = DemandSystemFamily(
            translog, demographics, form, bool(correlated), errors == "share"
        )
        arguments = {
            "goods": as_dicts(records), "budget": budget, "demographics": demographics,
            "form": form, "errors": errors, "residual_price": residual_price,
            **{name: bool(flag) for name, flag in flags.items()},
        }  # fmt: skip
        options = Options.of(weights, priors, fixed, correlated_groups, design, subset)
        super().__init__(family, arguments, data, options)


def _check_residual(
    goods: Sequence[Good], budget: str, residual_price: str | None, homogeneous: bool
) -> None:
    if residual_price is None:
        if homogeneous:
            raise SpecError(
                "homogeneous=True needs `residual_price`. Without it, prices and the budget count "
                "as relative to the residual good's price, and homogeneity restricts nothing."
            )
        return
    taken = [budget, *(name for good in goods for name in (good.name, good.price))]
    if not isinstance(residual_price, str) or residual_price in taken:
        raise SpecError(
            f"`residual_price` must name the price column of a good that is not in `goods`, not "
            f"{residual_price!r}."
        )
    if any(good.name == RESIDUAL for good in goods):
        raise SpecError(f"The name {RESIDUAL!r} is kept for the residual good. Rename that column.")
