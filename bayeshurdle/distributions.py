"""The hurdle family as an ordinary PyMC distribution. Importing this module loads PyMC."""

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from itertools import zip_longest
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Variable

from bayeshurdle.amounts import AMOUNTS
from bayeshurdle.bridge.distribution import Distribution, sample_of
from bayeshurdle.bridge.names import distribution_name
from bayeshurdle.bridge.variables import pm
from bayeshurdle.core.bound import DataSummary
from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.parameters import Scalar, Values, correlation_name
from bayeshurdle.errors import DataError, SpecError, listed, named_rows
from bayeshurdle.families.hurdle import model
from bayeshurdle.families.hurdle.family import HurdleFamily
from bayeshurdle.families.hurdle.limits import Limits
from bayeshurdle.families.hurdle.structure import AMOUNT, PURCHASE, SELECTION, free_pairs
from bayeshurdle.maths import ops
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import private

__all__ = ["Hurdle"]

#: `_ALPHA` is the model's `shape`, by the name that it has in `pm.Gamma` and `pm.NegativeBinomial`.
_OUTCOME, _LOWER, _UPPER, _ALPHA = "outcome", "lower", "upper", "alpha"
_NO_LIMIT = np.float64(1e300)


def _keyword(parameter: str) -> str:
    return _ALPHA if parameter == "shape" else parameter


def _keywords_of_amounts() -> set[str]:
    """The keywords that are parameters under some `dist`. All others are PyMC's."""
    names = {amount.dispersion for amount in AMOUNTS.values()}
    for amount in AMOUNTS.values():
        example = np.array([1.0, 2.0, 4.0]) * min(1.0, amount.support.below / 8)
        own = (amount.shifted() or amount).defaults(example, example[1])
        names |= {block.name for block in (*own.before, *own.after)}
    return {_keyword(name) for name in names if name}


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
    is_valid = (upper > lower) & (lower >= 0) & (y < family.structure.amount.support.below)
    return is_inside & np.isfinite(y) & is_whole & is_valid


def _limits_by_row(lower: Value, upper: Value) -> dict[str, Value]:
    """The limits that are passed as tensors: any `upper`, and a `lower` that is not one number."""
    limits = {_LOWER: lower} if isinstance(lower, Variable) or np.ndim(lower) else {}
    limits |= {} if upper is None else {_UPPER: upper}
    for name, limit in {_LOWER: lower, _UPPER: upper}.items():
        if isinstance(limit, str):
            raise SpecError(
                f"Here `{name}` takes numbers, not the name of a column such as {limit!r}."
            )
    known = {n: np.asarray(x, float) for n, x in limits.items() if not isinstance(x, Variable)}
    bottom: Value = known.get(_LOWER, 0.0 if _LOWER in limits else lower)
    if _LOWER not in limits:
        Limits.of(lower, None)
    low, high = (x.ravel() for x in np.broadcast_arrays(bottom, known.get(_UPPER, np.inf)))
    for row in np.flatnonzero(~((low >= 0) & (high > low)))[:1]:
        Limits.of(float(low[row]), float(high[row]))
    if _UPPER in limits:  # Infinity, for no limit, would be within rounding of every outcome.
        known[_UPPER] = ops.minimum(known.get(_UPPER, upper), _NO_LIMIT)
    return limits | known


def _examples(family: HurdleFamily) -> dict[str, Array]:
    """An outcome of each case that the likelihood has, with its limits by row."""
    limits, below = family.limits, family.structure.amount.support.below
    steps = np.array([1.0, 2.0, 3.0, *[0.0] * bool(family.structure.hurdles)])
    levels = [min(1.0, below / 2), 0.0] if isinstance(limits.lower, str) else [limits.lower]
    lower, steps = np.repeat(levels, len(steps)), np.tile(steps, len(levels))
    step = np.minimum(1 + lower, (below - lower) / 4)
    examples = {_OUTCOME: lower + steps * step, _LOWER: lower, _UPPER: lower + 3 * step}
    return {k: v for k, v in examples.items() if k in (_OUTCOME, limits.lower, limits.upper)}


