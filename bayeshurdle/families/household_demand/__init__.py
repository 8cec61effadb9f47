"""Demand for one good whose every coefficient varies with the household, as in the SHE model."""

from bayeshurdle.families.household_demand.family import Substitute
from bayeshurdle.families.household_demand.model import HouseholdDemand
from bayeshurdle.families.household_demand.population import published, synthetic
from bayeshurdle.families.household_demand.report import (
    equipment_scenarios,
    published_estimates,
    published_spec,
)

__all__ = [
    "HouseholdDemand",
    "Substitute",
    "equipment_scenarios",
    "published",
    "published_estimates",
    "published_spec",
    "synthetic",
]
