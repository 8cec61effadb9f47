"""Intervals and tests over repeated stratified cluster samples of one synthetic population."""

from itertools import islice

import numpy as np
import pandas as pd
import pytest
from scipy.linalg import hadamard

import bayeshurdle as bh
from tests.designed import with_replicates

STRATA, UNITS, SIZE, SAMPLES = 20, 100, 40, 400
DESIGN = bh.Survey("w", strata="stratum", psu="unit")
TAX = {"changes": {"price": {"add": 0.2}}, "tax": "price", "progress": False}


def population():
    """Units share their regressors, their tastes and their size, and prices matter to buyers."""
    rng = np.random.default_rng(0)
    unit = np.repeat(np.arange(STRATA * UNITS), rng.integers(SIZE // 2, 2 * SIZE, STRATA * UNITS))
    stratum, count = unit // UNITS, len(unit)
    shared = rng.normal(size=(5, STRATA * UNITS))[:, unit]
    x = 0.05 * (stratum - 10) + 0.5 * shared[0] + 0.8 * rng.normal(size=count)
    log_price = 0.15 * shared[1] + 0.2 * rng.normal(size=count)
    buys = 0.3 + 0.5 * x - log_price + 0.3 * shared[2] + rng.normal(size=count) > 0
    amount = np.exp(1 + 0.4 * x - 0.6 * log_price + 0.15 * shared[3]) * rng.gamma(4, 0.25, count)
    columns = {"y": buys * amount, "x": x, "price": np.exp(log_price)}
    return pd.DataFrame({**columns, "stratum": stratum, "unit": unit})


def drawn(people, starts, rng, counts):
    """`counts` units of each stratum, with replacement, and then ten households in each."""
    span = STRATA * UNITS // len(counts)
    units = np.repeat(np.arange(len(counts)) * span, counts) + rng.integers(span, size=counts.sum())
    sizes = np.diff(starts)[units]
    rows = [starts[j] + rng.choice(n, 10, replace=False) for j, n in zip(units, sizes, strict=True)]
    weights = span / np.repeat(counts, counts) * sizes / 10
    draw = np.arange(len(units))
    # Two terms that mean nothing, one of which a unit's households share.
    noise = {"a": rng.normal(size=len(units)).repeat(10), "b": rng.normal(size=10 * len(units))}
    return people.iloc[np.concatenate(rows)].assign(
        w=weights.repeat(10), unit=draw.repeat(10), **noise
    )


def fitted(data, more="", draws=1000, **options):
    terms = "x + np.log(price)"
    model = bh.Hurdle(f"y ~ {terms}{more}", data, selection=terms, dist="gamma", **options)
    return model.fit_ml(draws=draws)


def figures(fit):
    rows = {
        "coefficient": fit.summary().to_frame().loc["amount[np.log(price)]"],
        "total": fit.total(progress=False).iloc[0],
        "elasticity": fit.elasticity("price", progress=False).loc["aggregate"],
        "revenue": fit.scenario(**TAX).loc["revenue"],
        "incidence": fit.scenario(**TAX, by="quintile(x)").loc[(1, "share_of_tax")],
    }
    return pd.DataFrame(rows).T[["estimate", "lower", "upper"]]


@pytest.fixture(scope="module")
def people():
    return population()


def samples(people, counts=None):
    counts = 2 + np.arange(STRATA) % 3 if counts is None else np.array(counts)
    starts, rng = np.r_[0, np.bincount(people.unit).cumsum()], np.random.default_rng(1)
    return (drawn(people, starts, rng, counts) for _ in range(SAMPLES))


@pytest.mark.slow
def test_intervals_cover_the_populations_values(people):
    truth = figures(fitted(people, draws=1))["estimate"]
    truth["total"] = people.y.sum()
    tables = (figures(fitted(data, draws=300, design=DESIGN)) for data in samples(people))
    coverage = pd.DataFrame([(t.lower < truth) & (truth < t.upper) for t in tables]).mean()
    print(coverage)
    assert coverage.between(0.92, 0.98).all(), coverage


@pytest.mark.slow
def test_means_by_stratum_cover_the_strata_own(people):
    truth, covered = people.groupby("stratum").y.mean().to_numpy(), []
    for data in islice(samples(people), SAMPLES // 2):
        fit = fitted(data, draws=300, design=DESIGN)
        table = fit.average(by="stratum", calibration="additive", progress=False)
        covered.append((table.lower < truth) & (truth < table.upper))
    coverage = np.mean(covered)
    print(coverage)
    assert 0.92 <= coverage <= 0.98


def replicate_factors(method, rng):
    """Shaped (unit, replicate), for pairs of units in strata or for 30 units without strata."""
    signs = hadamard(32)[1:]
    halves = np.kron(signs[:STRATA], [[1], [-1]])
    return {
        "brr": 1 + halves,
        "fay": 1 + 0.5 * halves,
        "jkn": 1 + np.kron(np.eye(STRATA), [[-1, 1], [1, -1]]),
        "bootstrap": 1 + np.kron(rng.choice([-1, 1], (STRATA, 50)), [[1], [-1]]),
        "jk1": (1 - np.eye(30)) * 30 / 29,
        "sdr": 1 + 2**-1.5 * (signs[:30] - np.roll(signs[:30], -1, axis=0)),
    }[method]


@pytest.mark.slow
@pytest.mark.parametrize("method", ["brr", "fay", "jkn", "bootstrap", "jk1", "sdr"])
def test_totals_cover_under_each_replicate_method(people, method):
    more = {"fay": {"rho": 0.5}, "jkn": {"scale": 0.5}}.get(method, {})
    design = bh.Survey("w", replicates="r[0-9]*", method=method, **more)
    rng, totals = np.random.default_rng(2), []
    for data in samples(people, [30] if method in ("jk1", "sdr") else [2] * STRATA):
        data = with_replicates(data.reset_index(drop=True), replicate_factors(method, rng))
        model = bh.Hurdle("y ~ 1", data, selection="1", dist="gamma", design=design)
        fit = model.fit_ml(draws=200, starts=1, progress=False)
        totals.append(fit.total(progress=False).iloc[0])
    totals = pd.DataFrame(totals)
    coverage = ((totals.lower < people.y.sum()) & (people.y.sum() < totals.upper)).mean()
    print(method, coverage)
    assert 0.92 <= coverage <= 0.98


@pytest.mark.slow
def test_with_weights_alone_totals_fall_short(people):
    totals = pd.concat(
        fitted(data, draws=300, weights="w").total(progress=False) for data in samples(people)
    )
    coverage = ((totals.lower < people.y.sum()) & (people.y.sum() < totals.upper)).mean()
    print(coverage)
    assert coverage < 0.8


@pytest.mark.slow
def test_tests_keep_their_size(people):
    pvalues = []
    for data in samples(people):
        small, large = (fitted(data, more, 1, design=DESIGN) for more in ("", " + a + b"))
        wald = bh.wald_test(large, ["amount[a]", "amount[b]"])
        pvalues.append({"wald": wald.pvalue, "lr": bh.lr_test(small, large).pvalue})
    size = (pd.DataFrame(pvalues) < 0.05).mean()
    print(size)
    assert size.between(0.02, 0.08).all(), size