def _distribution(
    given: dict[str, Value], limits: Values, rho: Value, form: dict[str, Any]
) -> tuple[Distribution, list[Value]]:
    """The distribution, and its tensors. `form` has the keywords that are not tensors."""
    given = {name: value for name, value in given.items() if value is not None}
    equations = tuple(name for name in (SELECTION, AMOUNT, PURCHASE) if name in given)
    rhos = _correlations(rho, equations)
    given |= {correlation_name(*pair): value for pair, value in rhos.items()}
    form |= {name: name for name in limits}
    # A model without data checks the arguments and holds the declaration.
    hurdle = model.Hurdle(
        f"{_OUTCOME} ~ 1", DataSummary({}, {"geometric_mean": 1.0}, 0, ()), correlated=list(rhos),
        selection="1" if SELECTION in given else None, purchase="1" if PURCHASE in given else None,
        **form,
    )  # fmt: skip
    family = record_of(hurdle).family
    assert isinstance(family, HurdleFamily)
    examples = _examples(family)
    blocks = family.parameters(sample_of(family, examples))
    if family.structure.negative_shift:  # Its bound came from the examples, which are no data.
        blocks = [Scalar("shift") if block.name == "shift" else block for block in blocks]
    needed = [_keyword(block.name) for block in blocks]
    subject = f"dist={form['dist']!r} with corner={form['corner']}"
    if missing := [name for name in needed if name not in given]:
        note = " `alpha` is the model's `shape`, a keyword that PyMC keeps for the variable's size."
        raise SpecError(
            f"{subject} needs {listed(f'`{name}`' for name in missing)} too."
            + note * (_ALPHA in missing)
        )
    if unused := [name for name in given if name not in needed]:
        raise SpecError(f"{subject} has no `{unused[0]}`. Its parameters are {listed(needed, 12)}.")
    values = [*(given[name] for name in needed), *limits.values()]
    tensors = [pt.as_tensor(value).astype("float64") for value in values]
    return Distribution(family, blocks, partial(_is_possible, family), examples), tensors


def _refuse_repeats(observed: Value, tensors: Sequence[Value]) -> None:
    """Raise if broadcasting would count each outcome many times, as for a table of one column."""
    values = observed.get_value() if hasattr(observed, "get_value") else observed
    shape = values.type.shape if isinstance(values, Variable) else np.shape(values)
    if all(size == 1 for size in shape):
        return
    for tensor in tensors:
        sizes = zip_longest(shape[::-1], tensor.type.shape[::-1], fillvalue=1)
        if any(own == 1 and other != 1 for own, other in sizes):
            raise DataError(
                f"`observed` has the shape {shape} and a parameter {tensor.type.shape}, so every "
                "outcome would be paired with every row. Give both one dimension: df['y'], say, "
                "and not df[['y']]."
            )


def _refuse_impossible(distribution: Distribution, observed: Value, limits: Values) -> None:
    if isinstance(observed, Variable):
        return
    widest = {_LOWER: 0.0, _UPPER: _NO_LIMIT}
    d: dict[str, Value] = {
        name: widest[name] if isinstance(x, Variable) else x for name, x in limits.items()
    }
    d[_OUTCOME] = np.ma.filled(np.ma.asarray(np.asanyarray(observed), float), np.nan)
    d = {name: x.ravel() for name, x in zip(d, np.broadcast_arrays(*d.values()), strict=True)}
    if len(bad := np.flatnonzero(~distribution.is_possible(d))):
        raise DataError(
            "`observed` is missing or impossible, such as ",
            private(f"{d[_OUTCOME][bad[0]]:g}"),
            ", in ",
            named_rows(bad),
            ". Drop those rows. Outcomes must lie from `lower` to `upper`, "
            "counts must be whole, and zeros need `selection`, `corner` or `purchase`.",
        )


