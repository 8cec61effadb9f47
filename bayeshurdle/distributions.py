"""The hurdle family as an ordinary PyMC distribution. Importing this module loads PyMC."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayeshurdle.bridge.law import Law, sample_of
from bayeshurdle.bridge.variables import pm
from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.parameters import Scalar, Values, correlation_name
from bayeshurdle.errors import DataError, SpecError, listed, named_rows
from bayeshurdle.families.hurdle import model
from bayeshurdle.families.hurdle.family import HurdleFamily
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, SELECTION, free_pairs
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import private

__all__ = ["Hurdle"]

#: `_ALPHA` is the model's `shape`, by the name that it has in `pm.Gamma` and `pm.NegativeBinomial`.
_OUTCOME, _UPPER, _ALPHA = "outcome", "upper", "alpha"
_NO_LIMIT = np.float64(1e300)
#: Keywords that are parameters under some `dist`. All others are PyMC's.
_OF_AMOUNTS = ("shift", "power", "theta", "skew", _ALPHA)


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


def _is_possible(family: HurdleFamily, d: Values) -> Array:
    lower, upper = family.lower_limit(d), family.upper_limit(d)
    y = family.limits.rounded_onto(d[_OUTCOME], d)
    is_inside = (y >= lower if family.structure.hurdles else y > lower) & (y <= upper)
    is_whole = not family.is_discrete or y == np.floor(y)
    return is_inside & np.isfinite(y) & (upper > lower) & is_whole


def _law(given: dict[str, Value], rho: Value, form: dict[str, Any]) -> tuple[Law, list[Value]]:
    """The law, and the tensors that it takes. `form` has the keywords that are not tensors."""
    given = {name: value for name, value in given.items() if value is not None}
    equations = tuple(name for name in (SELECTION, AMOUNT, PURCHASE) if name in given)
    rhos, upper = _correlations(rho, equations), given.pop(_UPPER, None)
    given |= {correlation_name(*pair): value for pair, value in rhos.items()}
    if isinstance(upper, str):
        raise SpecError(f"Here `upper` takes numbers, not the name of a column such as {upper!r}.")
    if upper is not None and not isinstance(upper, Variable) and np.size(upper):
        Limits.of(form["lower"], np.min(np.asarray(upper, float)).item())
    # A model without data checks the arguments and holds the declaration.
    family = model.Hurdle(
        f"{_OUTCOME} ~ 1", DataSummary({}, {"geometric_mean": 1.0}, 0, ()), correlated=list(rhos),
        selection="1" if SELECTION in given else None, purchase="1" if PURCHASE in given else None,
        upper=None if upper is None else _UPPER, **form,
    ).family  # fmt: skip
    assert isinstance(family, HurdleFamily)
    steps = np.array([1.0, 2.0, 3.0, *[0.0] * bool(family.structure.hurdles)])
    examples = {_OUTCOME: form["lower"] + steps * (1 + form["lower"])}
    if upper is not None:
        examples[_UPPER] = np.full(len(steps), examples[_OUTCOME].max())
    blocks = family.parameters(sample_of(family, examples))
    if family.structure.negative_shift:  # Its bound came from the examples, which are no data.
        blocks = [Scalar("shift") if block.name == "shift" else block for block in blocks]
    needed = [_ALPHA if block.name == "shape" else block.name for block in blocks]
    subject = f"dist={form['dist']!r} with corner={form['corner']}"
    if missing := [name for name in needed if name not in given]:
        note = " `alpha` is the model's `shape`, a keyword that PyMC keeps for the variable's size."
        raise SpecError(
            f"{subject} needs {listed(f'`{name}`' for name in missing)} too."
            + note * (_ALPHA in missing)
        )
    if unused := [name for name in given if name not in needed]:
        raise SpecError(f"{subject} has no `{unused[0]}`. Its parameters are {listed(needed, 12)}.")
    values = [given[name] for name in needed]
    if upper is not None:  # Infinity, for no limit, would be within rounding of every outcome.
        values.append(pt.minimum(pt.as_tensor(upper).astype("float64"), _NO_LIMIT))
    tensors = [pt.as_tensor(value).astype("float64") for value in values]
    return Law(family, blocks, partial(_is_possible, family), examples), tensors


def _refuse_impossible(law: Law, observed: Value, upper: Value) -> None:
    if observed is None or isinstance(observed, Variable):
        return
    is_known = upper is not None and not isinstance(upper, Variable)
    top = np.minimum(np.asarray(upper, float) if is_known else np.inf, _NO_LIMIT)
    filled: Array = np.ma.filled(np.ma.asarray(np.asanyarray(observed), float), np.nan)
    values, top = (array.ravel() for array in np.broadcast_arrays(filled, top))
    if len(bad := np.flatnonzero(~law.is_possible({_OUTCOME: values, _UPPER: top}))):
        raise DataError(
            "`observed` is missing or impossible, such as ",
            private(f"{values[bad[0]]:g}"),
            ", in ",
            named_rows(bad),
            ". Drop those rows. Outcomes must lie from `lower` to `upper`, "
            "counts must be whole, and zeros need `selection`, `corner` or `purchase`.",
        )


def _custom(
    make: Callable[..., Variable],
    given: dict[str, Value],
    options: dict[str, Any],
    rho: Value,
    **form: object,
) -> Variable:
    given |= {name: options.pop(name) for name in _OF_AMOUNTS if name in options}
    law, tensors = _law(given, rho, form)
    _refuse_impossible(law, options.get("observed"), given[_UPPER])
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
    amount : tensor
        The amount's index. For gamma amounts and counts it is the log of the mean.
    sigma : tensor, optional
        Its deviation, under every `dist` that has one.
    selection, purchase : tensor, optional
        The index of each hurdle that the model has.
    corner : bool
        Whether y* can fall to zero, as in a Tobit.
    dist, link : str
        The kind of amount, and the link of `selection` and `purchase`, as for `bayeshurdle.Hurdle`.
    lower : float
        The outcome of a household that buys nothing.
    upper : float or array, optional
        Where outcomes are capped.
    negative_shift : bool
        Whether `shift` may be below zero, which makes it a least purchase.
    rho : tensor or dict, optional
        The correlation of two equations' errors, or a dict of them by pair, such as
        `{("selection", "amount"): 0.5}`.
    observed : array or tensor, optional
        The outcomes.
    **options
        The further parameters of `dist` (`shift`, `power`, `theta`, `skew`, and `alpha` for the
        `shape` of "gamma" and "negbin"), and PyMC's own keywords, such as `dims` and `shape`.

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
        link: str = "probit",
        lower: float = 0,
        upper: Value = None,
        negative_shift: bool = False,
        rho: Value = None,
        observed: Value = None,
        **options: Value,
    ) -> Variable:
        given = {AMOUNT: amount, "sigma": sigma, SELECTION: selection, PURCHASE: purchase}
        return _custom(
            partial(pm.CustomDist, name), given | {_UPPER: upper}, options | {"observed": observed},
            rho, corner=corner, dist=dist, link=link, lower=lower, negative_shift=negative_shift,
        )  # fmt: skip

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
        link: str = "probit",
        lower: float = 0,
        upper: Value = None,
        negative_shift: bool = False,
        rho: Value = None,
        **options: Value,
    ) -> Variable:
        """The distribution outside any model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        amount, sigma, selection, purchase, upper, rho : tensor
            As for the class.
        corner, dist, link, lower, negative_shift, **options
            As for the class.

        Returns
        -------
        TensorVariable

        Examples
        --------
        >>> pm.draw(bh.distributions.Hurdle.dist(amount=1.0, sigma=0.5, selection=0.0), 10)
        """
        given = {AMOUNT: amount, "sigma": sigma, SELECTION: selection, PURCHASE: purchase}
        return _custom(
            pm.CustomDist.dist, given | {_UPPER: upper}, options, rho,
            corner=corner, dist=dist, link=link, lower=lower, negative_shift=negative_shift,
        )  # fmt: skip
