"""What a fit must keep in order to predict, although it describes very few people."""

import ast
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.data.evaluation import Evaluator
from bayeshurdle.data.expression import Expression
from bayeshurdle.data.functions import SPLINES
from bayeshurdle.data.levels import level_codes
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.errors import listed
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.storage.disclosure import FEWEST_PEOPLE, Disclosure

_MERGE = "To avoid that, merge rare levels or drop the term."
#: By the code of its warning.
_KEPT = {
    "keeps_spline_bounds": "the smallest and largest value behind {}, each from one household. To "
    "avoid that, state lower_bound and upper_bound in the term.",
    "keeps_knots": "the knots of {}, which are the values of single households or lie between "
    "two. To avoid that, state knots in the term.",
    "keeps_rare_term": f"the name and coefficients of {{}}, which fewer than {FEWEST_PEOPLE} "
    f"households have. {_MERGE}",
    "keeps_term_of_few_buyers": f"the coefficients of {{}}, which fewer than {FEWEST_PEOPLE} "
    f"buyers have, so that their amounts can be worked out. {_MERGE}",
}


def _splines(
    model_matrix: ModelMatrix, frame: pd.DataFrame, rule: Disclosure
) -> Iterator[tuple[str, str]]:
    """The code and the name of each spline that took its bounds or knots from very few people."""
    for name, expression in model_matrix.regressors.terms.factors.items():
        call = expression.tree
        if not (isinstance(call, ast.Call) and ast.unparse(call.func) in SPLINES):
            continue
        options = expression.options(call)
        if None in [options.get("lower_bound"), options.get("upper_bound")]:
            yield "keeps_spline_bounds", name
        if options.get("knots") is None:
            argument = Expression(call.args[0], expression.aliases)
            x = np.asarray(Evaluator(argument, frame, model_matrix.transforms).factor())
            knots = np.unique(model_matrix.transforms[expression.written(call)]["knots"])[1:-1]
            # A quantile is one household's value, or lies between those of two.
            if any(rule.count(x == knot) < FEWEST_PEOPLE for knot in knots):
                yield "keeps_knots", name


def _fits_one_exactly(matrix: Array, rule: Disclosure) -> bool:
    """Whether a mix of columns is zero for all but one person, as in a lone cell of a product."""
    known = np.asarray(np.isfinite(matrix).all(axis=1))
    if not (matrix := matrix[known]).size:
        return False
    matrix = matrix / np.maximum(np.abs(matrix).max(axis=0), np.finfo(float).tiny)
    left, sizes, _ = np.linalg.svd(matrix, full_matrices=False)
    basis, whole = left[:, sizes > 1e-10 * sizes[0]], 1 - 1e-6
    return any(
        np.linalg.norm(basis[people == person], 2) ** 2 > whole
        for people in rule.take(known).people.values()
        # Leverages sum to the rank, so few people can reach one.
        for person in np.flatnonzero(np.bincount(people, (basis**2).sum(axis=1)) > whole)
    )


def _rare_terms(
    model_matrix: ModelMatrix, frame: pd.DataFrame, matrix: Array, rule: Disclosure
) -> list[str]:
    """The levels and terms that set very few of these people apart from the rest."""
    found = []
    factors = (
        level_codes(model_matrix.factors(frame), model_matrix.levels) if model_matrix.levels else {}
    )
    for name, codes in factors.items():
        counts = zip(
            model_matrix.levels[name],
            rule.counts(codes, len(model_matrix.levels[name])),
            strict=True,
        )
        found += [f"{name} = {level}" for level, count in counts if 0 < count < FEWEST_PEOPLE]
    for name, column in zip(model_matrix.columns, matrix.T, strict=True):
        is_level = name.endswith("]") and name.partition("[")[0] in model_matrix.levels
        if (":" in name or not is_level) and rule.singles_out(column):
            found.append(name)
    mix = f"a mix of terms in {model_matrix.regressors.formula.strip()}"
    return found or [mix] * _fits_one_exactly(matrix, rule)


def revealing_terms(model: BoundModel, rule: Disclosure) -> list[Diagnostic]:
    """A warning for each kind of term that the rule would withhold if predictions could."""
    sample, found = model.rows, {code: list[str]() for code in _KEPT}
    for name, model_matrix in model.schema.model_matrices.items():
        matrix, where = sample.matrices[name], model_matrix.regressors.where
        used = np.ones(len(sample), bool) if where is None else sample.columns[where] == 1
        frame = sample.frame[model_matrix.regressors.terms.variables]
        for code, term in _splines(model_matrix, frame[used], rule.take(used)):
            found[code].append(term)
        if not model_matrix.names:  # An offset has no coefficient to give anything away.
            continue
        rare = _rare_terms(model_matrix, frame[used], matrix[used], rule.take(used))
        found["keeps_rare_term"] += rare
        own = [good for good in model.outcomes if name.endswith(f"[{good}]")]
        for good in own or model.outcomes:
            if (buyers := used & model.family.buys(good, sample.columns)).any():
                terms = _rare_terms(model_matrix, frame[buyers], matrix[buyers], rule.take(buyers))
                found["keeps_term_of_few_buyers"] += [term for term in terms if term not in rare]
    return list(model.family.advice.disclosures()) + [
        Diagnostic(code, "The saved fit keeps ", _KEPT[code].format(listed(dict.fromkeys(terms))))
        for code, terms in found.items()
        if terms
    ]
