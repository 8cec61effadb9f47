"""How far a gradient of the triple hurdle is from the cost of its special functions alone."""

import timeit
from collections.abc import Callable
from ctypes import POINTER, c_double
from functools import partial

import numba
import numpy as np

import bayeshurdle as bh
from bayeshurdle.maths import native, simd
from bayeshurdle.maths.native import LANE, WIDTH, Pointer
from benchmarks.job import Finding, Job, record, survey

_REPEATS = 1000


def _least_seconds(work: Callable[[], object]) -> float:
    return min(timeit.repeat(work, number=1, repeat=50))


def _cost(function: Callable[[float], float]) -> float:
    """Of one value, in a vectorised loop that does nothing else."""

    @numba.cfunc(
        numba.void(native.DOUBLES, numba.int64), error_model="numpy", fastmath={"contract"}
    )
    def loop(m: Pointer, count: int) -> None:
        for _ in range(_REPEATS):
            for i in range(count):
                m[LANE + i] = function(m[i])

    block = native.new_block(2)
    block[:WIDTH] = np.linspace(0.1, 3, WIDTH)
    work = partial(loop.ctypes, block.ctypes.data_as(POINTER(c_double)), WIDTH)
    return _least_seconds(work) / (_REPEATS * WIDTH)


def _nodes(rho: float) -> int:
    """As `path_rule` gives for one panel."""
    return int(np.ceil(16 / np.arcsinh(np.pi / 2 / np.arctanh(abs(rho)))))


def _gradient() -> Callable[[], Finding]:
    formula = "shows ~ educ + size | linc + linc2 | age + age2 + smsa"
    data = survey("interview.csv")
    fit = bh.mhurdle(formula, data, h2=True, corr=True).fit_map()
    u, zeros = (
        record(fit.model).layout.standardised(fit.params.to_numpy()),
        int((data["shows"] == 0).sum()),
    )
    rhos = np.eye(3)
    rhos[np.triu_indices(3, 1)] = rhos[np.tril_indices(3, -1)] = fit.params.filter(like="rho")
    precision = np.linalg.inv(rhos)
    given = precision / np.sqrt(np.outer(np.diag(precision), np.diag(precision)))
    # In the order of the pairs, which leave out purchase, amount and selection.
    pairs, partials = rhos[np.triu_indices(3, 1)], given[np.triu_indices(3, 1)]
    strongest = int(np.abs(pairs).argmax())
    path = 2 * _nodes(np.sqrt(1 - 1 / precision[2 - strongest, 2 - strongest]))
    # A zero takes log Φ, a bivariate and a trivariate; a buyer, log Φ, a bivariate and its density.
    bivariates = _nodes(pairs[0]) + _nodes(pairs[strongest]) + sum(map(_nodes, partials))
    counts = {
        simd.decay: zeros * (bivariates + 2 * path) + (len(data) - zeros) * _nodes(partials[1]),
        simd.scaled_tail: zeros * (17 + path) + (len(data) - zeros) * 5,
        simd.exp: zeros * 19 + (len(data) - zeros) * 7,
        simd.log: 3 * len(data),
    }
    floor = sum(count * _cost(function) for function, count in counts.items())

    def work() -> Finding:
        seconds = _least_seconds(partial(record(fit.model).likelihood.posterior, u))
        note = f"{seconds / floor:.2f} times its {sum(counts.values()):,} special functions alone"
        return Finding(note, seconds=seconds)

    return work


JOBS = [Job("H3D, one gradient", _gradient)]
