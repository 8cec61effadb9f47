"""What to try when a hurdle model misses its data."""

from bayeshurdle.core.family import Misfit
from bayeshurdle.families.hurdle.structure import Structure
from bayeshurdle.families.hurdle.transforms import Logarithm


def remedy(structure: Structure, misfit: Misfit) -> str:
    law = "log-normal" if type(structure.transform) is Logarithm else "chosen distribution"
    others = (
        'another `dist`, or `selection` with dist="gamma" in place of the corner'
        if structure.corner
        else 'dist="gamma" or "gengamma", or `scedastic` terms'
    )
    return {
        "mean": f"The {law} does not suit these amounts, and predicted means and totals share "
        f"the bias. Try {others}.",
        "zeros": "Let the zeros have an equation of their own: give `selection`, without `corner`."
        if structure.corner
        else "Give `selection` an intercept, and terms that explain who buys.",
        "counts": 'Use dist="negbin" or "poisson".',
        "top": "Give that value as `upper=`.",
        "bottom": "If non-buyers stand there, give that value as `lower=`, with a hurdle.",
    }[misfit]
