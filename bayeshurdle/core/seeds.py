"""The one way from a user's seed to random numbers."""

import numpy as np

from bayeshurdle.errors import require_count


def random_generator(seed: int | None) -> np.random.Generator:
    if seed is not None:
        require_count("seed", seed, least=0, most=np.inf)
    return np.random.default_rng(seed)


def own_generator() -> np.random.Generator:
    """The same numbers in every call, on a stream that no user's seed gives.

    Data made from seed 0 would be correlated with simulations from seed 0.
    """
    return np.random.default_rng(np.random.SeedSequence(0, spawn_key=(2**31,)))
