"""What users can do with a fit. The work itself is in `analysis`."""

import os
from functools import cached_property
from typing import Any

import pandas as pd

from bayeshurdle import compat
from bayeshurdle.analysis import predict, simulate
from bayeshurdle.analysis.checks.methods import Checked
from bayeshurdle.analysis.groups import Grouped
from bayeshurdle.analysis.microsimulation.methods import Microsimulated
from bayeshurdle.results import idata
from bayeshurdle.results.draws import DRAWS
from bayeshurdle.results.summary import METHOD_NAMES, summarise
from bayeshurdle.results.tables import Table


class Result(Checked, Microsimulated, Grouped):
    """An immutable fit by ML, MAP or NUTS, or at fixed values.

    Intervals hold `level` of at most `draws` parameter draws. `data` is a table of other
    households; without it, the estimation sample is used.
    """

    def __repr__(self) -> str:
        trust = "" if self.converged else ", NOT converged"
        return f"<Result of {self.model!r}: {METHOD_NAMES[self.method]}{trust}>"

    @cached_property
    def idata(self) -> Any:
        """The draws, sampler statistics, outcomes and log-likelihoods, in ArviZ's own container."""
        return compat.container(idata.datasets(self))

    def summary(self, level: float = 0.95) -> Table:
        """The estimates with their intervals, diagnostics and warnings."""
        return summarise(self, level)

    def predict(
        self,
        data: Any = None,
        what: str = "mean",
        good: str | None = None,
        *,
        level: float = 0.95,
        draws: int = DRAWS,
        **options: Any,
    ) -> pd.DataFrame:
        """`estimate`, `lower` and `upper` of `what` for each household, under the data's index.

        `what` is "mean", "p_positive", "mean_positive" or one of the family's own, which may take
        `options`. With several goods and no `good`, the index gains a first level, `good`.
        """
        return predict.predict(self, data, what, good, level, draws, **options)

    def simulate(self, data: Any = None, seed: int | None = None) -> pd.DataFrame:
        """The data with new outcomes, drawn at the estimates or, after NUTS, at one random draw."""
        return simulate.simulate(self, data, seed)

    def save(
        self, path: str | os.PathLike[str], *, data: bool = True, log_likelihood: bool = False
    ) -> None:
        """Write one NetCDF file, which `bayeshurdle.load` and ArviZ can open.

        It holds every column of the households used, unless `data=False` leaves them out.
        `log_likelihood=True` adds the large group that ArviZ's own `loo` needs; ours does not.
        """
        from bayeshurdle.storage import saving  # HDF5 takes a tenth of a second to load.

        saving.save(self, path, data, log_likelihood)
