"""A model as a notebook shows it: its form, equations and priors."""

import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.results.summary import facts_of, title_of
from bayeshurdle.results.tables import Table


def overview(model: BoundModel) -> str:
    """HTML, in which the user's names and formulas stay text."""
    formulas = pd.Series({own.name: own.formula for own in model.family.equations()}, name="terms")
    tables = [Table(formulas.rename_axis("equation").to_frame(), title_of(model), facts_of(model))]
    # Default priors are scaled by the data, and a PyMC model's own terms have none of ours.
    if model.stored_rows is not None and not model.predictors.supplied:
        tables.append(Table(model.prior.table(), notes=model.family.advice.notes()))
    return "".join(table.to_html() for table in tables)
