"""Log-polar coordinates for a block of parameters whose size is less certain than its direction.

Where a hurdle saturates, all its coefficients can grow together, and their posterior is a cone.
With the block's length r along `direction` written as `neck` × sinh t, and the rest scaled by
cosh t, that cone becomes a cylinder. The map is one to one, and its Jacobian is exact.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayeshurdle.maths import native
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.native import Pointer, advance

#: In standard deviations of the length. Nearer zero than this, the map is nearly linear.
_NECK = 2.0
#: The numbers of a packed bend that come before its direction.
HEADER = 5


@dataclass(frozen=True, eq=False)
class Bend:
    """To first order it changes nothing at the mode, so the mode's curvature still holds."""

    span: slice
    direction: Array
    length: float
    neck: float

    @classmethod
    def at(cls, span: slice, mode: Array, root: Array) -> "Bend":
        """For the block `span` of a mode with the covariance `root` times its transpose."""
        length = float(np.linalg.norm(mode[span]))
        direction = mode[span] / length
        return cls(span, direction, length, _NECK * float(np.linalg.norm(direction @ root[span])))

    def packed(self) -> Array:
        """As `bend` and `unbend_gradient` read it."""
        middle = math.asinh(self.length / self.neck)
        header = [self.span.start, len(self.direction), self.length, self.neck, middle]
        return np.concatenate([header, self.direction])

    def apply(self, points: Array) -> Array:
        """Bends `points` in place, along their last axis, and gives the log Jacobian."""
        block, reach = points[..., self.span], math.hypot(self.length, self.neck)
        along = (block @ self.direction)[..., None]
        t = math.asinh(self.length / self.neck) + (along - self.length) / reach
        growth = self.neck * np.cosh(t) / reach
        block[:] = growth * block + (self.neck * np.sinh(t) - growth * along) * self.direction
        return len(self.direction) * np.log(growth[..., 0])


@native.inlined
def _parts(packed: Pointer, point: Pointer) -> tuple[Pointer, Pointer, int, float]:
    reach = math.sqrt(packed[2] ** 2 + packed[3] ** 2)
    return advance(point, int(packed[0])), advance(packed, HEADER), int(packed[1]), reach


@native.compiled
def bend(packed: Pointer, point: Pointer) -> float:
    """`Bend.apply` for one point, in compiled code."""
    block, direction, size, reach = _parts(packed, point)
    along = native.dot(block, direction, size)
    t = packed[4] + (along - packed[2]) / reach
    growth = packed[3] * math.cosh(t) / reach
    shift = packed[3] * math.sinh(t) - growth * along
    for i in range(size):
        block[i] = growth * block[i] + shift * direction[i]
    return size * math.log(growth)


@native.compiled
def unbend_gradient(packed: Pointer, point: Pointer, gradient: Pointer) -> None:
    """Turns the gradient at a bent `point` into that before bending, with the log Jacobian's."""
    block, direction, size, reach = _parts(packed, point)
    slopes, length = advance(gradient, int(packed[0])), native.dot(block, direction, size)
    stretch = math.sqrt(length**2 + packed[3] ** 2)
    across = native.dot(slopes, block, size) - length * native.dot(slopes, direction, size)
    widening = length / (stretch * reach) * (across + size)
    for i in range(size):
        slopes[i] = stretch / reach * slopes[i] + widening * direction[i]
