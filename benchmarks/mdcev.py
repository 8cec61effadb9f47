"""MDCEV benchmarks. Building the model is part of each timed fit."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, record, survey
from benchmarks.peers import biogeme

MODELS = Path(__file__).parent.parent / "models"
_TIME_USE = "MDCEV, 12 activities, ML, 2,826 days"


def _recreation() -> Callable[[], str]:
    data = survey("canada_recreation2012.csv")

    def work() -> str:
        fit = bh.from_spec(MODELS / "mdcev-recreation.toml", data).fit_ml()
        return f"log-likelihood {fit.loglik:,.2f}, {'' if fit.converged else 'NOT '}converged"

    return work


def _time_use() -> Callable[[], Finding]:
    data = survey("time_use.csv")
    return lambda: finding(bh.from_spec(MODELS / "mdcev-time-use.toml", data).fit_ml())


def _all_goods() -> Callable[[], Finding]:
    data = survey("canada_recreation2012.csv")
    fit = bh.from_spec(MODELS / "mdcev-recreation.toml", data).fit_ml()
    return lambda: Finding(
        f"{fit.predict(draws=100)['estimate'].sum() / len(data):.2f} days a person"
    )


def _two_cars() -> Callable[[], str]:
    data = bh.mdcev.synthetic(4000, cars=2)

    def work() -> str:
        fit = bh.from_spec(MODELS / "mdcev-two-cars.toml", data).fit_ml()
        return f"log-likelihood {fit.loglik:,.2f}, {'' if fit.converged else 'NOT '}converged"

    return work


def _posterior(spec: str = "mdcev-tanner.toml", **options: int) -> Callable[[], Finding]:
    data = bh.mdcev.synthetic(4000, **options)

    def work() -> Finding:
        fit = bh.from_spec(MODELS / spec, data).sample(seed=1, progress=False)
        table, diverging = fit.summary().to_frame(), record(fit).sampler_stats["diverging"].sum()
        note = f"R-hat {table.r_hat.max():.3f}, {diverging} divergences"
        return Finding(note, table.ess_bulk.min())

    return work


def _fuel_tax() -> Callable[[], str]:
    fit = bh.from_spec(MODELS / "mdcev-tanner.toml", bh.mdcev.synthetic(4000)).fit_ml()

    def work() -> str:
        table = bh.mdcev.policy(fit, {"cost": {"scale": 1.01}}, progress=False)
        return f"distance changes by {table.loc['relative_change', 'estimate']:.2%}"

    return work


def _solver(goods: int, households: int, cost: float) -> Callable[[], str]:
    preferences = bh.mdcev.Preferences(np.linspace(-4, -2, goods), curvature=0.3, scale=0.6)

    def work() -> str:
        bundles = preferences.simulate(np.full(households, 50.0), 1.0, cost, seed=0)
        return f"{(bundles.iloc[:, :goods] > 0).sum(axis=1).mean():.2f} goods a household"

    return work


JOBS = [
    Job("MDCEV, 17 goods, ML, 2,000 people", _recreation, target_seconds=5),
    Job(_TIME_USE, _time_use),
    Job("Biogeme", biogeme.time_use, rival_of=_TIME_USE, target_ratio=50),
    Job("MDCEV, predictions of 17 goods, 2,000 people by 100 draws", _all_goods),
    Job("MDCEV with a fixed cost, NUTS, 4,000 households", _posterior, target_seconds=60),
    Job("MDCEV, two cars, ML, 4,000 households", _two_cars, 30, target_megabytes=2000),
    Job(
        "MDCEV, two cars, NUTS, 4,000 households",
        lambda: _posterior("mdcev-two-cars.toml", cars=2),
        target_seconds=600,
        target_megabytes=2000,
    ),
    Job("MDCEV fuel tax with welfare, 4,000 households, 250 draws", _fuel_tax),
    Job("MDCEV solver, 17 goods, 100,000 households", lambda: _solver(17, 100_000, 0.0)),
    Job("MDCEV solver, 12 fixed costs, 1,000 households", lambda: _solver(12, 1000, 0.5)),
]
