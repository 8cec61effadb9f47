"""Prints the results on real surveys that docs/replication/mdcev.md reports."""

import argparse
import warnings
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayeshurdle as bh
from benchmarks.job import survey
from benchmarks.mdcev import MODELS

NUTS = {"draws": 500, "seed": 1, "progress": False}


def _profiles(spec: dict[str, Any], data: pd.DataFrame) -> None:
    for profile in ("gamma", "alpha", "common", "log"):
        fit = bh.from_spec({**spec, "profile": profile}, data).fit_ml()
        print(
            f"{profile}: {fit.loglik:,.2f}, converged: {fit.converged}", *fit.warnings, sep="\n  "
        )


def _fit(spec: str, data: pd.DataFrame) -> Any:
    model = bh.from_spec(MODELS / spec, data)
    _profiles(model.spec, data)
    posterior = model.sample(**NUTS)
    print(model.fit_ml().summary(), posterior.summary(), sep="\n")
    return posterior


def _drivers() -> pd.DataFrame:
    return survey("nhts2001.csv").query("miles == 0 or miles * cost_per_mile + 1500 < income")


def driving() -> None:
    data = _drivers()
    model = bh.from_spec(MODELS / "mdcev-nhts.toml", data)
    spec, fit = model.spec, model.fit_ml()
    print(fit.summary())
    neither = spec | {"goods": [{**spec["goods"][0], "ownership": None}], "scedastic": None}
    terms = "rural + persons + np.log(income) + np.log(cost_per_mile)"
    two_part = partial(bh.Hurdle, f"miles ~ {terms}", data, selection=terms, dist="boxcox")
    rivals = {
        "ownership alone": bh.from_spec(spec | {"scedastic": None}, data),
        "scedastic alone": bh.from_spec(neither | {"scedastic": spec["scedastic"]}, data),
        "neither equation": bh.from_spec(neither, data),
        "two-part Box-Cox": two_part(),
        "two-part Box-Cox, scedastic": two_part(scedastic=spec["scedastic"]),
        "Tobit": bh.Hurdle(f"miles ~ {terms}", data, corner=True, dist="normal"),
    }
    fits = {"MDCEV": fit} | {name: rival.fit_ml(draws=10) for name, rival in rivals.items()}
    for name, own in fits.items():
        print(
            f"{name}: {own.loglik:,.1f}, {len(own.params)} parameters, converged: {own.converged}"
        )
    miles = pd.DataFrame({"observed": data["miles"]})
    for name in ("MDCEV", "neither equation"):
        miles[name] = fits[name].simulate(seed=1)["miles"]
    print("Zeros", (miles == 0).mean(), "Means", miles.mean(), sep="\n")
    print(miles[miles > 0].quantile([0.01, 0.1, 0.5, 0.9, 0.99]))
    print(fit.elasticity("cost_per_mile", draws=20, progress=False))
    print(fit.profile("threshold_sd"))
    _profiles(spec, data)


def _print_taxes(name: str, fit: Any, households: pd.DataFrame) -> None:
    options = {"data": households, "draws": 200, "progress": False}
    fuel, car = (
        bh.mdcev.policy(fit, change, simulations=1, **options)
        for change in ({"cost_per_mile": {"add": 0.005}}, {"fixed_cost": {"add": 110}})
    )
    rows = {
        "elasticity": fit.elasticity("cost_per_mile", **options).loc["aggregate"],
        "half a cent, % of miles": 100 * fuel.loc["relative_change"],
        "fuel tax, points of ownership for $100": 1e4 * fuel.loc["ownership_change_per_revenue"],
        "car tax, the same": 1e4 * car.loc["ownership_change_per_revenue"],
    }
    print(f"{name}: {fit.loglik:,.1f}, converged: {fit.converged}", [w.code for w in fit.warnings])
    print(pd.DataFrame(rows).T.round(3), flush=True)


def taxes() -> None:
    data = _drivers()
    households = data.sample(1000, random_state=0)
    usual = bh.from_spec(MODELS / "mdcev-nhts.toml", data).spec
    (good,), signed = usual["goods"], usual | {"profile": "general", "negative_curvature": True}
    regional = signed | {"goods": [good | {"taste": f"{good['taste']} + C(division)"}]}
    for name, spec, options in [
        ("gamma", usual, {}),
        ("gamma, no ownership", usual | {"goods": [good | {"ownership": None}]}, {}),
        ("signed", signed, {}),
        ("signed, clustered", signed, {"cluster": "division"}),
        ("regional", regional, {}),
        ("signed, held at -3", signed | {"fixed": {"curvature[miles]": -3}}, {}),
    ]:
        _print_taxes(name, bh.from_spec(spec, data).fit_ml(draws=200, **options), households)
    terms = "rural + persons + np.log(income) + np.log(cost_per_mile)"
    hurdle = bh.Hurdle(f"miles ~ {terms}", data, selection=terms, dist="gamma")
    clustered = hurdle.fit_ml(cluster="division")
    print(clustered.elasticity("cost_per_mile", data=data.sample(500, random_state=0)).head(1))


def recreation() -> None:
    data = survey("canada_recreation2012.csv")
    posterior = _fit("mdcev-recreation.toml", data)
    ours, goods = posterior.loo(), posterior.model.outcomes
    print(ours)
    for name, options in [
        ("Tobits", {"corner": True, "dist": "normal"}),
        ("two-part log-normals", {"dist": "lognormal"}),
    ]:
        pointwise = 0.0
        for good in goods:
            terms = f"np.log(income) + np.log(p_{good.removeprefix('q_')})"
            selection = None if "corner" in options else terms
            model = bh.Hurdle(f"{good} ~ {terms}", data, selection=selection, **options)
            pointwise = pointwise + model.sample(**NUTS).loo().pointwise["elpd"].to_numpy()
        gap = ours.pointwise["elpd"].to_numpy() - pointwise
        print(f"17 {name}: {np.sum(pointwise):,.1f}; MDCEV leads by {gap.sum():,.1f}", end=" ")
        print(f"(s.e. {gap.std() * np.sqrt(len(gap)):.1f})")
    for label, table in (("observed", data), ("simulated", posterior.simulate(seed=1))):
        days, count = table[goods], (table[goods] > 0).sum(axis=1)
        print(
            f"{label}: {count.mean():.2f} activities, {(count == 0).mean():.1%} with none, "
            f"{days.sum(axis=1).mean():.0f} days, {(days > 365).any(axis=1).mean():.1%} above 365"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    studies = {"driving": driving, "taxes": taxes, "recreation": recreation}
    parser.add_argument("study", choices=studies)
    warnings.simplefilter("ignore", bh.BayesHurdleWarning)
    studies[parser.parse_args().study]()
