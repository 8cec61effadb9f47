"""A fit holds BLAS to one thread, and gives the user's setting back."""

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import bayeshurdle as bh
from bayeshurdle.inference.maximum import maximise
from tests.small_models import households, two_part


def blas_threads():
    return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}


def test_the_setting_comes_back_after_a_fit_and_after_an_error(monkeypatch):
    model, seen = two_part(households()), []

    def watched(*arguments, **options):
        seen.append(blas_threads())
        return maximise(*arguments, **options)

    monkeypatch.setattr("bayeshurdle.estimator.maximise", watched)
    with threadpool_limits(2, "blas"):
        if (before := blas_threads()) != {2}:
            pytest.skip("This BLAS has no threads to set.")
        model.fit_ml()
        with pytest.raises(bh.SpecError):
            model.fit_ml(starts=0)
        assert (seen, blas_threads()) == ([{1}, {1}], before)
