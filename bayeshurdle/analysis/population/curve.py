"""The average prediction with every household at each value of one column."""

from collections.abc import Hashable, Sequence

import numpy as np
import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import values_of
from bayeshurdle.analysis.microsimulation.effects import factor_levels
from bayeshurdle.analysis.microsimulation.households import Households, Label
from bayeshurdle.analysis.microsimulation.roles import require_variable
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.errors import DataError, SpecError
from bayeshurdle.maths.arrays import Value

_POINTS, _MOST_POINTS = 21, 1000


def _default_grid(study: Study, variable: str) -> list[Hashable]:
    if levels := factor_levels(study, variable):
        return levels
    values = values_of(study.model.stored_rows or study.sample, variable)
    values = values[np.isfinite(values)]
    if not len(values):
        raise DataError(f"{variable!r} has no values to draw a curve over. Give them as `grid`.")
    is_whole = (values == np.round(values)).all()
    if len(grid := np.unique(values)) > _POINTS:
        low, high = np.quantile(values, [0.01, 0.99])
        low, high = (low, high) if low < high else grid[[0, -1]]
        # Tidy labels, rounded inwards so that they stay within the range of any spline.
        digits = 0 if is_whole else 3 - int(np.floor(np.log10(high - low)))
        grid = np.linspace(low, high, _POINTS).round(digits).clip(grid[0], grid[-1])
    return np.unique(grid).tolist()


def curve(study: Study, variable: str, grid: Sequence[Hashable] | None) -> pd.DataFrame:
    require_variable(study.model, variable)
    if variable in study.groups.names:
        raise SpecError(f"The curve sets {variable!r} for everyone. Leave it out of `by`.")
    points = np.array(_default_grid(study, variable) if grid is None else grid, object)
    if points.ndim != 1 or not 0 < len(points) <= _MOST_POINTS:
        raise SpecError(
            f"`grid` must be a list of 1 to {_MOST_POINTS:,} values of {variable!r}, such as "
            "[30, 40, 50] or a factor's levels."
        )
    rows: dict[Label, Value] = {}

    def measure(_: Households, at: Households) -> dict[Label, Value]:
        return {(good,): at.demand(good) for good in study.goods}

    with study.passes(len(points)):
        for point in points:
            means = study.means(measure, study.changed({variable: {"set": point}}))
            rows |= {(good, point): mean for (good,), mean in means.items()}
    table = study.table(rows, [variable])
    table.attrs["what"] = study.target.what
    return table
