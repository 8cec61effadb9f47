"""`Hurdle` as users build it: its arguments and their checks."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict

from bayeshurdle.amounts import find_amount
from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.classes import ClassesLike
from bayeshurdle.core.options import Options, PriorsLike
from bayeshurdle.data.frames import TableLike
from bayeshurdle.data.safe_formula import split_outcome
from bayeshurdle.data.survey import SurveyLike
from bayeshurdle.errors import SpecError, require_choice, require_flag
from bayeshurdle.families.hurdle.brackets import Brackets
from bayeshurdle.families.hurdle.family import HurdleFamily
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, SELECTION, Structure, free_pairs
from bayeshurdle.model import Model


def _refuse_options(structure: Structure, **options: object) -> None:
    """Raise for a way of recording the outcome that does not suit the amount."""
    given, dist = [name for name, value in options.items() if value], structure.dist
    if given and structure.is_count:
        raise SpecError(
            f"`{given[0]}` is for continuous amounts, and dist={dist.name!r} is a count. Leave it "
            'out, or use dist="gamma".'
        )
    if "scale" in given and dist.support.below < math.inf:
        raise SpecError(f"dist={dist.name!r} is for shares, which have no `scale`. Leave it out.")
    if "bounds" in given and structure.negative_shift:
        raise SpecError(
            "`negative_shift` is bounded by the smallest purchase, which `bounds` leave unknown. "
            "Leave it out, and give a known least purchase as `lower`."
        )


class Hurdle(Model):
    """One outcome whose zeros come from up to three hurdles.

    A household reports y* / P(purchase) if it passes selection (e1 + z1 > 0), the corner (y* > 0)
    and purchase (e3 + z3 > 0), and else zero. The desired amount y* has T(y*) = e2 + σ z2; or it is
    a gamma, Tweedie or count whose log mean is e2; or a beta share whose mean has the logit e2.

    Parameters
    ----------
    formula : str
        The outcome and the terms of the amount's linear predictor e2, as in "spend ~ income". Any
        formula may hold `offset(expression)`, and group terms such as `(1 | person)`.
    data : DataFrame or dict
        One row for each household, as a pandas or Polars table or a dict of columns.
    selection : str, optional
        The terms of the linear predictor e1, for wanting the good at all.
    corner : bool
        Whether y* can fall to zero, as in a Tobit. For a count or a Tweedie, whether it can be
        zero itself: with `selection`, that is the zero-inflated model.
    purchase : str, optional
        The terms of the linear predictor e3, for buying during the survey.
    scedastic : str, optional
        The terms that let σ, or 1 / √shape, vary between households.
    scedastic_link : {"exp", "normal", "logistic", "cauchy", "gompertz"}
        How those terms move σ.
    dist : str, default "lognormal"
        The transform T of a normal amount: "lognormal", "normal", "boxcox" or "ihs". Or the
        amount's distribution: "gamma", "gengamma", "beta", "tweedie", "poisson", "negbin", or the
        name of a registered amount.
    link : {"probit", "logit", "cloglog"}
        From e1 and e3 to the probabilities of selection and purchase.
    lower : float or str, default 0
        The outcome that is recorded for a household that buys nothing, or a column of them, such
        as detection limits that differ between rows.
    upper : float or str, optional
        The top code, or a column of them. An outcome there means that much or more.
    bounds : pair of str, optional
        Two columns, for a buyer's amount that is only known to have low < y ≤ high. Equal bounds
        are an exact amount, and a missing one is open. The outcome then only says who buys.
    negative_shift : bool, default False
        Give the log-normal or Box-Cox amount a `shift` that may be negative, which makes −shift a
        least purchase. Only an interior maximum is reported.
    correlated : bool or list of pairs
        Free every correlation of the errors, or those such as `[("selection", "amount")]`.
        The error of a gamma or beta amount is its normal score. A count or Tweedie has none.
    scale : {None, "geometric"}
        State parameters and `loglik` for y over the geometric mean of its positive values, as R's
        mhurdle does. Predictions and comparisons stay in the data's units.
    weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        As for every model; see `Model`.

    Examples
    --------
    >>> bh.Hurdle("ecolbs ~ ecoprc", apple, selection="ecoprc + educ").fit_ml()
    >>> bh.Hurdle("spend ~ age", survey, selection="age", dist="gamma", link="logit", upper=5000)
    >>> bh.Hurdle("visits ~ age + offset(np.log(years))", survey, selection="age", dist="negbin")
    """

    def __init__(
        self,
        formula: str,
        data: TableLike | DataSummary,
        *,
        selection: str | None = None,
        corner: bool = False,
        purchase: str | None = None,
        scedastic: str | None = None,
        scedastic_link: str = "exp",
        dist: str = "lognormal",
        link: str = "probit",
        lower: float | str = 0,
        upper: float | str | None = None,
        bounds: Sequence[str] | None = None,
        negative_shift: bool = False,
        correlated: bool | Sequence[str | Sequence[str]] = False,
        scale: str | None = None,
        weights: str | None = None,
        priors: PriorsLike | None = None,
        fixed: Mapping[str, float] | None = None,
        correlated_groups: bool = False,
        design: SurveyLike | None = None,
        subset: str | None = None,
        endogenous: Mapping[str, str] | None = None,
        classes: ClassesLike | None = None,
    ) -> None:
        require_choice("scedastic_link", scedastic_link, ["exp", *BOUNDED_LINKS])
        require_choice("scale", scale, [None, "geometric"])
        require_flag("corner", corner)
        require_flag("negative_shift", negative_shift)
        if scedastic is None and scedastic_link != "exp":
            raise SpecError(f"scedastic_link={scedastic_link!r} needs a `scedastic` formula.")
        outcome, amount = split_outcome(formula)
        formulas = {SELECTION: selection, AMOUNT: amount, PURCHASE: purchase}
        present = {name: terms for name, terms in formulas.items() if terms is not None}
        pairs, limits = free_pairs(correlated, tuple(present)), Limits.of(lower, upper)
        structure = Structure(
            find_amount(dist), bool(corner), tuple(present), pairs,
            None if scedastic is None else scedastic_link, link, bool(limits.lower),
            bool(negative_shift),
        )  # fmt: skip
        below = structure.amount.support.below
        brackets = None if bounds is None else Brackets.of(bounds, outcome, limits, below)
        _refuse_options(structure, scale=scale, **asdict(limits), bounds=brackets)
        family = HurdleFamily(
            outcome, present, structure, scedastic, scale is not None, limits, brackets
        )
        arguments = {
            "formula": formula, "selection": selection, "corner": bool(corner),
            "purchase": purchase, "scedastic": scedastic, "scedastic_link": scedastic_link,
            "correlated": correlated if isinstance(correlated, bool) else list(map(list, pairs)),
            "dist": dist, "link": None if link == "probit" else link,
            "lower": limits.lower or None, "upper": limits.upper, "scale": scale,
            "bounds": bounds and list(bounds), "negative_shift": structure.negative_shift or None,
        }  # fmt: skip
        options = Options.of(
            weights, priors, fixed, correlated_groups, design, subset, endogenous, classes
        )
        super().__init__(family, arguments, data, options)
