"""Demand systems on real surveys of the US, Mexico and Canada, and a synthetic one of 20 goods."""

import tomllib
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import bayeshurdle as bh
from benchmarks.job import Job, record, survey
from benchmarks.mdcev import MODELS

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


def nine_goods() -> bh.Model:
    """That of `models/easi-canada.toml`, whose derived columns an earlier commit cannot read."""
    spec, data = (
        tomllib.loads((MODELS / "easi-canada.toml").read_text()),
        survey("easi_canada.csv.gz"),
    )
    for name, text in spec.pop("data")["columns"].items():
        data[name] = data.eval(text.removeprefix("np."))
    return bh.from_spec(spec, data)


def twenty_goods() -> bh.Model:
    """Synthetic shares of 600 households, of which a tenth are zeros."""
    rng, count, rows = np.random.default_rng(0), 20, 600
    logs, budget = rng.normal(0, 0.2, (rows, count)), rng.normal(0, 0.4, rows)
    size = rng.integers(1, 6, rows)
    shares = 0.04 + 0.01 * (logs.mean(axis=1, keepdims=True) - logs)
    shares += np.outer(budget, rng.normal(0, 0.003, count)) + rng.normal(0, 0.006, (rows, count))
    spending = np.abs(shares) * 100 * np.exp(budget)[:, None] * (rng.random((rows, count)) > 0.1)
    data = pd.DataFrame({"budget": 100 * np.exp(budget), "size": size})
    for i in range(count):
        data[f"y{i}"], data[f"p{i}"] = spending[:, i], np.exp(logs[:, i])
    goods = [{"name": f"y{i}", "price": f"p{i}", "corner": "size"} for i in range(count)]
    return bh.DemandSystem(
        goods, data, budget="budget", demographics="size", errors="share", symmetric=True
    )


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


def _own_price(result: bh.Result, draws: int) -> str:
    table = bh.demand_system.elasticities(result, residual=True, draws=draws, progress=False)
    good = table.index[0][0]
    own = table.loc[(good, "marshallian", good), "estimate"]
    return f"{len(table)} elasticities, the first {own:.6f}"


def _fitted(build: Callable[[], bh.Model], draws: int = 0) -> Callable[[], str]:
    """Building the model is timed too, since a large one takes time to record."""

    def work() -> str:
        result = build().fit_ml()
        return _verdict(result) + (f", {_own_price(result, draws)}" if draws else "")

    return work


def _elasticities(build: Callable[[], bh.Model], draws: int) -> Callable[[], str]:
    return partial(_own_price, build().fit_ml(), draws)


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
    _job("Five-food demand system, NUTS", five_foods, nuts=True),
    Job(
        "Nine-good demand system, ML and all elasticities from 50 draws",
        partial(_fitted, nine_goods, 50),
        target_gain=4,
    ),
    Job("20-good demand system, ML", partial(_fitted, twenty_goods), target_gain=5),
    Job(
        "20-good demand system, all elasticities from 10 draws",
        partial(_elasticities, twenty_goods, 10),
        target_gain=20,
    ),
    Job(_WELFARE, _scenario(welfare=True)),
    Job("The scenario alone", _scenario(welfare=False), rival_of=_WELFARE, target_ratio=1 / 10),
]
