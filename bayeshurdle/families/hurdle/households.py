"""The distribution of one household's outcome, for each kind of amount."""

from bayeshurdle.core.parameters import Values
from bayeshurdle.families.hurdle.counts import NegativeBinomialHousehold, PoissonHousehold
from bayeshurdle.families.hurdle.decisions import Household
from bayeshurdle.families.hurdle.gamma import GammaHousehold, GeneralisedGammaHousehold
from bayeshurdle.families.hurdle.outcome import NormalHousehold
from bayeshurdle.families.hurdle.structure import Structure

_KINDS: dict[str, type[Household]] = {
    "gamma": GammaHousehold,
    "gengamma": GeneralisedGammaHousehold,
    "poisson": PoissonHousehold,
    "negbin": NegativeBinomialHousehold,
}


def household(structure: Structure, p: Values) -> Household:
    """At the indexes and parameters `p`, which are tensors or arrays."""
    return _KINDS.get(structure.dist, NormalHousehold)(structure, p)
