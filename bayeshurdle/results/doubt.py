"""A table made from a fit that did not converge says so."""

import pandas as pd

from bayeshurdle.errors import warn
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit


def with_doubt(table: pd.DataFrame, fit: Fit) -> pd.DataFrame:
    """The same table. If the fit did not converge, this warns and marks the table's `attrs`."""
    if not fit.converged:
        doubt = Diagnostic(
            "unconverged_fit",
            "This table comes from a fit that did not converge, so its numbers may mean nothing. "
            "The fit's own warnings say why.",
        )
        warn(doubt)
        table.attrs |= {"converged": False, "warnings": [*table.attrs.get("warnings", ()), doubt]}
    return table
