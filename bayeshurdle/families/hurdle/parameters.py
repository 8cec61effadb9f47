"""A hurdle model's parameters, with starts and default priors set by the buyers' amounts."""

import math

import numpy as np

from bayeshurdle.core.parameters import (
    Anchor,
    Block,
    Coefficients,
    Scalar,
    Values,
    correlations,
    positive,
)
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS
from bayeshurdle.families.hurdle.structure import AMOUNT, Structure
from bayeshurdle.families.hurdle.transforms import TRANSFORMS
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: Of a decision's index. Each gives the probability about the same prior.
_DECISION_SCALES = {"probit": 2.0, "logit": 3.4, "cloglog": 2.4}


def _scedastic(structure: Structure, deviation: Anchor) -> list[Block]:
    """The parameters of σ, or of `shape` = σ⁻², for a typical σ of `deviation`."""

    def typical(p: Values) -> Value:
        value = deviation(p) if callable(deviation) else deviation
        return value * ops.exp(-p["scedastic"]) if structure.scedastic_link == "exp" else value

    if structure.scedastic_link in BOUNDED_LINKS:
        bound = Scalar(
            "scedastic_bound", location=lambda p: 2 * ops.log(typical(p)), prior_scale=2.0
        )
        return [Coefficients("scedastic", about_zero=True), bound]
    terms = [Coefficients("scedastic", prior_scale=0.5, nested=True)]
    if structure.has_shape:
        level = positive("shape", lambda p: typical(p) ** -2, 2.0)
    else:
        level = positive("sigma", typical)
    return [*terms, level] if structure.scedastic_link else [level]


def _transformed(
    structure: Structure, amounts: Array, typical: float
) -> tuple[list[Block], Block, list[Block]]:
    transform, ratios = structure.transform, amounts / typical
    relative = math.sqrt(np.mean(ratios**2)) if structure.dist == "normal" else np.log(ratios).std()

    def gain(p: Values) -> Value:
        """How far T moves when a typical amount changes by 100%."""
        return typical * ops.exp(transform.log_jacobian(p, typical, math.log(typical)))

    amount = Coefficients(
        AMOUNT,
        location=lambda p: transform.forward(p, typical, math.log(typical)),
        prior_scale=lambda p: 2.5 * max(relative, 1.0) * gain(p),
    )
    own = transform.parameters(typical)
    if structure.negative_shift:
        least = float(amounts.min())
        own[0] = Scalar(
            "shift",
            location=math.log(typical),
            prior_scale=2.0,
            lower=-least,
            ceiling=1e6 * typical,
        )
    return own, amount, _scedastic(structure, lambda p: relative * gain(p))


def _log_linear(
    structure: Structure, amounts: Array, typical: float
) -> tuple[list[Block], Block, list[Block]]:
    """For an index that is the log of a mean or a scale."""
    spread = float(np.log(amounts).std())
    centre = typical if structure.dist == "gengamma" else amounts.mean()
    amount = Coefficients(AMOUNT, location=math.log(centre), prior_scale=2.5 * max(spread, 1.0))
    if structure.dist == "poisson":
        return [], amount, []
    # A gamma's mean exceeds its geometric mean by about 1 / (2 shape) in logs.
    deviations = {"gamma": math.sqrt(2 * abs(math.log(centre / typical))), "negbin": 1.0}
    after = _scedastic(structure, deviations.get(structure.dist) or spread)
    if structure.dist == "gengamma":
        after.append(Scalar("skew", nested=True))
    return [], amount, after


def declared_blocks(structure: Structure, amounts: Array, typical: float) -> list[Block]:
    """For buyers' `amounts` whose geometric mean is `typical`, both on the model's scale."""
    declare = _transformed if structure.dist in TRANSFORMS else _log_linear
    before, amount, after = declare(structure, amounts, typical)
    # With several hurdles, the likelihood can peak with any of them explaining most zeros.
    scatter, scale = 0.5 if structure.hurdles > 1 else 0.0, _DECISION_SCALES[structure.link]
    equations = [
        amount if name == AMOUNT else Coefficients(name, prior_scale=scale, scatter=scatter)
        for name in structure.equations
    ]
    rhos = correlations(structure.equations, set(map(frozenset, structure.pairs)), scatter=1.2)
    return [*before, *equations, *after, *rhos]
