"""What every fit checks about itself against its data."""

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.maths.arrays import Array


def family_warnings(model: BoundModel, estimate: Array) -> list[str]:
    with np.errstate(all="ignore"):
        return model.family.warnings(
            model.values(model.layout.names, estimate[None], model.rows), model.rows
        )
