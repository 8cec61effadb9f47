"""The distributions of what buyers spend, by the name that `dist` takes."""

from bayeshurdle.amounts.base import AMOUNT, COUNT, REAL, Amount, Defaults, Support
from bayeshurdle.amounts.beta import Beta
from bayeshurdle.amounts.counts import NegativeBinomial, Poisson
from bayeshurdle.amounts.gamma import Gamma, GeneralisedGamma
from bayeshurdle.amounts.transformed import BoxCox, InverseSine, LogNormal, Normal
from bayeshurdle.amounts.tweedie import Tweedie
from bayeshurdle.errors import SpecError, require_choice

__all__ = [
    "AMOUNT",
    "AMOUNTS",
    "COUNT",
    "REAL",
    "Amount",
    "Defaults",
    "Support",
    "find_amount",
    "register_amount",
]

_BUILT_IN = (
    Normal("normal", support=REAL, in_systems=True),
    LogNormal("lognormal", label="log-normal", in_systems=True),
    BoxCox("boxcox", has_costly_mean=True),
    InverseSine("ihs", support=REAL),
    Gamma("gamma", dispersion="shape", dispersion_power=-2, in_systems=True),
    GeneralisedGamma("gengamma"),
    Poisson("poisson", support=COUNT, dispersion=None),
    NegativeBinomial("negbin", support=COUNT, dispersion="shape", dispersion_power=-2),
    Beta(
        "beta", support=Support(below=1.0), dispersion="precision", dispersion_power=-2,
        in_systems=True, label="beta distribution",
    ),
    Tweedie(
        "tweedie", support=Support(reaches_zero=True, has_mass_at_zero=True),
        dispersion="dispersion", dispersion_power=2, label="Tweedie distribution",
    ),
)  # fmt: skip
AMOUNTS: dict[str, Amount] = {amount.name: amount for amount in _BUILT_IN}


def find_amount(dist: str) -> Amount:
    require_choice("dist", dist, AMOUNTS)
    return AMOUNTS[dist]


def register_amount(amount: Amount) -> None:
    """Make an amount available as `dist=amount.name`, in place of any earlier one of yours.

    A saved fit or a spec holds only the name, so register the amount before loading either.

    Parameters
    ----------
    amount : Amount
        An instance of your subclass.

    Examples
    --------
    "Adding an amount" in docs/architecture.md defines, registers and fits a Weibull amount.
    """
    if not (isinstance(amount, Amount) and isinstance(amount.name, str)):
        raise SpecError(
            f'register_amount takes an Amount with a name, as in Mine("mine"), not {amount!r}.'
        )
    if amount.name in (own.name for own in _BUILT_IN):
        raise SpecError(f"dist={amount.name!r} is built in. Give your amount another name.")
    if amount.in_systems and amount.support.reaches_zero:
        raise SpecError(
            f"A demand system's amounts are positive, and {amount.name!r} can be zero. Leave out "
            "`in_systems`."
        )
    AMOUNTS[amount.name] = amount
