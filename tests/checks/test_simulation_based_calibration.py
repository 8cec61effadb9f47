"""Simulation-based calibration (Talts and others) of one small model of each family.

Parameters come from the default prior and outcomes from the simulator. If the simulator, the
likelihood, the prior and NUTS all agree, a true value's rank among the draws is uniform.
"""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle.analysis.simulate import prior_draws, replicate
from bayeshurdle.core.fronts import record_of
from tests.small_models import FAMILIES, households, small_model, two_part
from tests.support import on_rows

RUNS, ROWS, KEPT, BINS = 200, 100, 99, 10


def simulated_survey(model, rng):
    """True parameters, and the model on outcomes drawn at them, with the priors it had before.

    Surveys that the model would refuse are drawn again. Choosing on outcomes alone leaves every
    posterior as it is, so ranks stay uniform.
    """
    sample = record_of(model).rows
    while True:
        truth = prior_draws(record_of(model), 1, rng)
        drawn = {name: values[0] for name, values in replicate(truth, sample, rng).items()}
        columns = {**sample.columns, **drawn}
        if any(rows.any() for rows in record_of(model).family.excluded(columns).values()):
            continue
        try:
            survey = replace(sample, frame=sample.frame.assign(**drawn), columns=columns)
            survey = record_of(model).derived(survey)
            record_of(model).family.check(survey)
        except bh.DataError:
            continue
        return truth.matrix[0], on_rows(model, survey)


def ranks(model, rng, sampled_model=lambda model: model):
    """Of each true parameter, and of the log-likelihood there, which also sees ignored data."""
    truth, model = simulated_survey(model, rng)
    options = {"draws": 250, "chains": 4, "cores": 1, "progress": False}
    result = sampled_model(model).sample(seed=int(rng.integers(2**32)), **options)
    points = np.vstack([truth, result.draws.to_numpy()[::10][:KEPT]])
    loglik = (
        record_of(model).likelihood.terms(record_of(model).layout.standardised(points)).sum(axis=1)
    )
    values = np.column_stack([points, loglik])
    return (values[1:] < values[0]).sum(axis=0)


def uniformity(found, names):
    counts = [np.bincount(column * BINS // (KEPT + 1), minlength=BINS) for column in found.T]
    covered = np.mean((found >= 5) & (found <= KEPT - 5), axis=0)
    return pd.DataFrame(
        {"p": stats.chisquare(counts, axis=1).pvalue, "in 90% interval": covered},
        [*names, "log-likelihood"],
    )


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_ranks_are_uniform(family):
    model, rng = small_model(family, households(ROWS)), np.random.default_rng(0)
    table = uniformity(np.array([ranks(model, rng) for _ in range(RUNS)]), model.parameter_names)
    print(f"{family}, {RUNS} runs\n{table.round(3)}")
    assert table["p"].min() > 0.01 / len(table)


@pytest.mark.slow
def test_ranks_are_uniform_with_correlated_group_effects():
    formulas = "gas ~ x + (1 | region)", "z + (1 | region)"
    model = two_part(households(ROWS), *formulas, correlated_groups=True)
    rng = np.random.default_rng(0)
    table = uniformity(np.array([ranks(model, rng) for _ in range(RUNS)]), model.parameter_names)
    print(table.round(3))
    assert table["p"].min() > 0.01 / len(table)


@pytest.mark.slow
def test_the_study_sees_a_posterior_that_is_too_narrow():
    def with_every_household_twice(model):
        return on_rows(model, record_of(model).rows.take(np.tile(np.arange(ROWS), 2)))

    model, rng = small_model("HouseholdDemand", households(ROWS)), np.random.default_rng(0)
    found = np.array([ranks(model, rng, with_every_household_twice) for _ in range(RUNS // 2)])
    table = uniformity(found, model.parameter_names)
    print(table.round(3))
    assert table["p"].min() < 0.01 / len(table)
