"""The parameters of an MDCEV model, centred on the data so that units never matter."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np

from bayeshurdle.core.parameters import (
    Anchor,
    Block,
    Coefficients,
    Scalar,
    Values,
    fraction,
    positive,
    shared,
)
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


def _log_share(structure: Structure, good: Good, quantity: float, p: Values) -> Value:
    """log(x / (x + γ)). That share, times 1 − α, is about one over the price elasticity at x."""
    return -ops.log1p(structure.profile.translation_of(p, good) / quantity)


def _gain(structure: Structure, d: Values) -> Callable[[Values], Value]:
    """What tastes and the scale grow with, along a ridge that only prices can place."""
    profile, goods = structure.profile, structure.goods
    if profile.inside == "curvature":
        return lambda p: 1 - p["curvature"]
    if profile.inside is None or not profile.is_signed:
        return lambda p: 1.0
    shares = {g: partial(_log_share, structure, g, typical_quantity(g, d)) for g in goods}

    def inverse_elasticity(p: Values) -> Value:
        logs = (ops.log(1 - profile.curvature(p, good)) + shares[good](p) for good in goods)
        return ops.exp(sum(logs) / len(goods))

    return inverse_elasticity


def shape_parameters(structure: Structure, d: Values) -> list[Block]:
    """The curvatures and translations, which alone decide the least worthwhile use.

    A good's own signed curvature has the log of its price elasticity as u, and the outside good's
    that of the budget elasticity. Each follows the parameters that this takes.
    """
    profile, blocks = structure.profile, dict[str, Block]()
    by_elasticity = profile.is_signed and profile.inside not in (None, "curvature")

    def add_curvature(name: str | None, location: Anchor = 0.0) -> None:
        if name is not None:
            signed = Scalar(name, location=location, upper=1.0)
            blocks[name] = signed if profile.is_signed else fraction(name, typical=0.35)

    if not by_elasticity:
        add_curvature(profile.outside)
    for good in structure.goods:
        own, typical = (
            profile.inside and profile.inside.format(good.name),
            typical_quantity(good, d),
        )
        if not by_elasticity:
            add_curvature(own)
        if profile.translation is not None:
            name = profile.translation.format(good.name)
            blocks[name] = positive(name, typical / 2, prior_scale=2.0)
        if by_elasticity:
            add_curvature(own, partial(_log_share, structure, good, typical))
    if by_elasticity:
        gain = _gain(structure, d)
        add_curvature(profile.outside, lambda p: -ops.log(0.65 * gain(p)))
    return list(blocks.values())


def _attribute(good: Good, name: str, d: Values) -> Array:
    """Where the good is available."""
    return d[key(attribute_name(name), good)][d[key(budgets.LOG_AVAILABLE, good)] == 0]


def _attribute_spread(structure: Structure, name: str, d: Values) -> float:
    """About the means that the intercepts take up; failing that, about zero."""
    goods = [good for good in structure.goods if name in (good.attributes or ())]
    values = [_attribute(good, name, d) for good in goods]
    within, whole = np.mean([x.var() for x in values]), np.mean([np.mean(x**2) for x in values])
    return math.sqrt(within if within > 1e-20 * whole else whole)


def _needed_taste(structure: Structure, d: Values, good: Good) -> Callable[[Values], Value]:
    """What offsets the typical consumer's price, attributes and satiation."""
    profile, typical = structure.profile, typical_quantity(good, d)
    log_price = d[key(budgets.LOG_PRICE, good)][d[good.name] > 0].mean()
    means = {attribute_name(x): _attribute(good, x, d).mean() for x in good.attributes or ()}

    def needed(p: Values) -> Value:
        depth, total = ops.log1p(typical / profile.translation_of(p, good)), log_price
        for name, mean in means.items():
            total = total - p[name] * mean
        return total + (1 - profile.curvature(p, good)) * depth

    return needed


def _typical_taste(structure: Structure, d: Values, good: Good) -> Callable[[Values], Value]:
    """The taste at which the typical consumer's quantity is the best one."""
    needed, users, base = _needed_taste(structure, d, good), d[good.name] > 0, structure.goods[0]
    if structure.has_outside:
        outside = d[budgets.LOG_OUTSIDE][users].mean()
        return lambda p: (structure.profile.outside_curvature(p) - 1) * outside + needed(p)
    popularity = math.log(users.sum() / (d[base.name] > 0).sum())
    needed_by_base = _needed_taste(structure, d, base)

    def taste(p: Values) -> Value:
        level = p[taste_name(base)] if structure.has_taste_equation(base) else 0.0
        return level + structure.scale(p) * popularity + needed(p) - needed_by_base(p)

    return taste


def parameters(structure: Structure, d: Values) -> list[Block]:
    blocks, unit = shape_parameters(structure, d), _gain(structure, d)

    def gain(size: float) -> Callable[[Values], Value]:
        return lambda p: size * shared(p, d, _gain, partial(unit, p))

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
        location = 0.0 if structure.is_base(good) else _typical_taste(structure, d, good)
        blocks.append(Coefficients(taste_name(good), location=location, prior_scale=gain(2.5)))
    return blocks + [
        Coefficients(ownership_name(good), prior_scale=gain(2.5), nested=True)
        for good in structure.goods
        if good.ownership is not None
    ]
