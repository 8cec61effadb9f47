"""Pictures of checks and of microsimulation. Each returns Matplotlib objects."""

from bayeshurdle.analysis.plots import checks, microsimulation
from bayeshurdle.analysis.plots.checks import *  # noqa: F403
from bayeshurdle.analysis.plots.groups import group_effects
from bayeshurdle.analysis.plots.microsimulation import *  # noqa: F403

__all__ = [*checks.__all__, *microsimulation.__all__, "group_effects"]
