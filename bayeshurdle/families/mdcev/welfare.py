"""Compensating variation: the money that, after a change, restores a household's utility.

Only what it adds to the plain extra cost of the old bundle is simulated. That cost is known from
the model's predictions, so the error of simulation falls on a term of the second order.
"""

from dataclasses import fields, replace

import numpy as np
from scipy.special import expit, logit, ndtri

from bayeshurdle.families.mdcev.consumers import Consumers
from bayeshurdle.families.mdcev.many_goods import gumbel
from bayeshurdle.families.mdcev.one_good import Threshold
from bayeshurdle.families.mdcev.pair import Pair
from bayeshurdle.maths.arrays import Array

#: How closely a household's switch is placed, as a share of the whole change.
_SWITCH_TOLERANCE = 2e-3
_MOST_SWITCH_STEPS = 30
#: With two goods: how often a household may change its ownership set, and the halvings that place
#: each change. A good that comes or goes does so from this far out of favour.
_MOST_SWITCHES, _HALVINGS, _OUT_OF_FAVOUR = 4, 12, 30.0


def _comparable(one: Consumers, other: Consumers) -> Consumers:
    """`one`, with the other state's price and fixed cost for the goods that it cannot have."""
    has = np.isfinite(one.appeal)
    price, cost = np.where(has, one.price, other.price), np.where(has, one.cost, other.cost)
    return replace(one, price=price, cost=cost)


def _kept_whole(before: Consumers, after: Consumers) -> tuple[Array, Array]:
    """With every fixed cost paid: the budget that keeps utility level, and the old quantities."""
    owners = replace(before, budget=before.budget - before.cost.sum(axis=0))
    outside = owners.spend()
    needed = after.expenditure(owners, outside)
    return needed + after.cost.sum(axis=0), owners.quantities(outside)


def extra_cost(before: Consumers, after: Consumers, quantities: Array) -> Array:
    """The extra cost of the same quantities. A good that is no longer to be had adds nothing."""
    rise = (after.price - before.price) * quantities + (after.cost - before.cost) * (quantities > 0)
    return rise.sum(axis=0)


def _without_fixed_costs(before: Consumers, after: Consumers, points: Array) -> Array:
    shocks = gumbel(points[: 1 + len(before.appeal)])
    needed, quantities = _kept_whole(before.shocked(shocks), after.shocked(shocks))
    return needed - before.budget - extra_cost(before, after, quantities)


def shortfall(state: Consumers, noise: Array) -> Array:
    """How far the taste for the one good is below that at which it is owned; +∞ if out of reach."""
    room = state.budget - state.cost[0]
    bite = np.log(state.budget / room)
    height = Threshold(
        bite, state.size[0] / room, state.outside_curvature, state.curvature[0]
    ).height
    floor = (state.outside_curvature - 1) * np.log(room) - state.appeal[0]
    return np.where(room <= 0, np.inf, floor + np.maximum(height + noise - state.ownership[0], 0.0))


def _between(before: Consumers, after: Consumers, share: Array) -> Consumers:
    pairs = ((getattr(before, f.name), getattr(after, f.name)) for f in fields(Consumers))
    return Consumers(*(old + share * (new - old) for old, new in pairs))


def _carried(before: Consumers, after: Consumers, owns: Array) -> Consumers:
    """`after` with the budget that keeps utility level, for households that do not switch."""
    budget = before.budget.copy()
    budget[owns] = _kept_whole(before.take(owns), after.take(owns))[0]
    return replace(after, budget=budget)


def _within_reach(state: Consumers, appeal: Array, noise: Array) -> Consumers:
    """A good that comes or goes is taken to do so from just out of favour."""
    if not (absent := np.isinf(state.appeal)).any():
        return state
    margin = np.minimum(shortfall(replace(state, appeal=appeal), noise), 0.0)
    return replace(state, appeal=np.where(absent, appeal + margin - 1e-6, state.appeal))


def _switched(before: Consumers, after: Consumers, owns: Array, noise: Array) -> Array:
    """The budget of those who buy or sell on the way from `before` to the carried `after`.

    In the sharp form a household is indifferent where it switches. The smooth form takes it to be
    so too, which reads the noise as a utility of owning that the survey does not see.
    """
    appeal = np.fmax(before.appeal, after.appeal)
    before, after = _within_reach(before, appeal, noise), _within_reach(after, appeal, noise)
    ends = np.array([np.zeros(len(before)), np.ones(len(before))])
    gaps = np.array([shortfall(before, noise), shortfall(after, noise)])
    tolerance = _SWITCH_TOLERANCE * np.minimum(np.abs(gaps[1] - gaps[0]), 1.0)
    for step in range(_MOST_SWITCH_STEPS):  # False position, with a bisection now and then.
        secant = np.clip(gaps[0] / (gaps[0] - gaps[1]), 0.0, 1.0)
        is_sound = np.isfinite(gaps.sum(axis=0)) & np.isfinite(secant) & (step % 3 != 2)
        share = ends[0] + (ends[1] - ends[0]) * np.where(is_sound, secant, 0.5)
        middle = _carried(before, _between(before, after, share), owns)
        gap = shortfall(middle, noise)
        is_early = (gap < 0) == owns
        ends = np.where([is_early, ~is_early], share, ends)
        gaps = np.where([is_early, ~is_early], gap, gaps)
        if not ((np.abs(gap) > tolerance) & (ends[1] - ends[0] > _SWITCH_TOLERANCE)).any():
            break
    return _carried(middle, after, ~owns).budget


