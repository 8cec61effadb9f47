"""Demand systems on two real surveys: three fuels in the US, and five foods in Mexico."""

from collections.abc import Callable

import numpy as np

import bayeshurdle as bh
from benchmarks.job import Job, record, survey

_WELFARE = "Three-fuel tax with welfare"


def three_fuels() -> bh.Model:
    goods = [
        {"name": "electricity", "price": "electricity_price"},
        {"name": "gas", "price": "gas_price", "owns": "has_gas",
         "corner": "electricity_price + gas_price"},
        {"name": "oil", "price": "oil_price", "owns": "has_oil", "corner": "1"},
    ]  # fmt: skip
    data = survey("recs2001.csv").query("electricity > 0 and kwh > 0")
    return bh.DemandSystem(goods, data, budget="income", correlated=True)


def five_foods() -> bh.Model:
    """The sixth food is the residual good."""
    data = survey("enigh2022_food.csv.gz")
    data["food"] = np.exp(data["lnw"])
    for i in range(1, 7):
        data[f"y{i}"], data[f"p{i}"] = data[f"s{i}"] * data["food"], np.exp(data[f"lnp{i}"])
    goods = [{"name": f"y{i}", "price": f"p{i}", "corner": "lnw + size"} for i in range(1, 6)]
    return bh.DemandSystem(
        goods, data, budget="food", demographics="age + size + sex + educ", correlated=True,
        errors="share", residual_price="p6", symmetric=True, homogeneous=True,
    )  # fmt: skip


def _verdict(result: bh.Result) -> str:
    words = f"{len(result.params)} parameters, log-likelihood {result.loglik:.3f}"
    if result.method == "nuts":
        table = result.summary().to_frame()
        words += (
            f", least ESS {table['ess_bulk'].min():,.0f}, greatest R-hat {table['r_hat'].max():.3f}"
            f", {record(result).sampler_stats['diverging'].sum()} divergences"
        )
    return f"{words}, {len(result.warnings)} warnings"


def _job(name: str, build: Callable[[], bh.Model], nuts: bool, **targets: float) -> Job:
    def prepare() -> Callable[[], str]:
        model = build()
        return lambda: _verdict(model.sample(seed=1, progress=False) if nuts else model.fit_ml())

    return Job(name, prepare, **targets)


def _scenario(welfare: bool) -> Callable[[], Callable[[], str]]:
    def prepare() -> Callable[[], str]:
        result = three_fuels().fit_ml()
        changes = {f"{fuel}_price": {"scale": 1.1} for fuel in ("electricity", "gas", "oil")}

        def work() -> str:
            table = result.scenario(changes, tax=list(changes), welfare=welfare, progress=False)
            row = (
                ("all goods", "equivalent_variation") if welfare else ("electricity", "mean_burden")
            )
            return f"{' '.join(row)} {table.loc[row, 'estimate']:.1f}"

        return work

    return prepare


JOBS = [
    _job("Three-fuel demand system, ML", three_fuels, nuts=False),
    _job("Three-fuel demand system, NUTS", three_fuels, nuts=True, target_seconds=90),
    _job("Five-food demand system, ML", five_foods, nuts=False),
    _job("Five-food demand system, NUTS", five_foods, nuts=True, target_gain=2),
    Job(_WELFARE, _scenario(welfare=True)),
    Job("The scenario alone", _scenario(welfare=False), rival_of=_WELFARE, target_ratio=1 / 10),
]
