"""Decides whether a maximum is a proper one, and if not, says which parameters are to blame."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from bayeshurdle.core.density import Objective
from bayeshurdle.core.layout import Layout, array_product
from bayeshurdle.core.parameters import Coefficients, Scalar
from bayeshurdle.core.support import SAMPLE
from bayeshurdle.errors import listed
from bayeshurdle.inference.optimise import FLAT_INFORMATION, Optimum, Point
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

#: A move that costs less log density than this costs nothing.
_NO_LOSS = 1e-4
#: A parameter this close to a bound, as a share of its range, is on it.
_EDGE = 1e-4
#: One with this much information, and no slope to speak of, is not on its way to a bound.
_PEAKED = 100.0


@dataclass(frozen=True, eq=False)
class Identification:
    #: Orthonormal columns that span the directions in u which the data determine.
    directions: Array
    #: The free parameters that have no standard error.
    undetermined: Array
    #: What is wrong with the maximum, apart from any parameters on their bounds.
    problems: list[Diagnostic]
    #: The bound, in words, of each parameter that has run to one.
    bounds: dict[str, str] = field(default_factory=dict)

    def boundary_problems(self, profiled: Collection[str]) -> list[Diagnostic]:
        """A message for each parameter on a bound. The draws follow those that are `profiled`."""
        return [
            Diagnostic(
                "boundary",
                f"{name} is on its boundary: the fit keeps improving as it goes to {bound}. It has "
                "no standard error, and ",
                "the other standard errors take it as known, so they can be far too small. The "
                "draws behind predictions follow its profile instead. "
                if name in profiled
                else "all intervals take it as known, so they can be far too narrow. ",
                "Fit the simpler model that this limit is, or use ",
                SAMPLE,
                ", whose prior keeps it inside.",
            )
            for name, bound in self.bounds.items()
        ]


def _is_free_move(objective: Objective, point: Point, move: Array) -> bool:
    return Point.at(objective, point.u + move).value > point.value - _NO_LOSS


def _boundary_reached(
    layout: Layout, objective: Objective, optimum: Optimum, position: int
) -> str | None:
    """The bound that a parameter has run to, in words, if it has."""
    block, point = layout.owners[position], optimum.point
    if not isinstance(block, Scalar) or not block.is_bounded:
        return None
    known = layout.resolve(array_product(point.u))
    (lower, upper), value = block.bounds(known), known[block.name]
    outward = np.sign(point.u[position]) * np.eye(len(layout))[position]
    width = upper - lower
    at_edge = np.isfinite(width) and min(value - lower, upper - value) < _EDGE * width
    is_peak = optimum.information[position, position] > _PEAKED * (
        1 + abs(point.gradient[position])
    )
    if at_edge or (
        not is_peak
        and all(_is_free_move(objective, point, step * outward) for step in (0.5, 2.0))
        and not _is_free_move(objective, point, -point.u * np.abs(outward))
    ):
        bound = lower if point.u[position] < 0 else upper
        if np.isinf(bound):
            return "infinity" if bound > 0 else "minus infinity"
        return f"{round(float(bound), 4) + 0.0:g}"
    return None


def _blamed(layout: Layout, u: Array, directions: Array) -> Array:
    """The parameters that change, in the data's units, along these directions of u."""
    jacobian = layout.jacobian(u)[layout.free]
    lengths = np.maximum(np.linalg.norm(jacobian, axis=1), 1e-300)
    return np.linalg.norm(jacobian @ directions, axis=1) / lengths > 0.01


def examine(layout: Layout, objective: Objective, optimum: Optimum) -> Identification:
    point, names, size = optimum.point, np.array(layout.free_names), len(layout)
    if not np.isfinite(optimum.information).all():
        problem = Diagnostic(
            "singular_hessian",
            "The Hessian is not finite where the search ended, so there are no standard errors. "
            "Simplify the model.",
        )
        return Identification(np.zeros((size, 0)), np.ones(size, bool), [problem])
    problems, bounds, undetermined = [], {}, np.zeros(size, bool)
    for position, name in enumerate(names):
        if bound := _boundary_reached(layout, objective, optimum, position):
            undetermined[position], bounds[name] = True, bound
    inside = np.eye(size)[:, ~undetermined]
    curvatures, axes = np.linalg.eigh(inside.T @ optimum.information @ inside)
    axes = inside @ axes
    flat = curvatures < max(FLAT_INFORMATION, 1e-12 * curvatures.max(initial=0.0))
    if flat.any():
        blamed = _blamed(layout, point.u, axes[:, flat]) & ~undetermined
        if not blamed.any():  # Beside what else moves them, the flat direction hardly shows.
            loadings = np.linalg.norm(axes[:, flat], axis=1)
            blamed = loadings > 0.3 * loadings.max()
        undetermined |= blamed
        problems.append(_describe_flatness(layout, objective, point, axes[:, flat], blamed))
    remaining = 0.5 * np.sum((axes[:, ~flat].T @ point.gradient) ** 2 / curvatures[~flat])
    if remaining > 1e-5 and not (problems or bounds):
        problems.append(
            Diagnostic(
                "not_converged",
                f"The search did not converge: a further step promises {remaining:.2g} in "
                "log-likelihood. Try more starts, another seed, or a simpler model.",
            )
        )
    return Identification(axes[:, ~flat], undetermined, problems, bounds)


def _describe_flatness(
    layout: Layout, objective: Objective, point: Point, flat: Array, blamed: Array
) -> Diagnostic:
    """Separation is flat on the way out and steep on the way back; a ridge is flat both ways."""
    names = listed(np.array(layout.free_names)[blamed], 8)
    outward = flat @ (flat.T @ point.u)
    owners = [block for block, guilty in zip(layout.owners, blamed, strict=True) if guilty]
    if (
        all(isinstance(block, Coefficients) for block in owners)
        and Point.at(objective, point.u + 0.5 * outward).value > point.value - 100 * _NO_LOSS
        and not _is_free_move(objective, point, -outward)
    ):
        return Diagnostic(
            "separation",
            f"Separation: {names} can grow without limit, because some households' zeros or "
            "purchases are predicted perfectly. They have no standard errors. Drop or merge those "
            "terms, drop that equation, or use ",
            SAMPLE,
            ", whose prior keeps them finite.",
        )
    return Diagnostic(
        "singular_hessian",
        f"The Hessian is singular: the data do not identify {names}, which have no standard "
        "errors. Remove terms, or give the equations different regressors.",
    )