def _with_fixed_cost(before: Consumers, after: Consumers, points: Array, noise_sd: Array) -> Array:
    """Few households switch, so tastes between the two thresholds get a point of their own."""
    noise = noise_sd * ndtri(points[1])
    states = before, replace(after, budget=before.budget)
    bars = np.array([shortfall(state, noise) / state.scale for state in states])
    fewest, most = np.sort(expit(-bars), axis=0)
    total = np.zeros(len(before))
    # Strong tastes matter most, so the owners' points crowd towards them.
    keen = fewest * points[0] ** 2, 2 * fewest * points[0]
    marginal = fewest + (most - fewest) * points[0], most - fewest
    for tail, weight in (keen, marginal):
        rows = np.flatnonzero(~(weight <= 1e-14))
        shock = -logit(np.minimum(tail[rows], 1 - 1e-15))
        old, new = (
            replace(x, appeal=x.appeal + x.scale * shock)
            for x in (before.take(rows), after.take(rows))
        )
        owns, eta = shock > bars[0][rows], noise[rows]
        budget, plain = old.budget.copy(), np.zeros(len(rows))
        owners = old.take(owns), new.take(owns)
        budget[owns], quantities = _kept_whole(*owners)
        plain[owns] = extra_cost(*owners, quantities)
        new = replace(new, budget=budget)
        if (moves := (shortfall(new, eta) < 0) != owns).any():
            budget[moves] = _switched(old.take(moves), new.take(moves), owns[moves], eta[moves])
        total[rows] += weight[rows] * (budget - old.budget - plain)
    return total


def _carried_with(before: Consumers, after: Consumers, owned: Array) -> Consumers:
    """`after` with the budget that keeps utility level, for households that keep `owned`."""
    old, new = (
        replace(x.owning(owned), budget=x.budget, cost=x.cost * owned) for x in (before, after)
    )
    return replace(after, budget=_kept_whole(old, new)[0])


def _with_two_costs(before: Consumers, after: Consumers, points: Array, noise_sd: Array) -> Array:
    """Follows each household from one state to the other, at level utility between its switches."""
    noises = ndtri(points[3:])

    def chosen(state: Consumers, rows: Array) -> Array:
        return Pair.of_any(state, noise_sd[rows]).owned(noises[:, rows])

    before, after = (state.shocked(gumbel(points[:3])) for state in (before, after))
    absent = np.fmax(np.maximum(before.appeal, after.appeal), -1e3) - _OUT_OF_FAVOUR
    state, goal = (
        replace(x, appeal=np.where(np.isinf(x.appeal), absent, x.appeal)) for x in (before, after)
    )
    rows, budget = np.arange(len(before)), np.empty(len(before))
    owned = chosen(state, rows)
    plain = extra_cost(before, after, state.owning(owned).bundle())
    for _ in range(_MOST_SWITCHES + 1):
        end = _carried_with(state, goal, owned)
        budget[rows], moves = end.budget, (chosen(end, rows) != owned).any(axis=0)
        if not moves.any():
            break
        state, goal, owned, rows = state.take(moves), goal.take(moves), owned[:, moves], rows[moves]
        late = np.ones(len(rows))
        for step in 0.5 ** np.arange(1, _HALVINGS + 1):
            middle = _carried_with(state, _between(state, goal, late - step), owned)
            late -= step * (chosen(middle, rows) != owned).any(axis=0)
        state = _carried_with(state, _between(state, goal, late), owned)
        owned = chosen(state, rows)
    return budget - before.budget - plain


def finite_moments(before: Consumers, after: Consumers, has_outside: bool) -> Array:
    """The order from which the compensation's moments are infinite.

    Money must replace a lost good through the others, whose utility grows as its power α. That
    takes exp(ε / α) of it, while shocks ε thin out only as exp(−ε / scale). Nor can more of a good
    replace a fall in the taste for it if its utility is bounded. The order is negative if all that
    remains is bounded: for some shocks no compensation then exists.
    """
    remains = np.isfinite(after.appeal)
    is_lost = (after.taste_change(before) < 0) & (~remains | (after.curvature < 0))
    power = np.where(remains, after.curvature, -np.inf).max(axis=0)
    power = np.maximum(power, after.outside_curvature) if has_outside else power
    return np.where(is_lost.any(axis=0), power / after.scale, np.inf)


def beyond_extra_cost(
    before: Consumers, after: Consumers, points: Array, noise_sd: Array | float
) -> Array:
    """One draw for each consumer of the compensation, less the extra cost of the old bundle.

    `points` are uniform, with a row for each shock, and three more for the noises of two goods
    with fixed costs. Any change in the budget is left out.
    """
    before, after = _comparable(before, after), _comparable(after, before)
    if len(points) > 1 + len(before.appeal):
        return _with_two_costs(before, after, points, np.asarray(noise_sd))
    if len(before.appeal) > 1:
        return _without_fixed_costs(before, after, points)
    return _with_fixed_cost(before, after, points, np.asarray(noise_sd))
