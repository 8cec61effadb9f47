"""Terms of a user's own, and the forms of the built-in ones."""

import numpy as np
import pandas as pd
import pytest

import bayeshurdle as bh
from bayeshurdle.core.parameters import positive
from bayeshurdle.core.terms import Term, register_term


@register_term
class Rising(Term):
    """A slope that can only be positive."""

    function = "test_rising"

    def parameters(self, owner, design, x):
        return [positive(f"slope[{self.equation}]", 1 / x.std())]

    def value(self, source, x):
        return source.parameter(f"slope[{self.equation}]") * source.column(self.name, x[:, 0])


@pytest.fixture(scope="module")
def data():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(60), 6)
    d = pd.DataFrame({"g": g, "a": g // 6, "b": g % 6, "z": rng.normal(size=360)})
    d = d.assign(x=rng.lognormal(size=360), o=rng.normal(0, 0.3, 360))
    noise = np.exp(d.o) * rng.normal(0, 0.5, 360) + rng.normal(0, 0.4, 60)[g]
    return d.assign(y=np.exp(0.5 * np.log(d.x) + noise) * (d.z + rng.normal(size=360) > -0.5))


@pytest.fixture(scope="module")
def pair(data):
    """The same model with an ordinary term, and with the new kind."""
    formulas = "y ~ np.log(x)", "y ~ test_rising(np.log(x))"
    return [bh.Hurdle(formula, data, selection="z").fit_ml() for formula in formulas]


def test_a_new_term_has_the_ordinary_terms_maximum(pair):
    plain, own = pair
    assert own.loglik == pytest.approx(plain.loglik, abs=1e-6)
    assert own.params["slope[amount]"] == pytest.approx(plain.params["amount[np.log(x)]"], 1e-4)
    assert own.se["slope[amount]"] == pytest.approx(plain.se["amount[np.log(x)]"], 1e-3)


@pytest.mark.parametrize("call", ["elasticity", "effects"])
def test_a_new_term_has_the_ordinary_terms_responses(pair, call):
    plain, own = (getattr(fit, call)("x").estimate for fit in pair)
    np.testing.assert_allclose(own, plain, rtol=1e-3, atol=1e-8)


def test_a_new_term_is_saved(pair, data, tmp_path):
    pair[1].save(tmp_path / "fit.nc", data=False)
    pd.testing.assert_frame_equal(bh.load(tmp_path / "fit.nc").predict(data), pair[1].predict())


def test_a_new_term_goes_into_pymc(pair):
    graph = pair[1].model.to_pymc(flat=True)
    logp = graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point())
    assert logp == pytest.approx(pair[0].loglik, abs=1e-4)


def test_a_new_term_cannot_be_subtracted_or_crossed(data):
    for formula in ("y ~ z - test_rising(x)", "y ~ z:test_rising(x)"):
        with pytest.raises(bh.SpecError, match="joined by"):
            bh.Hurdle(formula, data, selection="z")


def test_scedastic_takes_an_offset_alone(data):
    """A known scale makes the amount weighted least squares."""
    fit = bh.Hurdle("y ~ np.log(x)", data, selection="z", scedastic="offset(o)").fit_ml()
    d = data[data.y > 0]
    slope, _ = np.polyfit(np.log(d.x), np.log(d.y), 1, w=np.exp(-d.o))
    assert fit.params["amount[np.log(x)]"] == pytest.approx(slope, 1e-4)
    assert np.isfinite(fit.effects().estimate).all()
    graph = fit.model.to_pymc(flat=True)
    logp = graph.compile_logp(mode="FAST_COMPILE")(graph.initial_point())
    assert logp == pytest.approx(fit.loglik, abs=1e-4)


def test_scedastic_takes_a_group_term_alone(data):
    plain = bh.Hurdle("y ~ x", data, selection="z").fit_ml()
    model = bh.Hurdle("y ~ x", data, selection="z", scedastic="(1 | g)")
    at_zero = model.loglik({**plain.params, "group_sd[g,scedastic]": 1e-8}).sum()
    assert at_zero == pytest.approx(plain.loglik, abs=1e-6)
    assert model.fit_ml(draws=20).loglik > plain.loglik - 1e-3


def test_the_order_of_a_groupings_columns_does_not_matter(data):
    one, other = (
        bh.Hurdle(f"y ~ x + (1 | {by})", data, selection="z + (1 | a:b)", correlated_groups=True)
        for by in ("a:b", "b:a")
    )
    assert other.parameter_names == one.parameter_names
    params = dict.fromkeys(one.parameter_names, 0.3)
    np.testing.assert_allclose(other.loglik(params), one.loglik(params))


def test_a_double_bar_gives_independent_effects(data):
    one, other = (bh.Hurdle(f"y ~ z + (z {bar} g)", data, selection="z") for bar in ("|", "||"))
    assert other.parameter_names == one.parameter_names
    with pytest.raises(bh.SpecError, match="independent"):
        bh.Hurdle("y ~ z + (z || g)", data, selection="z", correlated_groups=True)
