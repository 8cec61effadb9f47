"""Reasons to doubt an MDCEV fit that the optimiser and the sampler cannot see."""

import numpy as np

from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import counted_rows
from bayeshurdle.families.mdcev.goods import NOISE, SCALE, Structure
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.families.mdcev.parameters import typical_quantity

#: Beside the typical quantity, a translation below this is zero for every practical purpose.
_NEGLIGIBLE = 1e-4
#: The deviation of a logistic variable, in units of its scale.
_LOGISTIC_SD = 1.8138


def cautions(structure: Structure, p: Values, sample: Sample) -> list[str]:
    """At one set of estimates."""
    found, profile = [], structure.profile
    for good in structure.goods if profile.translation else ():
        value = np.asarray(profile.translation_of(p, good)).item()
        typical = typical_quantity(good, sample.columns)
        if value < _NEGLIGIBLE * typical:
            found.append(
                f"translation[{good.name}] is in effect on its boundary at 0: the typical quantity "
                f"is {typical:,.4g}, and it is {value:.2g}. The "
                "likelihood is nearly flat there, so neither it nor the taste's intercept means "
                "much on its own. Rely on predictions, and check the fit of small quantities."
            )
    if structure.is_smooth and p[NOISE] > _LOGISTIC_SD * p[SCALE]:
        found.append(
            f"{NOISE} exceeds the deviation of tastes, so noise decides who owns more than taste "
            "and the fixed cost do. Effects of the fixed cost then rest on the model's form; "
            "compare the fit with a hurdle model."
        )
    if structure.is_sharp:
        below = OneGood(structure, p, sample.columns).is_below_minimum().ravel()
        if below.any():
            found.append(
                f"At these values the sharp form rules out {counted_rows(sample.index[below])}, "
                'which use less than the minimum. threshold="smooth" allows for them.'
            )
    return found
