"""What a model's parts are called in PyMC, and the record by which its draws are recognised."""

import json
import zlib
from typing import Literal, TypeAlias

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.groups import Grouping
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.idata import legal_name

#: The constant that holds the `fingerprint`. In draws of earlier releases it is a variable of the
#: posterior: `check_weights` times each linear predictor.
CHECK = "index_check"
#: Follows a parameter's name where the user's model has another variable of that name.
USED = "_used"
#: What a user has put into a likelihood: added terms, or parameters that vary by household.
Extension: TypeAlias = Literal["", "terms", "parameters"]


def equation_names(model: BoundModel) -> list[str]:
    return [name for name in model.layout.bases if name in model.predictors]


def stem(name: str) -> str:
    """`alpha[gas]` as the start of a variable's name, `alpha_gas`."""
    return legal_name(name.replace("[", "_").replace("]", "").replace(",", "_"))


def distribution_name(family: str, amount: str) -> str:
    """Such as `HurdleGamma`, which PyMC prints for the outcome."""
    return family + "".join(filter(str.isalnum, amount.title()))


def effects_name(grouping: Grouping) -> str:
    return f"{stem(grouping.name)}_effects"


def column_name(column: str) -> str:
    return f"{stem(column)}_values"


def finite(regressors: Array) -> Array:
    """Zero where an equation does not apply, since a NaN there would spoil every gradient."""
    return np.nan_to_num(regressors, nan=0.0, posinf=0.0, neginf=0.0)


def outcome_values(model: BoundModel) -> Array:
    """Shaped (household,), or (household, good) if there are several goods."""
    values = np.column_stack([model.rows.columns[name] for name in model.outcomes])
    values = np.nan_to_num(values.astype(float))  # A good that is not available may be left blank.
    return values if len(model.outcomes) > 1 else values[:, 0]


def fingerprint(model: BoundModel, extension: Extension = "") -> int:
    """A digest of the likelihood and its data, but for the regressors, which PyMC records."""
    spec = {key: value for key, value in model.spec.items() if key not in ("priors", "fixed")}
    digest = zlib.crc32(json.dumps(spec, sort_keys=True, default=str).encode())
    for column in model.schema.columns:
        values = np.nan_to_num(model.rows.columns[column.name].astype(float))
        digest = zlib.crc32(values.tobytes(), digest)
    digest = zlib.crc32(model.rows.raw_weights.astype(float).tobytes(), digest)
    return zlib.crc32(extension.encode(), digest)


def check_weights(model: BoundModel) -> Array:
    """A number for each household, drawn at random from the fingerprint."""
    # NumPy promises the stream of this generator in every release.
    return np.random.RandomState(fingerprint(model)).standard_normal(model.nobs) / np.sqrt(
        model.nobs
    )
