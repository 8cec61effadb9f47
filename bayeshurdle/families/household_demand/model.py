"""`HouseholdDemand` as users build it: its arguments and their checks."""

from collections.abc import Mapping, Sequence

from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.core.records import as_dicts, as_records
from bayeshurdle.data.frames import TableLike
from bayeshurdle.data.safe_formula import split_outcome
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.families.household_demand.family import HouseholdDemandFamily, Substitute
from bayeshurdle.model import Model


class HouseholdDemand(Model):
    """The quantity q of one good, at price p and budget x, with normal errors.

        q = δ + λ log p + [α + γ log p + Σ γ_j O_j log p_j + β log x] x / p + σ ε

    Households that report zero are left out of estimation.

    Parameters
    ----------
    formula : str
        The outcome and the terms of δ, such as "kwh ~ area + persons".
    data : DataFrame or dict
        One row for each household, as a pandas or Polars table or a dict of columns.
    price, budget : str
        The columns of p and x.
    alpha, beta, gamma : str
        The household traits that each of these coefficients varies with.
    substitutes : list of Substitute or dict
        Other goods, each with its own γ_j. O_j is 1 where the household can use it.
    scedastic : str, optional
        The terms that let log σ vary.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.

    Examples
    --------
    >>> survey = bh.household_demand.synthetic()
    >>> model = bh.HouseholdDemand("kwh ~ area + persons", survey, price="price", budget="income")
    >>> model.fit_ml().elasticity("price")
    """

    def __init__(
        self,
        formula: str,
        data: TableLike | DataSummary,
        *,
        price: str,
        budget: str,
        alpha: str = "1",
        beta: str = "1",
        gamma: str = "1",
        substitutes: Sequence[Substitute | Mapping[str, object]] = (),
        scedastic: str | None = None,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> None:
        outcome, level = split_outcome(formula)
        others = as_records(Substitute, substitutes, "substitutes")
        formulas = {"level": level, "alpha": alpha, "beta": beta, "gamma": gamma}
        family = HouseholdDemandFamily(outcome, price, budget, formulas, others, scedastic)
        arguments = {
            "formula": formula, "price": price, "budget": budget, "alpha": alpha, "beta": beta,
            "gamma": gamma, "substitutes": as_dicts(others), "scedastic": scedastic,
        }  # fmt: skip
        options = Options.of(
            weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        )
        super().__init__(family, arguments, data, options)
