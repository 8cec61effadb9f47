"""ArviZ's own functions, of whichever generation is installed, on our results."""

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

import bayeshurdle as bh
from bayeshurdle import compat
from bayeshurdle.core.fronts import record_of
from bayeshurdle.results.idata import parameter_groups
from tests.small_models import FAMILIES, households, posterior, sampled, tobit

az = compat.arviz()
IS_OLD = az.__version__.startswith("0.")


def their_loo(idata):
    found = az.loo(idata, pointwise=True)
    return (found.loo_i if IS_OLD else found.elpd_i).values


@pytest.mark.parametrize(
    "name", ["tobit", *(pytest.param(family, marks=pytest.mark.slow) for family in FAMILIES)]
)
def test_their_loo_and_psense_are_ours(name):
    result = posterior(name)
    assert their_loo(result.idata).sum() == pytest.approx(result.loo().elpd, abs=0.2)
    ours = result.prior_sensitivity()
    for part in ("prior", "likelihood"):
        found = (
            az.psens(result.idata, component=part)
            if IS_OLD
            else az.psense(result.idata, group=part)
        )
        for variable, (positions, _) in parameter_groups(record_of(result).names).items():
            theirs = np.ravel(found[variable])
            np.testing.assert_allclose(theirs, ours[part].iloc[positions], rtol=0.05, atol=0.002)


def their_loo_pit(idata, name):
    return az.loo_pit(idata, y=name) if IS_OLD else az.loo_pit(idata)[name].values


def test_loo_pit_takes_one_of_several_goods():
    result = posterior("MDCEV")
    idata = result.posterior_predictive(draws=None, seed=0, good="power")
    ranks = stats.norm.cdf(result.residuals("power", draws=400)["power"])
    assert np.abs(their_loo_pit(idata, "power") - ranks).mean() < 0.04
    assert list(result.posterior_predictive(5, good="gas")["observed_data"].data_vars) == ["gas"]


def test_the_log_prior_is_the_chosen_density():
    result = sampled(tobit(households(), priors={"sigma": "gamma(3, 2)"}))
    sigma = result.idata["posterior"]["sigma"].values
    on_log_scale = stats.gamma.logpdf(sigma, 3, scale=0.5) + np.log(sigma)
    assert np.ptp(result.idata["log_prior"]["sigma"].values - on_log_scale) < 1e-9


def test_with_weights_their_loo_is_unweighted_and_a_warning_says_so():
    data = households().assign(weight=lambda d: 1 + 2.0 * (d.gas > 0))
    result = sampled(tobit(data, weights="weight"))
    with pytest.warns(bh.BayesHurdleWarning, match="ArviZ knows nothing of survey weights"):
        idata = result.idata
    theirs, ours = their_loo(idata), result.loo()
    assert abs(theirs.sum() - ours.elpd) > 2 * ours.p
    # What is left is that ours leaves a household out together with its weight.
    assert theirs @ data.weight / data.weight.mean() == pytest.approx(ours.elpd, abs=ours.p / 2)


def test_loo_pit_of_a_true_model_is_uniform_and_the_predictive_plots_draw():
    matplotlib.use("agg")
    data = households().assign(gas=lambda d: np.exp(d.x + d.z))
    idata = sampled(bh.Hurdle("gas ~ x", data)).posterior_predictive(draws=None, seed=0)
    assert idata["posterior_predictive"]["gas"].shape == (2, 400, len(data))
    values = their_loo_pit(idata, "gas")
    assert stats.kstest(values, "uniform").pvalue > 0.01
    if IS_OLD:
        az.plot_ppc(idata, num_pp_samples=5)
        az.plot_loo_pit(idata, y="gas", n_unif=5)
    else:
        az.plot_ppc_dist(idata, num_samples=5, backend="matplotlib")
        az.plot_loo_pit(idata, backend="matplotlib")
    figures = [plt.figure(number) for number in plt.get_fignums()[-2:]]
    assert [any(axes.has_data() for axes in figure.axes) for figure in figures] == [True, True]
    plt.close("all")
