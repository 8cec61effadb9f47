"""The hurdle family as an ordinary PyMC distribution. Importing this module loads PyMC."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayeshurdle.bridge.law import Law, sample_of
from bayeshurdle.bridge.variables import pm
from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.parameters import Scalar, correlation_name
from bayeshurdle.errors import DataError, SpecError, counted_rows, listed
from bayeshurdle.families.hurdle import model
from bayeshurdle.families.hurdle.family import HurdleFamily
from bayeshurdle.families.hurdle.structure import (
    AMOUNT,
    PURCHASE,
    SELECTION,
    WITH_SHAPE,
    free_pairs,
)
from bayeshurdle.maths.arrays import Array, Value

__all__ = ["Hurdle"]

#: Keywords that are parameters under some `dist`. All others are PyMC's.
_OF_AMOUNTS = ("shift", "power", "theta", "skew")
#: Keywords that are passed on to `bayeshurdle.Hurdle`.
_OF_FORMS = ("link", "lower", "upper", "negative_shift")


def _correlations(rho: Value, equations: tuple[str, ...]) -> dict[tuple[str, str], Value]:
    if rho is None:
        return {}
    if isinstance(rho, Mapping):
        return {free_pairs([pair], equations)[0]: value for pair, value in rho.items()}
    if len(equations) != 2:
        raise SpecError(
            f"One `rho` needs two equations, and this distribution has {listed(equations)}. With "
            'three, name the pairs, as in rho={("selection", "amount"): 0.5}.'
        )
    return {(equations[0], equations[1]): rho}


def _is_possible(family: HurdleFamily, values: Array) -> Array:
    lower, y = family.lower_limit(), family.limits.rounded_onto(values, {})
    is_inside = (y >= lower if family.structure.hurdles else y > lower) & np.isfinite(y)
    return is_inside & (y <= family.upper_limit({})) & (not family.is_discrete or y == np.floor(y))


def _examples(family: HurdleFamily) -> Array:
    """Two ordinary outcomes, and then those at the limits that can occur."""
    lower, upper = family.lower_limit(), family.upper_limit({})
    step = (upper - lower) / 3 if family.is_capped else 1.0 + lower
    examples = np.array([lower + step, lower + 2 * step, lower, upper])
    return examples[_is_possible(family, examples)]


def _law(
    given: dict[str, Value], rho: Value, corner: bool, dist: str, form: dict[str, Any]
) -> tuple[Law, list[Value]]:
    """The law, and the tensors that it takes."""
    if isinstance(form.get("upper"), str | Variable | np.ndarray):
        raise SpecError(
            "Here `upper` must be one number. For limits that vary between households, use "
            'bh.Hurdle(..., upper="column").pymc_likelihood().'
        )
    given = {name: value for name, value in given.items() if value is not None}
    equations = tuple(name for name in (SELECTION, AMOUNT, PURCHASE) if name in given)
    rhos = _correlations(rho, equations)
    given |= {correlation_name(*pair): value for pair, value in rhos.items()}
    # A model without data checks the arguments and holds the declaration.
    family = model.Hurdle(
        "outcome ~ 1", DataSummary({}, {"geometric_mean": 1.0}, 0, ()), corner=corner, dist=dist,
        selection="1" if SELECTION in given else None, purchase="1" if PURCHASE in given else None,
        correlated=list(rhos), **form,
    ).family  # fmt: skip
    assert isinstance(family, HurdleFamily)
    is_possible, examples = partial(_is_possible, family), _examples(family)
    blocks = family.parameters(sample_of(family, examples))
    if family.structure.negative_shift:  # Its bound came from the examples, which are no data.
        blocks = [Scalar("shift") if block.name == "shift" else block for block in blocks]
    needed, subject = [block.name for block in blocks], f"dist={dist!r} with corner={corner}"
    if missing := [name for name in needed if name not in given]:
        raise SpecError(f"{subject} needs {listed(f'`{name}`' for name in missing)} too.")
    if unused := [name for name in given if name not in needed]:
        raise SpecError(f"{subject} has no `{unused[0]}`. Its parameters are {listed(needed, 12)}.")
    tensors = [pt.as_tensor(given[name]).astype("float64") for name in needed]
    return Law(family, blocks, is_possible, examples), tensors


def _refuse_impossible(name: str, law: Law, observed: Value) -> None:
    if observed is None or isinstance(observed, Variable):
        return
    values: Array = np.ma.filled(np.ma.asarray(np.asanyarray(observed), float), np.nan).ravel()
    if len(bad := np.flatnonzero(~law.is_possible(values))):
        raise DataError(
            f"{name!r} is missing or impossible, such as {values[bad[0]]:g}, in "
            f"{counted_rows(bad)}. Drop those rows. Zeros need a hurdle, such as `selection`, "
            "a count must be whole, and no outcome may lie beyond `lower` or `upper`."
        )


def _custom(
    make: Any, rho: Value, corner: bool, dist: str, given: dict[str, Value], options: dict[str, Any]
) -> Variable:
    given |= {name: options.pop(name) for name in _OF_AMOUNTS if name in options}
    # PyMC's own `shape` is that of the variable. It stays so wherever the amount has none.
    if dist in WITH_SHAPE:
        given["shape"] = options.pop("shape", None)
    form = {name: options.pop(name) for name in _OF_FORMS if name in options}
    law, tensors = _law(given, rho, corner, dist, form)
    _refuse_impossible("observed", law, options.get("observed"))
    return make(
        *tensors, logp=law.logp, random=law.random, support_point=law.support_point,
        class_name="Hurdle", **options,
    )  # fmt: skip


class Hurdle:
    """The outcome of `bayeshurdle.Hurdle` as a PyMC distribution, whose arguments are tensors.

    The desired amount y* has T(y*) = `amount` + `sigma` z2. A household reports y* / Φ(`purchase`)
    if `selection` + z1 > 0, y* > 0 and `purchase` + z3 > 0, and else zero. It has `pm.logp` and
    `pm.draw`. A point mass cannot be sampled by NUTS, so in a model it should be observed.

    Parameters
    ----------
    name : str
        Of the variable.
    amount, sigma : tensor
        The amount's index and its deviation. A gamma amount or a count has no `sigma`.
    selection, purchase : tensor, optional
        The index of each hurdle that the model has.
    corner : bool
        Whether y* can fall to zero, as in a Tobit.
    dist : str
        As for `bayeshurdle.Hurdle`.
    rho : tensor or dict, optional
        The correlation of two equations' errors, or a dict of them by pair, such as
        `{("selection", "amount"): 0.5}`.
    observed : array or tensor, optional
        The outcomes.
    **options
        The further parameters of `dist` (`shift`, `power`, `theta`, `shape`, `skew`); `link`,
        `negative_shift`, and numbers for `lower` and `upper`, as for `bayeshurdle.Hurdle`; and
        PyMC's own keywords, such as `dims`. Under "gamma" and "negbin", `shape` is the parameter,
        so size the variable with `size` or `dims`.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> with pm.Model():
    ...     level, buying = pm.Normal("level"), pm.Normal("buying")
    ...     bh.distributions.Hurdle("y", amount=level, sigma=1.0, selection=buying, observed=y)
    """

    def __new__(
        cls,
        name: str,
        *,
        amount: Value,
        sigma: Value = None,
        selection: Value = None,
        purchase: Value = None,
        corner: bool = False,
        dist: str = "lognormal",
        rho: Value = None,
        observed: Value = None,
        **options: Value,
    ) -> Variable:
        given = {AMOUNT: amount, "sigma": sigma, SELECTION: selection, PURCHASE: purchase}
        make = partial(pm.CustomDist, name)
        return _custom(make, rho, corner, dist, given, {**options, "observed": observed})

    @classmethod
    def dist(
        cls,
        *,
        amount: Value,
        sigma: Value = None,
        selection: Value = None,
        purchase: Value = None,
        corner: bool = False,
        dist: str = "lognormal",
        rho: Value = None,
        **options: Value,
    ) -> Variable:
        """The distribution outside any model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        amount, sigma, selection, purchase, corner, dist, rho, **options
            As for the class.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> pm.draw(bh.distributions.Hurdle.dist(amount=1.0, sigma=0.5, selection=0.0), 10)
        """
        given = {AMOUNT: amount, "sigma": sigma, SELECTION: selection, PURCHASE: purchase}
        return _custom(pm.CustomDist.dist, rho, corner, dist, given, options)
