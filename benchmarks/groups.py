"""Group effects on RAND and on synthetic panels. Building the model is part of each fit's time."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.python import bambi_peer
from benchmarks.peers.r import r_peer

_TERMS = ["logc", "idp", "age", "female", "disea"]
_FORMULA = f"{' + '.join(_TERMS)} + (1 | person)"
_SLOPES = [f"amount[{term}]" for term in _TERMS]
_INDEPENDENT = "Gamma hurdle with person effects, ML, RAND panel"
_CORRELATED = "Gamma hurdle with correlated person effects, ML, RAND panel"
_TWO_PART = "Two-part model with correlated person effects, ML, RAND panel"
_ONE_SITE = "Two-part model with person effects, NUTS, one RAND site"
_QUAIDS = "Two-good QUAIDS with groups and a design, ML, 350 rows"
_GLMMTMB = f"""
library(glmmTMB)
seconds <- system.time(fit <- glmmTMB(meddol ~ {_FORMULA}, d, ziGamma("log"),
                                      ziformula = ~ {_FORMULA}))[["elapsed"]]; ess <- 0
table <- summary(fit)$coefficients$cond[-1, 1:2]
"""


def _panel(query: str | None = None, copies: int = 1) -> pd.DataFrame:
    """Each further copy of the panel has people of its own."""
    data = survey("rand_hie.csv.gz")
    data = data.assign(person=data["person"].factorize()[0]).query(query or "person >= 0")
    parts = [data.assign(person=data["person"] * copies + copy) for copy in range(copies)]
    return pd.concat(parts, ignore_index=True)


def _fit(
    method: str, query: str | None = None, copies: int = 1, **options: Any
) -> Callable[[], Finding]:
    data = _panel(query, copies)

    def work() -> Finding:
        model = bh.Hurdle(f"meddol ~ {_FORMULA}", data, selection=_FORMULA, **options)
        return finding(model.fit_ml() if method == "ml" else model.sample(seed=1, progress=False))

    return work


def _elasticity() -> Callable[[], str]:
    model = bh.Hurdle(f"meddol ~ {_FORMULA}", _panel(), selection=_FORMULA, correlated_groups=True)
    fit = model.fit_ml()

    def work() -> str:
        row = fit.elasticity("disea", draws=100, progress=False).loc["aggregate"]
        return f"aggregate {row['estimate']:.4f} ({row['lower']:.4f} to {row['upper']:.4f})"

    return work


def _synthetic(groups: int, rows: int) -> pd.DataFrame:
    """`level` is normal with an effect for each group `g`. All or none of a group `buys`."""
    rng, g = np.random.default_rng(0), np.repeat(np.arange(groups), rows)
    x, noise = rng.standard_normal((2, len(g)))
    level = 1 + 0.5 * x + 0.5 * rng.standard_normal(groups)[g] + 0.8 * noise
    return pd.DataFrame({"g": g, "x": x, "level": level, "buys": (rng.random(groups) < 0.6)[g]})


def _dummies() -> Callable[[], Finding]:
    data, rng = _synthetic(600, 6), np.random.default_rng(1)
    data["k"] = rng.permutation(len(data)) % 300
    data["y"] = np.exp(data["level"] + 0.3 * rng.standard_normal(300)[data["k"]])
    data["y"] *= rng.random(len(data)) < 0.8
    return lambda: finding(bh.Hurdle("y ~ x + C(k) + (1 | g)", data, selection="x").fit_ml())


def _constant_buying() -> Callable[[], Finding]:
    data = _synthetic(70, 6).assign(y=lambda d: np.exp(d["level"]) * d["buys"])
    return lambda: finding(bh.Hurdle("y ~ x", data, selection="x + (1 | g)").fit_ml())


def _quaids(demographics: str) -> Callable[[], Finding]:
    data, rng = _synthetic(70, 5), np.random.default_rng(1)
    logs = 0.3 * rng.standard_normal((3, len(data)))
    data["budget"], data["p1"], data["p2"] = np.exp(logs)
    data["w"], data["stratum"] = rng.uniform(1, 3, 70)[data["g"]], data["g"] % 5
    for good, own in (("1", logs[1]), ("2", logs[2])):
        share = 0.25 + 0.01 * data["x"] + 0.03 * own - 0.04 * logs[0] + 0.02 * logs[0] ** 2
        share += 0.03 * (rng.standard_normal(70)[data["g"]] + rng.standard_normal(len(data)))
        data[f"y{good}"] = share * data["budget"] * (rng.random(len(data)) < 0.85)
    goods = [{"name": f"y{i}", "price": f"p{i}", "corner": "1"} for i in (1, 2)]
    options: dict[str, Any] = {"budget": "budget", "quadratic": True, "errors": "share"}
    options |= {"demographics": demographics, "design": bh.Survey("w", strata="stratum", psu="g")}
    return lambda: finding(bh.DemandSystem(goods, data, **options).fit_ml())


def _yardstick(
    prepare: Callable[..., Callable[[], Finding]], *arguments: Any
) -> Callable[[], Finding]:
    """A smaller fit to compare times with. Its estimates need not agree."""
    work = prepare(*arguments)
    return lambda: replace(work(), estimates={})


_one_site = partial(_fit, "nuts", "site == 1", link="logit")
_gamma = partial(_fit, "ml", dist="gamma", link="logit")
_glmmtmb = partial(r_peer, "glmmTMB", _GLMMTMB, _panel, _SLOPES, "Laplace's approximation")
_bambi = partial(
    bambi_peer, "hurdle_lognormal", "meddol", _FORMULA, _TERMS, partial(_panel, "site == 1")
)
JOBS = [
    Job(_INDEPENDENT, _gamma),
    Job(_CORRELATED, partial(_gamma, correlated_groups=True), target_gain=3),
    Job(_TWO_PART, partial(_fit, "ml", correlated_groups=True), target_gain=3),
    Job("Its elasticity, 100 draws, RAND panel", _elasticity, target_gain=10),
    Job("300 dummies and 600 groups, ML, 3,600 rows", _dummies, target_gain=8),
    Job("A probit whose groups always or never buy, ML", _constant_buying, target_gain=10),
    Job(_QUAIDS, partial(_quaids, "x + (1 | g)")),
    Job("Without groups", partial(_yardstick, _quaids, "x"), rival_of=_QUAIDS, target_ratio=1 / 25),
    Job(f"{_INDEPENDENT} ten times over", partial(_gamma, copies=10)),
    Job(_ONE_SITE, _one_site),
    Job(f"{_ONE_SITE} ten times over", partial(_one_site, 10)),
    Job(
        "Two-part model with correlated person effects, NUTS, RAND panel",
        partial(_fit, "nuts", correlated_groups=True),
        target_megabytes=2000,
    ),
    *(
        Job(
            "Once",
            partial(_yardstick, fit),
            rival_of=f"{name} ten times over",
            target_ratio=1 / most,
        )
        for name, fit, most in [(_INDEPENDENT, _gamma, 11), (_ONE_SITE, _one_site, 13)]
    ),
    Job("glmmTMB", _glmmtmb, rival_of=_INDEPENDENT, target_ratio=5),
    Job(
        "glmmTMB, independent effects",
        partial(r_peer, "glmmTMB", _GLMMTMB, _panel, [], "Laplace's approximation"),
        rival_of=_CORRELATED,
        target_ratio=1,
    ),
    Job("Bambi", _bambi, rival_of=_ONE_SITE, target_ratio=5),
]
