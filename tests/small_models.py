"""Small synthetic models, one of each family, for tests of what all families share."""

from functools import cache

import numpy as np
import pandas as pd

import bayeshurdle as bh

FAMILIES = ["Hurdle", "DemandSystem", "StockChange", "MDCEV", "HouseholdDemand"]
_GAS = {"name": "gas", "price": "gas_price", "corner": "1"}
SPECS = {
    "Hurdle": {"formula": "gas ~ x", "selection": "z", "corner": True, "dist": "normal"},
    "DemandSystem": {
        "goods": [{"name": "power", "price": "power_price"}, _GAS],
        "budget": "budget",
        "correlated": True,
    },
    "StockChange": {"goods": [{**_GAS, "stock": "x", "uses": "uses_gas"}], "budget": "budget"},
    "MDCEV": {
        "goods": [
            {"name": "gas", "price": "gas_price", "taste": "x"},
            {"name": "power", "price": "power_price"},
        ],
        "budget": "budget",
    },
    "HouseholdDemand": {"formula": "power ~ x", "price": "power_price", "budget": "budget"},
}


def households(rows=300, seed=0):
    """Synthetic. The outcomes follow no model exactly, and `gas` is a double hurdle."""
    rng = np.random.default_rng(seed)
    x, z, first, second = rng.standard_normal((4, rows))
    gas = np.maximum(2 + x + 1.5 * first, 0) * (0.8 + z + second > 0)
    return pd.DataFrame(
        {
            "gas": gas,
            "power": rng.gamma(16, 0.25, rows),
            "uses_gas": (rng.random(rows) < np.where(gas > 0, 0.7, 0.4)).astype(float),
            "x": x,
            "z": z,
            "gas_price": rng.lognormal(0, 0.3, rows),
            "power_price": rng.lognormal(0, 0.3, rows),
            "budget": 40 + rng.gamma(2, 15, rows),
            "weight": rng.integers(1, 4, rows).astype(float),
            "region": rng.integers(30, size=rows),
        },
        index=pd.RangeIndex(1000, 1000 + rows),
    )


def small_model(family, data=None, **changes):
    spec = {"model": family, **SPECS[family], **changes}
    return bh.from_spec(spec, households() if data is None else data)


def with_effects(family, term="(1 | region)"):
    """The keywords that give one equation of a family's small model a group effect."""
    spec = SPECS[family]
    if "formula" in spec:
        return {"formula": f"{spec['formula']} + {term}"}
    first = 1 if family == "DemandSystem" else 0
    key = "taste" if family == "MDCEV" else "corner"
    goods = [dict(good) for good in spec["goods"]]
    goods[first][key] += f" + {term}"
    return {"goods": goods}


def tobit(data, formula="gas ~ x", **options):
    return bh.Hurdle(formula, data, corner=True, dist="normal", **options)


def two_part(data, formula="gas ~ x", selection="x + z", **options):
    return bh.Hurdle(formula, data, selection=selection, **options)


def sampled(model, draws=400, seed=1):
    return model.sample(draws=draws, chains=2, cores=1, seed=seed, progress=False)


@cache
def posterior(name):
    """Of a family's small model, or of "tobit" or "two_part", on `households()`."""
    builders = {"tobit": tobit, "two_part": two_part}
    return sampled(builders[name](households()) if name in builders else small_model(name))
