"""What keeps large systems quick, against the equations written out household by household."""

from dataclasses import replace

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.amounts import AMOUNTS
from bayeshurdle.analysis.microsimulation import fused
from bayeshurdle.core.fronts import record_of
from bayeshurdle.families.demand_system.skewed import SkewedAmounts
from bayeshurdle.result import Result
from tests.demand.systems import direct_shares, made_up

FORMS = [
    {"symmetric": True},
    {"residual_price": "p_rest", "quadratic": True},
    {"residual_price": "p_rest", "symmetric": True, "homogeneous": True},
    {"symmetric": True, "unpriced": [1]},
]


@pytest.mark.filterwarnings("ignore::bayeshurdle.errors.BayesHurdleWarning")
@pytest.mark.parametrize("least_cells", [0, np.inf], ids=["engine", "numpy"])
@pytest.mark.parametrize("options", FORMS)
def test_each_draw_has_the_elasticities_of_its_own_shares(options, least_cells, monkeypatch):
    monkeypatch.setattr(fused, "LEAST_CELLS", least_cells)
    model, params, data = made_up(4, rows=40, **options)
    fit, goods = record_of(model.at(params)), model.spec["goods"]
    chains = fit.estimate * np.random.default_rng(0).uniform(0.8, 1.2, (1, 3, len(params)))
    result = Result(replace(fit, chains=chains))
    found = bh.demand_system.elasticities(result, what="latent_mean", draws=3, summary=False)
    owned = np.column_stack([data.get(good.get("owns"), np.ones(40)) for good in goods])

    def log_totals(draw, column, step):
        moved = data.assign(**{column: data[column] * np.exp(step)})
        values = dict(zip(fit.names, draw, strict=True))
        shares = [direct_shares(model.spec, values, row) for row in moved.to_dict("records")]
        prices = np.column_stack([moved.get(good.get("price"), np.ones(40)) for good in goods])
        return np.log((owned * shares * moved[["budget"]].to_numpy() / prices).sum(axis=0))

    for number, draw in enumerate(chains[0]):
        for column, label in [("budget", ("budget", "budget")), ("p2", ("marshallian", "y2"))]:
            expected = (log_totals(draw, column, 1e-5) - log_totals(draw, column, -1e-5)) / 2e-5
            own = [found[(good["name"], *label)].iloc[number] for good in goods]
            np.testing.assert_allclose(own, expected, atol=1e-6)


def test_a_good_that_is_not_bought_adds_nothing_however_far_its_share_falls():
    """Gamma goods share one piece, in which such a good's density would overflow."""
    model, params, data = made_up(2, dists=["gamma", "gamma"])
    bound, idle = record_of(model), (data["y1"] == 0).to_numpy()
    layout, likelihood = bound.layout, bound.likelihood
    held = {name: 0.0 for name in params if name.startswith("beta")}
    usual, far = (
        layout.standardised(layout.vector(params | held | {"alpha[y1,Intercept]": alpha}))
        for alpha in (0.05, -50.0)
    )
    np.testing.assert_allclose(likelihood.terms(far)[idle], likelihood.terms(usual)[idle])
    assert np.isfinite(likelihood.scores(far)[idle]).all()


@pytest.mark.parametrize("options", FORMS[:1] + FORMS[2:])
def test_the_prior_centres_each_alpha_on_its_buyers_mean_share(options):
    """Whatever γ is. With one household's prices for all, the typical buyer is that household."""
    model, _, data = made_up(3, demographics="1", errors="share", **options)
    same = data.assign(**data[["budget", "p0", "p1", "p2", "p_rest"]].iloc[0], has1=1.0, has2=1.0)
    goods = [{**good, "owns": None, "ownership": None} for good in model.spec["goods"]]
    goods = [good | {"corner": good.get("corner") and "1"} for good in goods]
    model = bh.from_spec(model.spec | {"goods": goods}, same)
    layout = record_of(model).layout
    is_gamma = np.char.startswith(layout.names, "gamma")
    u = is_gamma * np.random.default_rng(1).normal(size=len(layout))
    params = dict(zip(layout.names, layout.natural(u), strict=True))
    spent = same[["y0", "y1", "y2"]]
    expected = spent[spent > 0].mean() / same["budget"][0]
    np.testing.assert_allclose(direct_shares(model.spec, params, same.iloc[0]), expected)


@pytest.mark.parametrize("dist", [n for n, amount in AMOUNTS.items() if amount.in_systems])
def test_goods_that_share_a_piece_have_the_terms_of_their_own_pieces(dist, monkeypatch):
    model, _, data = made_up(3, outcome="share")

    def terms_and_scores():
        goods = [good | {"dist": dist} for good in model.spec["goods"]]
        bound = record_of(bh.from_spec(model.spec | {"goods": goods}, data))
        u = np.random.default_rng(0).normal(0, 0.05, len(bound.layout))
        return np.column_stack([bound.likelihood.terms(u), bound.likelihood.scores(u)])

    shared, pieces = terms_and_scores(), SkewedAmounts.pieces

    def apart(amounts, d):
        return [piece for g in amounts.goods for piece in pieces(replace(amounts, goods=[g]), d)]

    monkeypatch.setattr(SkewedAmounts, "pieces", apart)
    assert np.isfinite(shared).all()
    np.testing.assert_allclose(shared, terms_and_scores(), rtol=1e-9, atol=1e-10)
