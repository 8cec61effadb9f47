"""Expected compensating variation, as a measure for the shared microsimulation."""

import numpy as np

from bayeshurdle.analysis.microsimulation.households import Households
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.errors import warn
from bayeshurdle.families.mdcev import budgets
from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.goods import NOISE, Structure, key
from bayeshurdle.families.mdcev.many_goods import even_points
from bayeshurdle.families.mdcev.welfare import beyond_extra_cost, finite_moments
from bayeshurdle.maths.arrays import Array, Value

_AT_ONCE = 2**13


class Compensation:
    """Each household's expected compensating variation, over the same shocks for every draw."""

    def __init__(self, study: Study, structure: Structure, simulations: int) -> None:
        self._structure, self._positions = structure, study.sample.positions
        #: For each run of households, the least of its `finite_moments`.
        self._orders = [np.inf]
        rows, dimensions = len(study.sample), 1 + len(structure.goods) + 3 * structure.is_pair
        repeats = max(round(simulations / rows), 1)
        # Neighbouring Sobol points are far apart, so a household's own points cover its range,
        # and ordering households by budget spreads the points evenly over that too.
        points = even_points(rows * repeats, dimensions).reshape(rows, repeats, dimensions)
        rank = np.argsort(np.argsort(study.sample.columns[budgets.BUDGET], kind="stable"))
        self._points = points[rank].transpose(2, 0, 1)

    def warn_of_tails(self) -> None:
        """Warn if the households measured so far may have no finite mean compensation."""
        if (order := min(self._orders)) < 0:
            warn(
                "no_compensation",
                "With negative curvatures utility is bounded, so no sum of money makes up to its "
                "keenest users for losing a good, or for a fall in the taste for it. The mean "
                "compensating variation is infinite at those parameters. Raise the good's price "
                "instead, which can always be compensated.",
            )
        elif order <= 2:
            warn(
                "heavy_tailed_welfare",
                "Taking a good away, or lowering the taste for one of negative curvature, costs "
                "its keenest users so much that the mean compensating variation is infinite if "
                "`scale` reaches the largest remaining curvature, and is simulated poorly from "
                "half of that. Raise the good's price instead.",
            )

    def _extra_cost(self, before: Households, after: Households) -> Value:
        total = before.d[budgets.BUDGET] - after.d[budgets.BUDGET]
        for good in self._structure.goods:
            access = key(budgets.LOG_AVAILABLE, good)
            stays = np.isfinite(before.d[access] + after.d[access])
            for entry, base in ((budgets.PRICE, "mean"), (budgets.COST, "p_positive")):
                name = key(entry, good)
                if (rise := stays * (after.d[name] - before.d[name])).any():
                    total = total + rise * before.predict(base, good.name)
        return total

    def __call__(self, before: Households, after: Households) -> Array:
        structure = self._structure
        points = self._points[:, np.searchsorted(self._positions, before.sample.positions)]
        rows, repeats = points.shape[1:]
        shape = len(before.p["scale"]), rows
        old, new = (
            Consumers.of(structure, x.p, x.d, shape, (before.p, before.d)) for x in (before, after)
        )
        noise = np.broadcast_to(before.p[NOISE] if structure.is_smooth else 0.0, shape).ravel()
        rest = np.zeros(len(old))
        for start in range(0, len(old) * repeats, _AT_ONCE):
            cells, repeat = np.divmod(
                np.arange(start, min(start + _AT_ONCE, len(old) * repeats)), repeats
            )
            drawn = beyond_extra_cost(
                old.take(cells), new.take(cells), points[:, cells % rows, repeat], noise[cells]
            )
            rest[cells[0] : cells[-1] + 1] += np.bincount(cells - cells[0], drawn) / repeats
        moments = finite_moments(old, new, structure.has_outside)
        self._orders.append(moments.min())
        return self._extra_cost(before, after) + np.where(moments > 1, rest, np.inf).reshape(shape)
