"""What to try when a hurdle model misses its data."""

from bayeshurdle.core.family import Misfit
from bayeshurdle.families.hurdle.structure import Structure


def _other_amounts(structure: Structure) -> str:
    if structure.is_count:
        return 'dist="negbin"' if structure.dist == "poisson" else "`scedastic` terms"
    if structure.corner:
        return 'another `dist`, or `selection` with dist="gamma" in place of the corner'
    laws = " or ".join(f'"{law}"' for law in ("gamma", "gengamma") if law != structure.dist)
    return f"dist={laws}, or `scedastic` terms"


def remedy(structure: Structure, misfit: Misfit) -> str:
    law = "log-normal" if structure.dist == "lognormal" else "chosen distribution"
    if structure.is_count and misfit in ("top", "bottom"):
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
    }[misfit]
