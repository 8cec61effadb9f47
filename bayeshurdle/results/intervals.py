"""The summary's intervals after ML and MAP, which never leave a parameter's range."""

import numpy as np
import pandas as pd
from scipy.special import expit, logit, ndtr

from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.distributions import has_bounds
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.errors import listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Message, Part, in_python
from bayeshurdle.results.fit import Fit


def parameter_ranges(fit: Fit) -> dict[str, tuple[float, float]]:
    """The ends of each bounded parameter's range. A range open above ends at infinity."""
    if fit.model.stored_rows is None:
        return dict(fit.saved_ranges)
    return {
        name: block.value_range()
        for name, block in fit.model.layout.blocks.items()
        if isinstance(block, Scalar) and block.is_bounded
    }


def _transformed_wald(estimate: float, margins: Array, lower: float, upper: float) -> Array:
    """The estimate plus `margins`, by the delta method on the log or the logit scale."""
    if np.isinf(lower) and np.isfinite(upper):
        return -_transformed_wald(-estimate, -margins, -upper, -lower)
    with np.errstate(all="ignore"):
        if np.isinf(upper):
            return lower + (estimate - lower) * np.exp(margins / (estimate - lower))
        share = (estimate - lower) / (upper - lower)
        slope = (upper - lower) * share * (1 - share)
        return lower + (upper - lower) * expit(logit(share) + margins / slope)


def parameter_intervals(fit: Fit, reach: float) -> pd.DataFrame:
    """`lower` and `upper`. `reach` is the number of standard errors that the level stands for."""
    margins = np.outer(fit.se, [-reach, reach])
    ends, ranges = fit.estimate[:, None] + margins, parameter_ranges(fit)
    priors = fit.model.options.priors if fit.method == "map" else {}
    for j, name in enumerate(fit.names):
        is_confined = any(has_bounds(own) and covers(key, name) for key, own in priors.items())
        if not (name in ranges or is_confined) or fit.is_fixed[j]:
            continue
        if not (fit.profiled or is_confined):
            ends[j] = _transformed_wald(fit.estimate[j], margins[j], *ranges[name])
        elif name in fit.profiled or np.isfinite(margins[j, 0]):
            lower, upper = np.quantile(fit.chains[..., j], ndtr([-reach, reach]))
            # Draws can stop just short of a bound that the estimate is on.
            ends[j] = min(lower, fit.estimate[j]), max(upper, fit.estimate[j])
    return pd.DataFrame(ends, fit.index, ["lower", "upper"])


def interval_notes(fit: Fit) -> list[str]:
    """What to say under the summary if the draws are not normal ones."""
    if not fit.profiled:
        return []
    text = (
        f"The normal approximation fails along {listed(fit.profiled)}, so the draws follow the "
        "profile there. Predictions and bounded parameters take their intervals from the draws. "
        "The other intervals here, and all standard errors and tests, rest on the approximation"
    )
    check: list[Part] = [": check them with ", in_python("profile()")] if fit.method == "ml" else []
    return [Message(text, *check, ".")]
