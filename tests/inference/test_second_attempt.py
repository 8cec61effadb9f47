"""When `sample()` runs its chains again, and when it leaves that to the user."""

import numpy as np
import pytest

from bayeshurdle.inference import posterior
from tests.small_models import households, tobit


@pytest.mark.parametrize(
    ("divergences", "options", "targets"),
    [
        (0, {}, [0.8]),
        (1, {}, [0.8, 0.92]),
        (40, {}, [0.8, 0.99]),
        (40, {"target_accept": 0.85}, [0.85]),
        (40, {"draws": 100}, [0.8]),
    ],
)
def test_divergences_in_a_default_run_bring_a_more_careful_one(
    monkeypatch, divergences, options, targets
):
    run_chains, used = posterior.run_chains, []

    def diverging_at_first(density, peaks, settings, tuning, rng, bends):
        run, latent = run_chains(density, peaks, settings, tuning, rng, bends=bends)
        diverging = np.zeros(run.u.shape[:2], bool)
        diverging[0, : 0 if used else divergences] = True
        used.append(tuning["target_accept"])
        return run._replace(statistics=run.statistics | {"diverging": diverging}), latent

    monkeypatch.setattr(posterior, "run_chains", diverging_at_first)
    result = tobit(households()).sample(seed=1, progress=False, **options)
    assert used == targets
    assert result.converged == (not divergences or len(targets) == 2)
