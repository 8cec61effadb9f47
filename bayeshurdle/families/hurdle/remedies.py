"""What to try when a hurdle model misses its data, or runs to a limit of its amount."""

import numpy as np

from bayeshurdle.core.advice import Misfit
from bayeshurdle.core.parameters import Values
from bayeshurdle.families.hurdle.structure import Structure

#: Beyond these, data can no longer tell an amount from the distribution that it tends to.
_LEAST_SHAPE, _MOST_SKEW = 1e-4, 50.0


def limiting_forms(structure: Structure, p: Values) -> list[str]:
    """Warnings that explain a flat ridge along which the amount becomes another distribution."""
    is_truncated = structure.dist == "negbin" and not structure.corner
    if is_truncated and not structure.scedastic_link and np.all(p["shape"] < _LEAST_SHAPE):
        return [
            "The positive counts have a longer tail than any negative binomial: it tends to the "
            "logarithmic distribution, as shape and the amount's intercept fall together. Slopes "
            'and predictions hardly depend on where they stop, so set fixed={"shape": 0.01}.'
        ]
    if structure.dist == "gengamma" and np.all(np.abs(p["skew"]) > _MOST_SKEW):
        is_top = np.all(p["skew"] > 0)
        edge, option = ("largest", "upper") if is_top else ("smallest", "lower")
        return [
            f"The generalised gamma tends to a power law that ends sharply at the {edge} amount. "
            f"If the survey has a limit there, give it as `{option}=`. Else hold `skew` with "
            "`fixed`, or use another `dist`."
        ]
    return []


def _other_amounts(structure: Structure) -> str:
    if structure.is_count:
        return 'dist="negbin"' if structure.dist == "poisson" else "`scedastic` terms"
    if structure.corner:
        return 'another `dist`, or `selection` with dist="gamma" in place of the corner'
    laws = " or ".join(f'"{law}"' for law in ("gamma", "gengamma") if law != structure.dist)
    return f"dist={laws}, or `scedastic` terms"


def remedy(structure: Structure, misfit: Misfit) -> str:
    law = "log-normal" if structure.dist == "lognormal" else "chosen distribution"
    if structure.is_count and misfit in ("top", "bottom", "limits"):
        return "A count takes no `upper` or `lower`, so check the heap with posterior_check()."
    return {
        "mean": f"The {law} does not suit these amounts, and predicted means and totals share "
        f"the bias. Try {_other_amounts(structure)}.",
        "zeros": "Let the zeros have an equation of their own: give `selection`, without `corner`."
        if structure.corner
        else "Give `selection` an intercept, and terms that explain who buys.",
        "counts": 'Use dist="negbin" or "poisson".',
        "top": "Give that value as `upper=`.",
        "bottom": "If non-buyers stand there, give that value as `lower=`, with a hurdle.",
        "limits": "Put each row's limit in a column, and give its name as `lower=` or `upper=`.",
    }[misfit]
