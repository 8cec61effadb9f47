"""What a model's parts are called in PyMC, and the record by which its draws are recognised."""

import json
import zlib

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.groups import Grouping
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.idata import legal_name

#: For each draw, `check_weights` times each equation's index, and then times each parameter that
#: was given a value for each household.
CHECK = "index_check"
#: Follows a parameter's name where the user's model has another variable of that name.
USED = "_used"


def equation_names(model: BoundModel) -> list[str]:
    return [name for name in model.layout.bases if name in model.predictors]


def stem(name: str) -> str:
    """`alpha[gas]` as the start of a variable's name, `alpha_gas`."""
    return legal_name(name.replace("[", "_").replace("]", "").replace(",", "_"))


def effects_name(grouping: Grouping) -> str:
    return f"{stem(grouping.name)}_effects"


def finite(regressors: Array) -> Array:
    """Zero where an equation does not apply, since a NaN there would spoil every gradient."""
    return np.nan_to_num(regressors, nan=0.0, posinf=0.0, neginf=0.0)


def outcome_values(model: BoundModel) -> Array:
    """Shaped (household,), or (household, good) if there are several goods."""
    values = np.column_stack([model.rows.columns[name] for name in model.outcomes])
    values = np.nan_to_num(values.astype(float))  # A good that is not available may be left blank.
    return values if len(model.outcomes) > 1 else values[:, 0]


def check_weights(model: BoundModel) -> Array:
    """A number for each household, drawn at random from a digest of the likelihood and its data.

    So an index times these changes with any term that is added, with any regressor that is
    replaced, and with the model. It costs far less to record than the likelihood itself.
    """
    spec = {key: value for key, value in model.spec.items() if key not in ("priors", "fixed")}
    digest = zlib.crc32(json.dumps(spec, sort_keys=True, default=str).encode())
    for column in model.schema.columns:
        values = np.nan_to_num(model.rows.columns[column.name].astype(float))
        digest = zlib.crc32(values.tobytes(), digest)
    digest = zlib.crc32(model.rows.raw_weights.astype(float).tobytes(), digest)
    # NumPy promises the stream of this generator in every release.
    return np.random.RandomState(digest).standard_normal(model.nobs) / np.sqrt(model.nobs)
