"""Finds the term of an equation that the others already explain."""

import numpy as np

from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.errors import DataError, listed
from bayeshurdle.maths.arrays import Array

_ROWS_AT_ONCE = 8192
#: A file's decimals may hide a relation between columns up to this share of their spread.
_FILE_ROUNDING = 1e-8
#: What is left of a term must be this share of the terms that explain it, or it has no digits.
_FLOAT_ROUNDING = 1000 * np.finfo(float).eps


def _clearly_independent(matrix: Array, names: list[str], centred: bool) -> bool:
    """Settles the usual case from cross products, without the copies and the time of a QR."""
    origin = matrix[0] * centred
    products, sums = np.zeros((len(names),) * 2), np.zeros(len(names))
    with np.errstate(all="ignore"):
        for start in range(0, len(matrix), _ROWS_AT_ONCE):
            part = matrix[start : start + _ROWS_AT_ONCE] - origin
            products += part.T @ part
            sums += np.ones(len(part)) @ part
        lengths = np.sqrt(np.diag(products))
        scaled = (products - centred * np.outer(sums, sums) / len(matrix)) / np.outer(
            lengths, lengths
        )
    terms = np.array(names) != "Intercept"
    scaled = scaled[terms][:, terms]
    return bool(np.isfinite(scaled).all() and (np.linalg.eigvalsh(scaled) > 1e-9).all())


def refuse_collinear(model_matrix: ModelMatrix, matrix: Array) -> None:
    """Raise, naming the terms, if a column is a linear combination of those before it.

    A calendar year explains all but a billionth of its own cube. So what is left of a term is
    judged against the rounding that it can have, and not against its size.
    """
    names = model_matrix.columns
    centred = "Intercept" in names or not model_matrix.regressors.intercept
    if _clearly_independent(matrix, names, centred):
        return
    variables = model_matrix.regressors.terms.variables
    is_decimal = np.isin(names, variables) & (matrix != np.round(matrix)).any(axis=0)
    sizes = np.linalg.norm(matrix, axis=0)
    if centred:
        others = [i for i, name in enumerate(names) if name != "Intercept"]
        matrix = np.column_stack([np.ones(len(matrix)), matrix[:, others] - matrix[0, others]])
        names = ["the intercept", *(repr(names[i]) for i in others)]
        is_decimal, sizes = np.append(False, is_decimal[others]), np.append(0.0, sizes[others])
    else:
        names = [repr(name) for name in names]
    lengths = np.linalg.norm(matrix, axis=0)
    lengths[lengths == 0] = 1.0
    triangle = np.asarray(np.linalg.qr(matrix / lengths, mode="r"))
    sizes = np.maximum(sizes / lengths, 1.0)
    for column, name in enumerate(names):
        weights = np.abs(np.linalg.solve(triangle[:column, :column], triangle[:column, column]))
        partners = np.flatnonzero(weights > 1e-6)
        left = abs(triangle[column, column]) if column < len(triangle) else 0.0
        rounding = _FLOAT_ROUNDING * (sizes[column] + weights @ sizes[:column])
        # Two columns of decimals, such as a total and its part, were rounded apart.
        from_file = is_decimal[[column, *partners]].sum() > 1
        if left < max(rounding, _FILE_ROUNDING * from_file):
            fault = (
                f"is collinear with {listed(names[i] for i in partners)}"
                if len(partners)
                else "is constant (collinear)"
            )
            raise DataError(
                f"In the {model_matrix.regressors.name} equation, {name} {fault} in the "
                f"{len(matrix):,} "
                "rows used. Remove one of those terms"
                + (", or measure its variable from a nearer zero." if rounding > 1e-10 else ".")
            )
