"""What an MDCEV model predicts for one good: exactly if it is the only one, else by simulation."""

from collections.abc import Callable
from functools import cached_property, partial

import numpy as np

from bayeshurdle.core.parameters import Values, shared
from bayeshurdle.errors import require_count
from bayeshurdle.families.mdcev import budgets, many_goods, two_goods
from bayeshurdle.families.mdcev.consumers import Consumers, cell_shape
from bayeshurdle.families.mdcev.goods import Good, Structure, key
from bayeshurdle.families.mdcev.one_good import OneGood
from bayeshurdle.maths.arrays import Array

SIMULATIONS = 1024
NAMES = ("mean", "p_positive", "mean_positive", "minimum_use", "spending")
#: Of two goods with fixed costs, in the order of their moments.
PAIR_NAMES = ("p_both", "p_neither")
#: Draws after the first have this share of the simulations.
_FEWER = 64


class Simulation:
    """Moments over fixed shocks, so that changes are smooth. `moments` takes cells and a count.

    The first parameter draw gets all the `simulations`. The others get few, and are corrected by
    the error that those few make at the first. What remains is a product of two small errors.
    """

    def __init__(
        self, moments: Callable[[slice, int], Array], shape: tuple[int, int], simulations: int
    ) -> None:
        require_count("simulations", simulations, least=16)
        self._precise = self._rough = moments(slice(shape[1]), simulations)[:, None]
        if shape[0] > 1:
            self._rough = moments(slice(None), max(simulations // _FEWER, 16)).reshape(-1, *shape)

    def chance(self, moment: int) -> Array:
        precise, rough = self._precise[moment], self._rough[moment]
        yes, no = rough * precise * (1 - rough[0]), (1 - rough) * (1 - precise) * rough[0]
        return np.where(yes + no > 0, yes / (yes + no), np.clip(rough + precise - rough[0], 0, 1))

    def ratio(self, mean: int, chance: int) -> Array:
        precise, rough = (own[mean] / own[chance] for own in (self._precise, self._rough))
        return rough * (precise / rough[0])


class OneOfMany:
    """One good among several without fixed costs."""

    def __init__(
        self, structure: Structure, good: Good, p: Values, d: Values, count: int, with_mean: bool
    ) -> None:
        self._given = structure, p, d, count, with_mean
        self._own = structure.goods.index(good)
        self._is_open = d[key(budgets.LOG_AVAILABLE, good)] == 0

    @cached_property
    def _simulation(self) -> Simulation:
        structure, p, d, count, with_mean = self._given
        shape = cell_shape(p, d)
        consumers = shared(p, d, Consumers, partial(Consumers.of, structure, p, d, shape))
        moments = partial(many_goods.moments, consumers, self._own, with_mean)
        return Simulation(moments, shape, count)

    def p_positive(self) -> Array:
        return self._simulation.chance(0)

    def mean_positive(self) -> Array:
        return np.where(self._is_open, self._simulation.ratio(1, 0), np.nan)

    def minimum_use(self) -> Array:
        return np.where(self._is_open, 0.0, np.nan)


class OneOfTwo:
    """One of two goods with fixed costs. Where either is out of reach, nothing is simulated."""

    def __init__(self, structure: Structure, good: Good, p: Values, d: Values, count: int) -> None:
        self._given, self._own = (structure, p, d, count), structure.goods.index(good)
        self._alone = OneGood(structure, p, d, good)
        self._has_both = np.all([d[key(budgets.OPEN, each)] for each in structure.goods], axis=0)

    @cached_property
    def _simulation(self) -> Simulation:
        structure, p, d, count = self._given

        def simulate() -> Simulation:
            shape = cell_shape(p, d)
            consumers, noise = Consumers.of(structure, p, d, shape), two_goods.noise_of(p, shape)
            return Simulation(partial(two_goods.moments, consumers, noise), shape, count)

        return shared(p, d, count, simulate)

    def _or_alone(self, together: Array, alone: Callable[[], Array]) -> Array:
        return together if self._has_both.all() else np.where(self._has_both, together, alone())

    def p_positive(self) -> Array:
        return self._or_alone(self._simulation.chance(self._own), self._alone.p_positive)

    def mean_positive(self) -> Array:
        together = self._simulation.ratio(2 + self._own, self._own)
        return self._or_alone(together, self._alone.mean_positive)

    def minimum_use(self) -> Array:
        return self._alone.minimum_use()

    def p_both(self) -> Array:
        return np.where(self._has_both, self._simulation.chance(4), 0.0)

    def p_neither(self) -> Array:
        return self._simulation.chance(5)


def predict(
    structure: Structure,
    good: Good,
    what: str,
    p: Values,
    d: Values,
    simulations: int = SIMULATIONS,
) -> Array:
    households: OneGood | OneOfTwo | OneOfMany
    if len(structure.goods) == 1:
        households = OneGood(structure, p, d)
    elif structure.has_fixed_cost:
        households = OneOfTwo(structure, good, p, d, simulations)
    else:
        households = OneOfMany(structure, good, p, d, simulations, what != "p_positive")
    if what not in ("mean", "spending"):
        return getattr(households, what)()
    chance, amount = households.p_positive(), households.mean_positive()
    if what == "spending":
        amount = d[key(budgets.COST, good)] + d[key(budgets.PRICE, good)] * amount
    return np.where(chance == 0, 0.0, chance * amount)
