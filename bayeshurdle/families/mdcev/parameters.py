"""The parameters of an MDCEV model, centred on the data so that units never matter."""

import math
from functools import partial

import numpy as np

from bayeshurdle.core.parameters import Block, Coefficients, Scalar, Values, fraction, positive
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.goods import (
    NOISE,
    SCALE,
    SCEDASTIC,
    Good,
    Structure,
    attribute_name,
    key,
    ownership_name,
    taste_name,
)
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value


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


def _gain(structure: Structure, size: float, p: Values) -> Value:
    """With one curvature, all tastes shrink with 1 − α, and only prices tell the two apart."""
    return size * (1 - p["curvature"]) if structure.profile.inside == "curvature" else size


def _attribute(good: Good, name: str, d: Values) -> Array:
    """Where the good is available."""
    return d[key(attribute_name(name), good)][d[key(budgets.LOG_AVAILABLE, good)] == 0]


def _attribute_spread(structure: Structure, name: str, d: Values) -> float:
    """About the means that the intercepts take up; failing that, about zero."""
    goods = [good for good in structure.goods if name in (good.attributes or ())]
    values = [_attribute(good, name, d) for good in goods]
    within, whole = np.mean([x.var() for x in values]), np.mean([np.mean(x**2) for x in values])
    return math.sqrt(within if within > 1e-20 * whole else whole)


def _typical_taste(structure: Structure, d: Values, good: Good, p: Values) -> Value:
    """The taste at which the typical consumer's quantity is the best one."""
    profile = structure.profile

    def needed(good: Good) -> Value:
        depth = ops.log1p(typical_quantity(good, d) / profile.translation_of(p, good))
        total = d[key(budgets.LOG_PRICE, good)][d[good.name] > 0].mean()
        for name in good.attributes or ():
            total = total - p[attribute_name(name)] * _attribute(good, name, d).mean()
        return total + (1 - profile.curvature(p, good)) * depth

    users, base = d[good.name] > 0, structure.goods[0]
    if structure.has_outside:
        outside = (profile.outside_curvature(p) - 1) * d[budgets.LOG_OUTSIDE][users].mean()
        return outside + needed(good)
    popularity = structure.scale(p) * math.log(users.sum() / (d[base.name] > 0).sum())
    level = p[taste_name(base)] if structure.has_taste_equation(base) else 0.0
    return level + popularity + needed(good) - needed(base)


def parameters(structure: Structure, d: Values) -> list[Block]:
    def gain(size: float) -> partial[Value]:
        return partial(_gain, structure, size)

    blocks = shape_parameters(structure, d)
    if structure.scedastic is None:
        blocks.append(positive(SCALE, gain(0.6)))
    else:
        blocks.append(Coefficients(SCEDASTIC, prior_scale=0.5, nested=True))
        blocks.append(positive(SCALE, lambda p: gain(0.6)(p) * ops.exp(-p[SCEDASTIC])))
    if structure.is_smooth:
        blocks.append(positive(NOISE, structure.scale, prior_scale=1.25))
    for name in structure.attributes:
        spread = _attribute_spread(structure, name, d)
        blocks.append(Scalar(attribute_name(name), prior_scale=gain(2.5 / spread)))
    for good in filter(structure.has_taste_equation, structure.goods):
        location = 0.0 if structure.is_base(good) else partial(_typical_taste, structure, d, good)
        blocks.append(Coefficients(taste_name(good), location=location, prior_scale=gain(2.5)))
    return blocks + [
        Coefficients(ownership_name(good), prior_scale=gain(2.5), nested=True)
        for good in structure.goods
        if good.ownership is not None
    ]
