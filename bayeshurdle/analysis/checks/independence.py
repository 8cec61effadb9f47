"""What a check says of itself under a survey design."""

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.errors import warn
from bayeshurdle.results.fit import Fit


def warn_of_design(source: Fit | BoundModel) -> None:
    """For a check of a fit whose bands are those of independent rows."""
    if isinstance(source, Fit) and source.model.options.design is not None:
        warn(
            "design_ignored",
            "This check uses the survey's weights but not its design: its bands take the rows "
            "as independent, so a model can seem to miss where primary units differ by chance.",
        )
