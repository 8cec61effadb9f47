"""Group effects as PyMC variables: e = L z, with z standard normal and L L' their covariance."""

import pytensor.tensor as pt

from bayeshurdle.bridge import names
from bayeshurdle.bridge.variables import dimension, is_taken, pm
from bayeshurdle.core.groups import Grouping
from bayeshurdle.core.parameters import Values
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import SpecError
from bayeshurdle.maths import triangular
from bayeshurdle.maths.arrays import Value


def add_effects(grouping: Grouping, p: Values, sample: Sample, household: str) -> list[Value]:
    """Add one grouping's effects to the enclosing model, and give each for every household."""
    name, stem = names.effects_name(grouping), names.stem(grouping.name)
    if is_taken(name):
        raise SpecError(f"The group effects need the name {name!r}. Rename your own variable.")
    levels = grouping.levels
    dims = (
        dimension(stem, levels if levels.dtype.kind in "iuf" else list(map(str, levels))),
        dimension(f"{stem}_effect", [effect.label for effect in grouping.effects]),
    )
    z = pm.Normal(f"{name}_std", dims=dims)
    axes = [z[:, j] for j in range(len(grouping.effects))]
    columns = triangular.times(grouping.covariance_root(p), axes)
    effects = pm.Deterministic(name, pt.stack(columns, axis=1), dims=dims)
    codes = pm.Data(f"{stem}_group", sample.columns[grouping.key], dims=household)
    return [effects[:, j][codes] for j in range(len(grouping.effects))]
