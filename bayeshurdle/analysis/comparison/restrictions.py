"""Null hypotheses: linear restrictions as users write them, and how one model nests another."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import TypeAlias

import numpy as np
from formulaic.utils.constraints import LinearConstraints

from bayeshurdle.analysis.comparison.fit_measures import row_logliks
from bayeshurdle.core.arrangement import covers
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.data.model_matrix import member
from bayeshurdle.errors import SpecError, listed, suggestion
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, worded
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.pointwise import pointwise_loglik, shared_among_rows

#: Names, blocks, terms or variables that are zero, linear equations, or values by name.
Hypothesis: TypeAlias = str | Sequence[str] | Mapping[str, float]
_NUMBER = r"(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
#: A score fades with the gap in log-likelihood on the way to a boundary, and nowhere else.
_SAME_LOGLIK, _LEAST_SCORE = 1e-6, 1e-3
_MOST_STEPS = 60


def chosen_parameters(
    keys: str | Sequence[str], names: Sequence[str], hints: Iterable[str] = ()
) -> list[str]:
    """The names that `keys` cover: each is a name, or a block such as "rho" or "alpha[gas]"."""
    keys = [keys] if isinstance(keys, str) else keys
    if not (isinstance(keys, Sequence) and keys and all(isinstance(key, str) for key in keys)):
        raise SpecError(
            f"Give the name of a parameter or a block, or a list of them, not {keys!r}."
        )
    chosen = []
    for key in keys:
        if not (covered := [name for name in names if covers(key, name)]):
            hint = suggestion(key, dict.fromkeys([*names, *hints]))
            raise SpecError(f"The model has no parameter {key!r}. {hint}")
        chosen += covered
    return list(dict.fromkeys(chosen))


def coefficients_by_term(model: BoundModel) -> dict[str, list[str]]:
    """The coefficients of each term and variable, as "region" and as "amount[region]".

    A variable has those of every term that reads it, so that its test does not depend on the
    origin or the base level of what it interacts with.
    """
    found: dict[str, list[str]] = {}
    for matrix in model.schema.model_matrices.values():
        reads, block = matrix.regressors.terms.columns, matrix.regressors.block
        for column, name in zip(matrix.columns, matrix.names, strict=False):  # Offsets have none.
            places = {
                at.start(): factor
                for factor in reads
                if (at := re.search(rf"(^|:){re.escape(factor)}($|[:\[])", column))
            }
            factors = [places[start] for start in sorted(places)]
            keys = [":".join(factors), *(variable for own in factors for variable in reads[own])]
            for key in filter(None, dict.fromkeys(keys)):
                found.setdefault(key, []).append(name)
                found.setdefault(member(str(block), key), []).append(name)
    return found


def _equation(text: str, names: Sequence[str]) -> tuple[Array, Array]:
    """Names hold brackets and operators, so formulaic sees stand-ins for them."""
    longest_first = "|".join(map(re.escape, sorted(names, key=len, reverse=True)))
    token = re.compile(
        rf"(?P<name>{longest_first})(?![\w\[])|(?P<number>{_NUMBER})|[-+*/()=\s]"
        r"|(?P<other>\w+(?:\[[^=]*?\]+)?|.)"
    )

    def plain(found: re.Match[str]) -> str:
        if unknown := found["other"]:
            raise SpecError(
                f"{text!r}: the model has no parameter {unknown!r}. {suggestion(unknown, names)}"
            )
        if found["number"]:
            return np.format_float_positional(float(found[0]), trim="-")
        return f" p{list(names).index(found[0])} " if found["name"] else found[0]

    left, _, right = token.sub(plain, text.replace("==", "=")).partition("=")
    try:
        parsed = LinearConstraints.from_spec(
            f"({left}) - ({right})", [f"p{j}" for j in range(len(names))]
        )
    except Exception as error:
        raise SpecError(
            f'{text!r} is not a linear equation in the parameters, such as "a - 2 * b = 1".'
        ) from error
    return parsed.constraint_matrix, parsed.constraint_values


def restrictions(
    hypothesis: Hypothesis, names: Sequence[str], terms: Mapping[str, list[str]] | None = None
) -> tuple[Array, Array]:
    """R and r of the null R θ = r. `terms` are further keys, where no parameter has their name."""
    terms = terms or {}
    if isinstance(hypothesis, Mapping):
        entries = list(hypothesis.items())
    else:
        keys = [hypothesis] if isinstance(hypothesis, str) else hypothesis
        entries = [(key, 0.0) for key in keys] if isinstance(keys, Sequence) else []
    if not entries:
        raise SpecError(
            'State the null as names that are zero, as {"power": 1}, or as equations such as '
            f'"amount[educ] = amount[exper]", not as {hypothesis!r}.'
        )
    parts = []
    for key, value in entries:
        is_name = not isinstance(key, str) or any(covers(key, name) for name in names)
        is_term = not is_name and key in terms
        if not (is_name or is_term) and "=" in key and not isinstance(hypothesis, Mapping):
            parts.append(_equation(key, names))
            continue
        chosen = terms[key] if is_term else chosen_parameters([key], names, terms)
        rows = np.eye(len(names))[[names.index(name) for name in chosen]]
        if isinstance(value, bool) or not isinstance(value, int | float | np.number):
            raise SpecError(f"The null value of {key} must be a number, not {value!r}.")
        parts.append((rows, np.full(len(rows), float(value))))
    matrix, values = (np.concatenate(part).astype(float) for part in zip(*parts, strict=True))
    if not (np.isfinite(matrix).all() and np.isfinite(values).all()):
        raise SpecError("The numbers in the null must be finite.")
    if np.linalg.matrix_rank(matrix) < len(matrix):
        raise SpecError("A restriction is empty, or repeats or contradicts the others. Remove it.")
    return matrix, values


def is_zero_restriction(small: Fit, large: Fit) -> bool:
    """Whether the larger model is the smaller when its further parameters are zero."""
    if not set(small.names) < set(large.names):
        return False
    point = small.params.reindex(large.names, fill_value=0.0).to_numpy()
    if not np.isfinite(large.model.layout.standardised(point)).all():
        return False
    with np.errstate(all="ignore"):
        values = pointwise_loglik(large.model, point, large.model.rows)
    return bool(np.allclose(values, row_logliks(small), rtol=1e-8, atol=1e-8))


def _lost_at_limits(small: BoundModel, large: BoundModel) -> tuple[list[str], list[str]]:
    """What only the larger model has: positive parameters, and equations with a constant."""
    layout, known = large.layout, set(small.layout.blocks)
    lone = [block for name, block in layout.blocks.items() if name not in known]
    # `curvature` in the smaller model ties `curvature[a]` to `curvature[b]`; it removes neither.
    lone = [block for block in lone if not any(block.name.startswith(name) for name in known)]
    bounded = [block.name for block in lone if isinstance(block, Scalar) and block.lower == 0]
    equations = [
        block.name
        for block in lone
        if block.name in layout.bases and layout.bases[block.name].constant.any()
    ]
    return bounded, equations


def _vanishing_blocks(small: Fit, large: Fit) -> set[str] | None:
    """The blocks that lose their effect where the larger model becomes the smaller one's fit.

    That point is searched for by matching every household's log-likelihood. None means that none
    was found. No blocks means that it is a regular point, as a Tobit is within Cragg's model.
    """
    from scipy.optimize import least_squares  # Loaded late, because a fit does without it.

    model, target = large.model, row_logliks(small)
    layout = model.layout
    if (units := model.likelihood.units) is not None:  # Only a whole group has a likelihood.
        if units.max() < len(layout):  # So few could be matched by any model.
            return None
        target = shared_among_rows(np.bincount(units, target), units)

    def gaps(u: Array) -> Array:
        return pointwise_loglik(model, layout.natural(u), model.rows) - target

    def scores(u: Array) -> Array:
        return shared_among_rows(model.likelihood.scores(u).T, units).T

    with np.errstate(all="ignore"):
        try:
            found = least_squares(
                gaps, layout.standardised(large.estimate), scores,
                gtol=1e-15, max_nfev=_MOST_STEPS,
            )  # fmt: skip
        except (ValueError, np.linalg.LinAlgError):  # The likelihood or its scores are not finite.
            return None
    if not np.abs(found.fun).max() < _SAME_LOGLIK:
        return None
    sizes = np.abs(found.jac).max(axis=0)
    return {
        name
        for name, span in layout.spans.items()
        if len(own := sizes[span]) and own.max() < _LEAST_SCORE
    }


def nesting(small: Fit, large: Fit) -> list[str] | None:
    """The blocks that go to a limit where the larger model becomes the smaller.

    There are none if that is a regular point. None means that the models are not seen to nest.
    """
    if is_zero_restriction(small, large):
        return []
    if small.free_count == large.free_count or (lost := _vanishing_blocks(small, large)) is None:
        return None
    return sorted(lost)


def boundary_warnings(small: Fit, large: Fit, allowed_for: Sequence[str] = ()) -> list[Diagnostic]:
    """About every bound that the null lies on, but those of the parameters `allowed_for`."""
    if is_zero_restriction(small, large):
        return []
    bounded, equations = _lost_at_limits(small.model, large.model)
    bounded = [name for name in bounded if name not in allowed_for]
    if equations and (vanishing := _vanishing_blocks(small, large)) is not None:
        equations = [name for name in equations if name in vanishing]
    warnings = []
    if bounded:
        warnings.append(
            Diagnostic(
                "null_on_boundary",
                f"The null lies on a boundary: {listed(bounded)} can only leave it one way, so "
                "the statistic does not have its usual distribution. With one such parameter and "
                "no other restriction, the p-value is about twice too large.",
            )
        )
    if equations:
        warnings.append(
            Diagnostic(
                "null_on_boundary",
                f"The null lies on a boundary: the smaller model drops {listed(equations)}, which "
                "sends an intercept to infinity and leaves any other terms there unidentified. "
                "The p-value can be wrong either way. Compare the models with ",
                worded('ic="loo" or "kfold"', "--ic loo or kfold"),
                ".",
            )
        )
    return warnings
