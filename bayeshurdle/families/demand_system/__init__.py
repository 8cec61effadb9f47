"""The Kuhn–Tucker demand system of Halvorsen and Nesbakken (2004), and its analyses."""

from bayeshurdle.families.demand_system.generator import synthetic, synthetic_params, synthetic_spec
from bayeshurdle.families.demand_system.goods import Good
from bayeshurdle.families.demand_system.model import DemandSystem
from bayeshurdle.families.demand_system.portfolios import portfolio_means
from bayeshurdle.families.demand_system.prices import fill_prices, relative_terms
from bayeshurdle.families.demand_system.slutsky import elasticities, regularity
from bayeshurdle.families.demand_system.specifications import (
    prediction_errors,
    three_specifications,
)

__all__ = [
    "DemandSystem",
    "Good",
    "elasticities",
    "fill_prices",
    "portfolio_means",
    "prediction_errors",
    "regularity",
    "relative_terms",
    "synthetic",
    "synthetic_params",
    "synthetic_spec",
    "three_specifications",
]
