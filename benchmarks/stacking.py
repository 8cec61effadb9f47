"""A stack of three models, which should cost at most 1.2 times the dearest. Synthetic data."""

from collections.abc import Callable
from functools import partial

import bayeshurdle as bh
from benchmarks.job import Job

_TERMS = "np.log(price) + np.log(income) + area + persons"
_MODELS = {
    "Tobit": {"corner": True, "dist": "normal"},
    "Cragg": {"selection": _TERMS, "dist": "normal"},
    "two-part": {"selection": _TERMS},
}
_NAME = "Elasticity of three stacked models, 100,000 households by 1,000 draws"


def _prepare(names: list[str]) -> Callable[[], str]:
    survey = bh.household_demand.synthetic()
    population = bh.household_demand.synthetic(100_000, seed=1)
    fits = [
        bh.Hurdle(f"kwh ~ {_TERMS}", survey, weights="weight", **_MODELS[name]).fit_ml(draws=1000)
        for name in names
    ]
    asked = fits[0] if len(fits) == 1 else bh.stack(fits, [1 / len(fits)] * len(fits))

    def work() -> str:
        table = asked.elasticity("price", data=population, progress=False)
        return "aggregate {estimate:.4g} ({lower:.4g} to {upper:.4g})".format(
            **table.loc["aggregate"]
        )

    return work


JOBS = [
    Job(_NAME, partial(_prepare, list(_MODELS))),
    Job(
        "Cragg alone, the dearest",
        partial(_prepare, ["Cragg"]),
        rival_of=_NAME,
        target_ratio=1 / 1.2,
    ),
]
