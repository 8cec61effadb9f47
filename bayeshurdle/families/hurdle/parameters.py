"""A hurdle model's parameters, with starts and default priors set by the buyers' amounts."""

import math
from dataclasses import replace

from bayeshurdle.core.parameters import (
    Anchor,
    Block,
    Coefficients,
    Scalar,
    Values,
    anchored,
    correlations,
)
from bayeshurdle.families.hurdle.links import BOUNDED_LINKS
from bayeshurdle.families.hurdle.structure import AMOUNT, Structure
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value

#: Of a decision's linear predictor. Each gives the probability about the same prior.
_DECISION_SCALES = {"probit": 2.0, "logit": 3.4, "cloglog": 2.4}


def _dispersion(structure: Structure, sigma: Anchor) -> list[Block]:
    """The parameters of the amount's dispersion, for a typical σ of `sigma`."""
    amount, link = structure.amount, structure.scedastic_link

    def typical(p: Values) -> Value:
        value = anchored(sigma, p)
        return value * ops.exp(-p["scedastic"]) if link == "exp" else value

    if amount.dispersion is None:
        return []
    if link in BOUNDED_LINKS:
        bound = Scalar(
            "scedastic_bound", location=lambda p: 2 * ops.log(typical(p)), prior_scale=2.0
        )
        return [Coefficients("scedastic", about_zero=True), bound]
    level = amount.dispersion_block(amount.dispersion, typical)
    return [Coefficients("scedastic", prior_scale=0.5, nested=True), level] if link else [level]


def declared_blocks(structure: Structure, amounts: Array, typical: float) -> list[Block]:
    """For buyers' `amounts` whose geometric mean is `typical`, both on the model's scale."""
    own = structure.amount.defaults(amounts, typical)
    amount = Coefficients(AMOUNT, location=own.location, prior_scale=own.prior_scale)
    before, after = list(own.before), [*_dispersion(structure, own.sigma), *own.after]
    if structure.amount.support.has_mass_at_zero and not structure.corner:
        # Without its zeros, few purchases of one shape can pass for many of another.
        before = [replace(block, scatter=1.5) for block in before]
    if structure.negative_shift:
        shift = Scalar(
            "shift",
            location=math.log(typical),
            prior_scale=2.0,
            lower=-float(amounts.min()),
            ceiling=1e6 * typical,
        )
        before = [shift if block.name == "shift" else block for block in before]
    # With several hurdles, the likelihood can have a mode with any of them explaining most zeros.
    scatter, scale = 0.5 if structure.hurdles > 1 else 0.0, _DECISION_SCALES[structure.link]
    equations = [
        amount if name == AMOUNT else Coefficients(name, prior_scale=scale, scatter=scatter)
        for name in structure.equations
    ]
    rhos = correlations(structure.equations, set(map(frozenset, structure.pairs)), scatter=1.2)
    return [*before, *equations, *after, *rhos]
