"""Gamma, count, beta and Tweedie amounts on real surveys, and their peers. Building is timed."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

import bayeshurdle as bh
from benchmarks.hurdle import finding
from benchmarks.job import Finding, Job, survey
from benchmarks.peers.python import bambi_peer
from benchmarks.peers.r import r_peer

_TERMS = ["logc", "idp", "age", "female", "disea"]
_FORMULA = " + ".join(_TERMS)
_NEGBIN = "Negative binomial hurdle, ML, RAND experiment"
_GAMMA = "Gamma hurdle, NUTS, RAND experiment"
_PSCL = f"""
run <- function() pscl::hurdle(mdvis ~ {_FORMULA} + offset(log(time)) | {_FORMULA}, d,
                               dist = "negbin")
fit <- run()
seconds <- system.time(run())[["elapsed"]]; ess <- 0
table <- summary(fit)$coefficients$count[2:6, 1:2]
"""
_rand = partial(survey, "rand_hie.csv.gz")


def _fit(formula: str, dist: str, method: str, **options: Any) -> Callable[[], Finding]:
    build = partial(bh.Hurdle, formula, _rand(), selection=_FORMULA, dist=dist, link="logit")
    return lambda: finding(getattr(build(), method)(**options))


def _shares(rows: int | None = None) -> pd.DataFrame:
    return _resampled(survey("tobacco_belgium.csv"), rows)


def _claims(rows: int | None = None) -> pd.DataFrame:
    data = survey("autoclaim.csv")
    flags = {"private": data.CAR_USE == "Private", "married": data.MARRIED == "Yes"}
    flags["urban"] = data.AREA == "Urban"
    table = pd.DataFrame(flags, dtype=int).assign(points=data.MVR_PTS, claims=data.CLM_AMT5 / 1000)
    return _resampled(table, rows)


def _resampled(data: pd.DataFrame, rows: int | None) -> pd.DataFrame:
    return (
        data if rows is None else data.sample(rows, replace=True, random_state=0, ignore_index=True)
    )


def _against_glmmtmb(
    name: str, data: Callable[..., pd.DataFrame], formula: str, family: str, **options: Any
) -> list[Job]:
    """Our fit to the survey and to 100,000 rows drawn from it, and glmmTMB's to the survey."""

    def ours(rows: int | None) -> Callable[[], Finding]:
        table = data(rows)
        return lambda: finding(bh.Hurdle(formula, table, **options).fit_ml())

    script = f"""
    run <- function() glmmTMB::glmmTMB({formula}, d, {family})
    fit <- run()
    seconds <- system.time(run())[["elapsed"]]; ess <- 0
    table <- summary(fit)$coefficients$cond[-1, 1:2]
    """
    slopes = [f"amount[{term}]" for term in formula.split(" ~ ")[1].split(" + ")]
    peer = partial(r_peer, "glmmTMB", script, data, slopes)
    return [
        Job(name, partial(ours, None)),
        Job(f"{name}, 100,000 rows", partial(ours, 100_000), target_megabytes=1000),
        Job(f"glmmTMB, {options['dist']}", peer, rival_of=name, target_ratio=5),
    ]


JOBS = [
    *_against_glmmtmb(
        "Beta hurdle, ML, tobacco shares",
        _shares,
        "stobacco ~ lnx + age + nadults",
        "glmmTMB::beta_family(), ziformula = ~ lnx + age + nadults",
        selection="lnx + age + nadults",
        dist="beta",
        link="logit",
    ),
    *_against_glmmtmb(
        "Tweedie, ML, insurance claims",
        _claims,
        "claims ~ private + married + urban + points",
        "glmmTMB::tweedie()",
        corner=True,
        dist="tweedie",
    ),
    Job(_NEGBIN, partial(_fit, f"mdvis ~ {_FORMULA} + offset(np.log(time))", "negbin", "fit_ml")),
    Job(_GAMMA, partial(_fit, f"meddol ~ {_FORMULA}", "gamma", "sample", seed=1, progress=False)),
    Job(
        "pscl::hurdle",
        partial(r_peer, "pscl", _PSCL, _rand, [f"amount[{term}]" for term in _TERMS]),
        rival_of=_NEGBIN,
        target_ratio=5,
    ),
    Job(
        "Bambi",
        partial(bambi_peer, "hurdle_gamma", "meddol", _FORMULA, _TERMS, _rand),
        rival_of=_GAMMA,
        target_ratio=10,
    ),
]
