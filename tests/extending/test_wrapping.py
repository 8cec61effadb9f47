"""One family can wrap another by its row totals and a scope for its names."""

import numpy as np
import pytest

import bayeshurdle as bh
from bayeshurdle.core.family import Family, Piece
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.options import Options
from bayeshurdle.core.scope import Scope, row_totals
from bayeshurdle.maths import ops
from tests.small_models import FAMILIES, households, small_model

SCOPES = Scope("a:"), Scope("b:")


class EvenMixture(Family):
    outcomes = property(lambda self: self.inner.outcomes)
    predictions = simulate = None

    def __init__(self, inner):
        self.inner = inner

    def columns(self):
        return self.inner.columns()

    def derive(self, sample):
        return self.inner.derive(SCOPES[0].sample(sample))

    def equations(self):
        return [scope.equation(own) for scope in SCOPES for own in self.inner.equations()]

    def parameters(self, sample):
        return [s.block(own) for s in SCOPES for own in self.inner.parameters(s.sample(sample))]

    def pieces(self, d):
        def mixed(piece):
            one, other = (scope.function(piece.loglik) for scope in SCOPES)
            return lambda p, d: ops.logaddexp(one(p, d), other(p, d)) - np.log(2)

        return [Piece(piece.rows, mixed(piece)) for piece in row_totals(self.inner.pieces(d))]


@pytest.mark.parametrize("family", FAMILIES)
def test_a_mixture_of_a_family_mixes_its_whole_rows(family):
    inner, rng = small_model(family), np.random.default_rng(0)
    mixture = bh.Model(EvenMixture(record_of(inner).family), {}, households(), Options())
    u = 0.2 * rng.standard_normal((2, len(record_of(inner).layout)))
    sets = [
        dict(zip(inner.parameter_names, v, strict=True)) for v in record_of(inner).layout.natural(u)
    ]
    both = {s.name(n): own[n] for s, own in zip(SCOPES, sets, strict=True) for n in own}
    right = np.logaddexp(*map(inner.loglik, sets)) - np.log(2)
    np.testing.assert_allclose(mixture.loglik(both), right, atol=1e-8)
    # The default priors are the inner family's too.
    np.testing.assert_allclose(
        record_of(mixture).layout.natural(u.ravel()), list(both.values()), atol=1e-10
    )
