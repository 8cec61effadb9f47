"""All that a new family, term or amount needs. Provisional: a later release may change it.

`docs/architecture.md` has an example of each.
"""

from bayeshurdle.amounts import AMOUNT, COUNT, REAL, Amount, Defaults, Support, register_amount
from bayeshurdle.core.advice import Advice
from bayeshurdle.core.family import Family, Piece
from bayeshurdle.core.options import Options
from bayeshurdle.core.parameters import Coefficients, Scalar, correlations, fraction, positive
from bayeshurdle.core.scope import Scope, row_totals
from bayeshurdle.core.terms import Source, Term, register_term
from bayeshurdle.data.columns import Column
from bayeshurdle.data.model_matrix import Equation
from bayeshurdle.maths import normal, ops
from bayeshurdle.maths.gamma import log_gamma
from bayeshurdle.messages import Diagnostic

__all__ = [
    "AMOUNT", "COUNT", "REAL", "Advice", "Amount", "Coefficients", "Column", "Defaults",
    "Diagnostic", "Equation", "Family", "Options", "Piece", "Scalar", "Scope", "Source", "Support",
    "Term", "correlations", "fraction", "log_gamma", "normal", "ops", "positive",
    "register_amount", "register_term", "row_totals",
]  # fmt: skip
