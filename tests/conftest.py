"""Makes the property tests draw the same examples in every run of one commit."""

import importlib
import pkgutil
import sys

import pytest
from hypothesis import settings

import bayeshurdle

settings.register_profile("seeded", derandomize=True, database=None, deadline=None)
settings.load_profile("seeded")

# Hypothesis mixes in constants from whichever of our modules have been imported. With all of them
# imported first, the examples do not depend on which tests a worker has run.
for module in pkgutil.walk_packages(bayeshurdle.__path__, "bayeshurdle."):
    if not module.name.endswith("__main__"):
        importlib.import_module(module.name)


@pytest.fixture(autouse=True)
def close_figures():
    """Matplotlib warns of many open figures, in whichever test opens the next."""
    yield
    if pyplot := sys.modules.get("matplotlib.pyplot"):
        pyplot.close("all")