def _logcdf(distribution: Distribution, value: Value, *parameters: Value, **_: object) -> Value:
    """PyMC passes on keywords of its own."""
    family = distribution.family
    assert isinstance(family, HurdleFamily)
    if family.is_discrete:
        raise SpecError(
            f"dist={family.structure.dist.name!r} has no `logcdf`: pm.Censored would take its "
            "counts for continuous, and leave out the probability of `upper` itself. Wrap PyMC's "
            "own count distributions instead."
        )
    return distribution.logcdf(family.cdf_pieces, value, *parameters)


def _custom(
    make: Callable[..., Variable],
    given: dict[str, Value],
    options: dict[str, Any],
    rho: Value,
    upper: Value,
    **form: Value,
) -> Variable:
    if "bounds" in options:
        raise SpecError(
            "A distribution gives each outcome a density, so it cannot take `bounds`. Give them to "
            "bh.Hurdle, and add that model with its pymc_likelihood()."
        )
    given |= {name: options.pop(name) for name in sorted(_keywords_of_amounts() & options.keys())}
    limits = _limits_by_row(form[_LOWER], upper)
    distribution, tensors = _distribution(given, limits, rho, form)
    if (observed := options.get("observed")) is not None:
        _refuse_repeats(observed, tensors)
        _refuse_impossible(distribution, observed, limits)
    return make(
        *tensors, logp=distribution.logp, logcdf=partial(_logcdf, distribution),
        random=distribution.random, support_point=distribution.support_point,
        class_name=distribution_name("Hurdle", form["dist"]), **options,
    )  # fmt: skip


class Hurdle:
    """The outcome of `bayeshurdle.Hurdle` as a PyMC distribution, whose arguments are tensors.

    The desired amount y* has T(y*) = `amount` + `sigma` z2. A household reports y* / Φ(`purchase`)
    if `selection` + z1 > 0, y* > 0 and `purchase` + z3 > 0, and else zero. It has `pm.logp` and
    `pm.draw`, and unless it is a count, `pm.logcdf`. A point mass cannot be sampled by NUTS, so in
    a model it should be observed.

    Parameters
    ----------
    name : str
        Of the variable.
    amount : tensor
        The amount's linear predictor. For a gamma, Tweedie or count it is the log of the mean,
        and for a beta its logit.
    sigma : tensor, optional
        Its standard deviation, under every `dist` that has one.
    selection, purchase : tensor, optional
        The linear predictor of each hurdle that the model has.
    corner : bool
        Whether y* can fall to zero, as in a Tobit.
    dist, link : str
        The kind of amount, and the link of `selection` and `purchase`, as for `bayeshurdle.Hurdle`.
    lower : float or array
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
        The further parameters of `dist` (`shift`, `power`, `theta`, `skew`, `precision`,
        `dispersion`, `variance_power`, and `alpha` for the `shape` of "gamma" and "negbin"), and
        PyMC's own keywords, such as `dims` and `shape`.

    Returns
    -------
    TensorVariable

    Examples
    --------
    >>> y = data["spend"].to_numpy()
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
        lower: Value = 0,
        upper: Value = None,
        negative_shift: bool = False,
        rho: Value = None,
        observed: Value = None,
        **options: Value,
    ) -> Variable:
        given = {AMOUNT: amount, "sigma": sigma, SELECTION: selection, PURCHASE: purchase}
        return _custom(
            partial(pm.CustomDist, name), given, options | {"observed": observed}, rho, upper,
            corner=corner, dist=dist, link=link, lower=lower, negative_shift=negative_shift,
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
        lower: Value = 0,
        upper: Value = None,
        negative_shift: bool = False,
        rho: Value = None,
        **options: Value,
    ) -> Variable:
        """The distribution outside any model, for `pm.logp` and `pm.draw`.

        Parameters
        ----------
        amount, sigma, selection, purchase, lower, upper, rho : tensor
            As for the class.
        corner, dist, link, negative_shift, **options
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
            pm.CustomDist.dist, given, options, rho, upper,
            corner=corner, dist=dist, link=link, lower=lower, negative_shift=negative_shift,
        )  # fmt: skip
