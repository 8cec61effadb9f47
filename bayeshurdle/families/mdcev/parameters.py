"""The parameters of an MDCEV model, centred on the data so that units never matter."""

import math
from functools import partial

import numpy as np

from bayeshurdle.core.parameters import Block, Coefficients, Values, fraction, positive
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.budgets import key
from bayeshurdle.families.mdcev.goods import NOISE, SCALE, Good, Structure, taste_name
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Value


def typical_quantity(good: Good, d: Values) -> float:
    return math.exp(np.log(d[good.name][d[good.name] > 0]).mean())


def shape_parameters(structure: Structure, d: Values) -> list[Block]:
    """The curvatures and translations, which alone decide the least worthwhile use."""
    profile, blocks = structure.profile, dict[str, Block]()
    if profile.outside is not None:
        blocks[profile.outside] = fraction(profile.outside, typical=0.35)
    for good in structure.goods:
        if profile.inside is not None:
            name = profile.inside.format(good.name)
            blocks[name] = fraction(name, typical=0.35)
        if profile.translation is not None:
            name = profile.translation.format(good.name)
            blocks[name] = positive(name, typical_quantity(good, d) / 2, prior_scale=2.0)
    return list(blocks.values())


def parameters(structure: Structure, d: Values) -> list[Block]:
    profile = structure.profile

    def gain(p: Values) -> Value:
        """With one curvature, all tastes shrink with 1 − α, and only prices tell the two apart."""
        is_common = profile.outside == profile.inside
        return 1 - profile.outside_curvature(p) if is_common else 1.0

    def typical_taste(good: Good, p: Values) -> Value:
        """The taste at which the typical consumer's quantity is the best one."""
        users = d[good.name] > 0
        depth = ops.log1p(typical_quantity(good, d) / profile.translation_of(p, good))
        outside = (profile.outside_curvature(p) - 1) * d[budgets.LOG_OUTSIDE][users].mean()
        log_price = d[key(budgets.LOG_PRICE, good)][users].mean()
        return outside + log_price + (1 - profile.curvature(p, good)) * depth

    blocks = shape_parameters(structure, d)
    blocks.append(positive(SCALE, lambda p: 0.6 * gain(p)))
    if structure.is_smooth:
        blocks.append(positive(NOISE, lambda p: p[SCALE], prior_scale=1.25))
    return blocks + [
        Coefficients(
            taste_name(good),
            location=partial(typical_taste, good),
            prior_scale=lambda p: 2.5 * gain(p),
        )
        for good in structure.goods
    ]
