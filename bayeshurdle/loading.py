"""Opens a saved fit."""

import os
from typing import Any

from bayeshurdle.core.fronts import record_of
from bayeshurdle.mixture import Pool, Stack
from bayeshurdle.result import Result
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.mixture import Pooled
from bayeshurdle.spec import build_model
from bayeshurdle.storage.loading import read_fit


def load(path: str | os.PathLike[str]) -> Result | Any:  # So that typed callers need no cast.
    """Open the fit that `result.save` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : str or path
        The NetCDF file.

    Returns
    -------
    Result, Stack or Pool
        Whichever was saved. One saved with `data=False` can summarise itself, and predict and
        simulate for new data.

    Examples
    --------
    >>> result.save("fit.nc")
    >>> bh.load("fit.nc").summary()
    """
    found = read_fit(path, lambda spec, data: record_of(build_model(spec, data)))
    if isinstance(found, Fit):
        return Result(found)
    return Pool(found) if isinstance(found, Pooled) else Stack(found)
