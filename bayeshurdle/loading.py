"""Opens a saved fit."""

import os

from bayeshurdle.core.fronts import record_of
from bayeshurdle.result import Result
from bayeshurdle.spec import build_model
from bayeshurdle.storage.loading import read_fit


def load(path: str | os.PathLike[str]) -> Result:
    """Open the fit that `result.save` wrote, in this release or any earlier one.

    Parameters
    ----------
    path : str or path
        The NetCDF file.

    Returns
    -------
    Result
        One saved with `data=False` can summarise itself, and predict and simulate for new data.

    Examples
    --------
    >>> bh.load("fit.nc").summary()
    """
    return Result(read_fit(path, lambda spec, data: record_of(build_model(spec, data))))
