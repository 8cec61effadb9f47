"""Multiple discrete-continuous demand (Bhat 2008), with fixed costs (Tanner 2009)."""

from bayeshurdle.families.mdcev.goods import Good
from bayeshurdle.families.mdcev.model import MDCEV
from bayeshurdle.families.mdcev.plots import plot_density, plot_regions
from bayeshurdle.families.mdcev.policies import policy
from bayeshurdle.families.mdcev.population import published_params, synthetic, two_car_params
from bayeshurdle.families.mdcev.preferences import Preferences
from bayeshurdle.families.mdcev.sharp import match_moments

__all__ = [
    "MDCEV",
    "Good",
    "Preferences",
    "match_moments",
    "plot_density",
    "plot_regions",
    "policy",
    "published_params",
    "synthetic",
    "two_car_params",
]
