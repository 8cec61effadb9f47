"""Says when an estimated response comes from a model's form, and not from the data."""

from collections.abc import Collection

from bayeshurdle.errors import warn
from bayeshurdle.results.fit import Fit


def warn_of_weak_evidence(fit: Fit, variables: Collection[str]) -> None:
    """Values that the user gave claim no evidence, and so get no warning."""
    if fit.method != "fixed":
        for caution in fit.model.family.advice.about_changes(variables):
            warn(caution)
