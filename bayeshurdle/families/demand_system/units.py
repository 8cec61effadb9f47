"""Signs that spending and the budget are not amounts in one unit."""

import re
from collections.abc import Sequence

import numpy as np

from bayeshurdle.data.frames import refuse_rows
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import DataError, listed, named_rows
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic

#: Goods that take this much of the budget take all of it, but for rounding.
_WHOLE_BUDGET = 0.999
#: Rounded shares can miss their sum by this much.
_ROUNDING = 0.005
#: Incomes are misreported, so a few households may spend more than theirs. This many may not.
_MANY_OVERSPEND = 0.015
#: Goods that take less than this of the median buyer's budget suggest a factor of 100 or more.
_TINY_SHARE = 0.001
#: By the number that shares sum to: their name, and the budget elasticity of their total below
#: which we suspect them. A share's is that of spending less one. Real spending is often under 100,
#: so percentages need the stronger sign.
_SHARES = {1: ("budget shares", 0.5), 100: ("percentages of the budget", 0.1)}
#: No log of a price or a budget is this large.
_LARGEST_LOG = 25
#: Budgets differ by more than this standard deviation of their logs. Budgets that are logs do not.
_LEAST_BUDGET_SPREAD = 0.15
#: Such as lnp1, log_price, lprice and price_ln, but not lng_price or logs.
_NAME_OF_A_LOG = re.compile(r"(^|[_. ])(ln(?!g)|log(?![sgi])|lpri)", re.IGNORECASE)


def _as_shares(whole: int, remedy: str) -> str:
    return remedy if whole == 1 else f"divide them by 100, then {remedy}"


def refuse_above_one(names: Sequence[str], sample: Sample) -> None:
    """Raise for budget shares that cannot be shares."""
    for name in names:
        refuse_rows(
            sample.columns[name] > 1,
            sample.index,
            f"A budget share lies from 0 to 1, but that of {name} is above 1",
            'Divide percentages by 100, or pass outcome="spending" if the goods are in money.',
        )


def refuse_shares(names: Sequence[str], total: Array, budget: Array, remedy: str) -> None:
    """Raise where the goods sum to 1 or to 100 whatever the budget."""
    for whole, (kind, _) in _SHARES.items():
        is_whole = np.abs(total / whole - 1) < _ROUNDING
        if np.mean(is_whole & (np.abs(budget / whole - 1) > _ROUNDING)) > 0.5:
            raise DataError(
                f"The goods {listed(names, 12)} sum to {whole} in most households, so they are "
                f"{kind}, and not spending. Leave one out as the residual good, such as "
                f"{names[-1]}, and {_as_shares(whole, remedy)}."
            )


def count_exhausted(names: Sequence[str], total: Array, budget: str, sample: Sample) -> int:
    """How many households leave nothing for the residual good. Raises if most of them do."""
    exhausted = total >= _WHOLE_BUDGET * sample.columns[budget]
    if exhausted.mean() > 0.5:
        raise DataError(
            f"The goods {listed(names, 12)} sum to the budget {budget!r}, or to more, in ",
            named_rows(sample.index[exhausted]),
            ". The budget must also cover a residual "
            f"good: leave one good out, such as {names[-1]}, or use a wider budget, and check "
            "that it is in the units of the spending.",
        )
    return int(exhausted.sum())


def _budget_elasticity(total: Array, budget: Array) -> float:
    """By least squares in logs; NaN where every budget is the same."""
    if np.ptp(budget) == 0:
        return np.nan
    centred = np.log(budget) - np.log(budget).mean()
    return float(centred @ np.log(total) / (centred @ centred))


def unit_warnings(
    names: Sequence[str], total: Array, budget: str, sample: Sample, share_remedy: str
) -> list[Diagnostic]:
    """At most one warning, for the likeliest mistake in the units of `total` or the budget."""
    buys, budgets, goods = total > 0, sample.columns[budget], listed(names, 12)
    if not buys.any():
        return []
    for whole, (kind, elasticity) in _SHARES.items():
        is_bounded = whole / 50 < total.max() <= whole * (1 + _ROUNDING)
        is_bounded &= np.median(budgets) > 2 * whole
        if is_bounded and _budget_elasticity(total[buys], budgets[buys]) < elasticity:
            text = (
                f"The goods {goods} look like {kind}: they never sum to more than {whole}, and do "
                f"not grow in step with the budget {budget!r}. They were fitted as spending. If "
                f"they are shares, {_as_shares(whole, share_remedy)}."
            )
            return [Diagnostic("looks_like_shares", text)]
    remedy = (
        "Budget shares, Hicksian elasticities and burdens over the budget are right only if "
        f"{budget!r} is in the unit of the spending, for the same period, and is not a log. "
        "Convert it if it is not."
    )
    over, typical = total > budgets / _WHOLE_BUDGET, np.median(total[buys] / budgets[buys])
    if over.sum() >= 3 and over.mean() > _MANY_OVERSPEND:
        text = f"Spending on {goods} is more than the whole budget in "
        return [Diagnostic("budget_units", text, named_rows(sample.index[over]), f". {remedy}")]
    if typical < _TINY_SHARE:
        text = f"Spending on {goods} is only {typical:.1g} of a typical budget. {remedy}"
        return [Diagnostic("budget_units", text)]
    return []


def log_warnings(budget: str, prices: Sequence[str], sample: Sample) -> list[Diagnostic]:
    """A warning if the budget or a price seems to be a log already.

    Real prices may vary as little as their logs do, so only a price's name can give it away.
    """
    d = sample.columns
    small = [name for name in (budget, *prices) if not (d[name] > _LARGEST_LOG).any()]
    is_narrow = 1e-3 < np.nanstd(np.log(d[budget])) < _LEAST_BUDGET_SPREAD
    logs = [n for n in small if _NAME_OF_A_LOG.search(n) or (n == budget and is_narrow)]
    text = (
        f"The values of {listed(map(repr, logs), 12)} look like logs. The model takes the logs of "
        "the budget and the prices itself, so every elasticity is wrong if they are. Give them in "
        "levels, as np.exp of each such column."
    )
    return [Diagnostic("looks_like_logs", text)] if logs else []
