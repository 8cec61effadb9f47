"""Synthetic households like those of the Norwegian expenditure survey, and outcomes for them."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from bayeshurdle.core.bound import BoundModel, DataSummary
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.records import built
from bayeshurdle.core.terms import terms_of
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.errors import SpecError, require_count, suggestion

#: The sample of both papers.
HOUSEHOLDS = 3511
#: Halvorsen and Nesbakken's Table 1: wood, oil, the share of households, and mean floor space.
#: The last number, the median budget in 1,000 kroner, is ours, set to give its electricity use.
_PORTFOLIOS = np.array(
    [[0, 0, 0.155, 90, 150], [0, 1, 0.041, 113, 180],
     [1, 0, 0.565, 137, 270], [1, 1, 0.239, 137, 240]]
)  # fmt: skip
#: The published shares of owners, as probit intercepts.
OWNERSHIP = {
    "ownership[wood,Intercept]": float(ndtri(0.804)),
    "ownership[oil,Intercept]": float(ndtri(0.280)),
}
#: Neither paper reports prices. These medians, in øre a kWh, give its shares of corners.
_PRICES = {"electricity": (43.0, 0.12), "wood": (65.0, 0.35), "oil": (50.0, 0.25)}


def households(rows: int, rng: np.random.Generator) -> pd.DataFrame:
    """Equipment, floor space, budgets and prices."""
    require_count("rows", rows)
    wood, oil, _, area, budget = rng.choice(_PORTFOLIOS, rows, p=_PORTFOLIOS[:, 2]).T
    columns = {
        "has_wood": wood.astype(int),
        "has_oil": oil.astype(int),
        "area": np.round(area * rng.lognormal(-0.045, 0.3, rows)),
        "budget": np.round(budget * rng.lognormal(0.0, 0.4, rows), 1),
    }
    for good, (median, spread) in _PRICES.items():
        columns[f"{good}_price"] = np.round(median * rng.lognormal(0.0, spread, rows), 1)
    return pd.DataFrame(columns)


def price_parameters(rows: Mapping[str, Sequence[float]]) -> dict[str, float]:
    """From a table with a row for each good: α, γ for each of those goods, β and σ."""
    params: dict[str, float] = {}
    for good, values in rows.items():
        names = [f"alpha[{good},Intercept]", *(f"gamma[{good},{other}]" for other in rows)]
        params |= zip([*names, f"beta[{good}]", f"sigma[{good}]"], values, strict=True)
    return params


def coefficients(equation: str, good: str, values: Mapping[str, float]) -> dict[str, float]:
    return {f"{equation}[{good},{term}]": value for term, value in values.items()}


def with_outcomes(
    table: pd.DataFrame,
    kind: Callable[..., Front[BoundModel]],
    spec: Mapping[str, Any],
    truth: Mapping[str, float],
    changes: Mapping[str, float] | None,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """The table with outcomes from the model's own simulator, marked as synthetic."""
    for name in set(changes or {}) - set(truth):
        raise SpecError(f"The generator has no parameter {name!r}. {suggestion(name, truth)}")
    params = {**truth, **(changes or {})}
    equations = record_of(built(kind, spec, DataSummary({}, {}, 0, ()))).family.equations()
    model_matrices = {
        equation.name: ModelMatrix.learn(terms_of(equation)[0].regressors, table)[0]
        for equation in equations
    }
    model = record_of(built(kind, spec, DataSummary(model_matrices, {}, len(table), ())))
    sample = model.read(table)
    p = model.values(list(params), np.array([list(params.values())], dtype=float), sample)
    with np.errstate(all="ignore"):
        drawn = model.family.simulate(p, sample.columns, (1, len(table)), rng)
    table = table.assign(**{name: values[0] for name, values in drawn.items()})
    is_positive = all(value > 0 for name, value in params.items() if name.startswith("sigma"))
    if not (is_positive and np.isfinite(table.to_numpy(float)).all()):
        raise SpecError(
            "`params` must be finite, with positive sigmas and correlations that can hold together."
        )
    table.attrs["synthetic"] = True
    return table
