"""A result's methods for curves, and for the population's distribution."""

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bayeshurdle.analysis.microsimulation.changes import Changes
from bayeshurdle.analysis.microsimulation.study import Study
from bayeshurdle.analysis.population import curve, distribution
from bayeshurdle.analysis.population.records import RECORDS
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.errors import require_choice
from bayeshurdle.results.fit import Fit

_OPTIONS = ("data", "where", "by", "good", "level", "draws", "summary", "progress")


class Populated(Front[Fit]):
    """A fit that describes the population which its households stand for."""

    def curve(
        self, variable: str, grid: Sequence[Hashable] | None = None, **options: Any
    ) -> pd.DataFrame:
        """The weighted mean of a prediction, with every household at each value of a column.

        Parameters
        ----------
        variable : str
            A number, dummy or factor that the model uses. Other columns stay as they are.
        grid : list, optional
            At most 1,000 values. By default all that occur or, for a number with more than 21,
            that many from its 1st to its 99th percentile.
        **options
            Those of `average`, such as `what`, `by`, `where`, `good` and `summary`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` for each good, group and value.

        Examples
        --------
        >>> fit.curve("price", [1.0, 1.5, 2.0], what="p_positive")
        """
        return curve.curve(Study(record_of(self), **options), variable, grid)

    def quantiles(
        self,
        q: float | Sequence[float],
        of: str = "outcome",
        *,
        changes: Changes | None = None,
        records: int = RECORDS,
        **options: Any,
    ) -> pd.DataFrame:
        """Quantiles of the whole population's distribution, zeros included.

        Parameters
        ----------
        q : float or list of float
            Each between 0 and 1.
        of : {"outcome", "usual"}
            One record as the survey takes it, or a household's mean over many records. That
            integrates over group effects, and is the desired amount under a purchase hurdle.
        changes : dict, optional
            A scenario's changes, after which the distribution is taken.
        records : int, default 50000
            About how many records to simulate under each draw. Each household has at least two.
        **options
            `data`, `where`, `by`, `good`, `level`, `draws`, `summary` and `progress`, as in
            `average`. `where` and `by` read the data before any changes.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper` for each good, group and `q`.

        Examples
        --------
        >>> fit.quantiles([0.5, 0.9], draws=50)
        """
        return distribution.quantiles(_study(self, options), q, of, changes, records)

    def share(
        self,
        condition: str,
        of: str = "outcome",
        *,
        changes: Changes | None = None,
        records: int = RECORDS,
        **options: Any,
    ) -> pd.DataFrame:
        """The share of the population that meets a condition on its outcomes.

        Parameters
        ----------
        condition : str
            Such as "gas > 0.1 * income". Outcomes are the model's, and other columns the data's.
        of : {"outcome", "usual"}
            What an outcome's name stands for, as in `quantiles`.
        changes : dict, optional
            A scenario's changes. The condition reads the changed columns.
        records : int, default 50000
            About how many records to simulate under each draw. Each household has at least two.
        **options
            As in `quantiles`.

        Returns
        -------
        DataFrame
            `estimate`, `lower` and `upper`, in one row named "share" for each group.

        Examples
        --------
        >>> fit.share("spend > 0.1 * income", changes={"price": {"scale": 1.1}}, draws=50)
        """
        return distribution.share(_study(self, options), condition, of, changes, records)


def _study(result: Populated, options: dict[str, Any]) -> Study:
    for name in options:
        require_choice("An option", name, _OPTIONS)
    return Study(record_of(result), **options)
