"""The slopes of demand in every price and the budget, and what consumer theory asks of them."""

from dataclasses import dataclass, replace

import numpy as np

from bayeshurdle.analysis.microsimulation.households import Households, Label
from bayeshurdle.analysis.microsimulation.slopes import either_side
from bayeshurdle.analysis.microsimulation.study import Study, ratio
from bayeshurdle.errors import listed
from bayeshurdle.families.demand_system.base import TranslogFamily, quantity
from bayeshurdle.families.demand_system.goods import Good
from bayeshurdle.families.demand_system.prices import relative_terms
from bayeshurdle.families.demand_system.translog import RESIDUAL, Translog
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic, in_python, switch
from bayeshurdle.results.draws import Draws

#: Departures below these are not worth a warning: of an elasticity, and of a Slutsky term, which
#: is an elasticity times a budget share.
_LEAST_ELASTICITY, _LEAST_TERM = 0.01, 0.001
_REGULARITY = in_python("`bh.demand_system.regularity`")


@dataclass(frozen=True, eq=False)
class Responses:
    """Weighted totals over households, shaped (draw, group)."""

    translog: Translog
    #: The names of the goods, and of those whose price has effects.
    goods: list[str]
    priced: list[str]
    #: By (good, kind, of). Slopes are in the log of what changes. The kinds "slutsky" and
    #: "marginal share" are parts of the household's budget.
    totals: dict[Label, Array]
    sizes: Array

    @classmethod
    def of(cls, study: Study, family: TranslogFamily) -> "Responses":
        translog, prices = family.translog, family.translog.price_columns
        has_residual = bool(family.implied_goods()) and study.target.what != "consumption"
        residual = Good(RESIDUAL, translog.residual_price)
        goods = [*translog.goods, *[residual] * has_residual]
        columns = [translog.budget, *prices.values()]
        # Prices and the budget then count as relative to the residual good's price, so a rise in
        # that is a fall in all of them.
        is_implied = has_residual and RESIDUAL not in prices and len(prices) == len(translog.goods)

        def spending(state: Households) -> dict[Good, Value]:
            spent = {g: family.spending(state.d, state.demand(g.name)) for g in translog.goods}
            return spent | {residual: state.d[translog.budget] - sum(spent.values())}

        def quantities(state: Households) -> list[Value]:
            spent = spending(state)
            state.forget()  # Or the many states would all hold every good's arrays at once.
            return [quantity(good, state.d, spent[good]) for good in goods]

        def slopes_in(level: Array, low: Households, high: Households) -> list[Value]:
            per_log = np.nan_to_num(level) / high.distance(low)
            pairs = zip(quantities(low), quantities(high), strict=True)
            return [(up - down) * per_log for down, up in pairs]

        def measure(now: Households, *states: Households) -> dict[Label, Value]:
            budget, spent = now.d[translog.budget], spending(now)
            shares = {good.name: spent[good] / budget for good in goods}
            by_column = map(slopes_in, map(now.column, columns), states[::2], states[1::2])
            found: dict[Label, Value] = {}
            for good, income, *slopes in zip(goods, *by_column, strict=True):
                marshallian = dict(zip(prices, slopes, strict=True))
                if is_implied:
                    marshallian[RESIDUAL] = -income - sum(slopes)
                hicksian = {of: slope + income * shares[of] for of, slope in marshallian.items()}
                to_share = (np.nan_to_num(now.d[good.price]) if good.price else 1.0) / budget
                kinds = {
                    "marshallian": marshallian,
                    "hicksian": hicksian,
                    "budget": {"budget": income},
                    "level": {"": quantity(good, now.d, spent[good])},
                    "slutsky": {of: slope * to_share for of, slope in hicksian.items()},
                    "marginal share": {"": income * to_share},
                }
                found |= {
                    (good.name, k, of): v for k, own in kinds.items() for of, v in own.items()
                }
            return found

        moved = [side for column in columns for side in either_side(study, column)]
        names, priced = [good.name for good in goods], [*prices, *[RESIDUAL] * is_implied]
        return cls(translog, names, priced, study.totals(measure, *moved), study.sizes)

    def elasticities(self, residual: bool = True) -> dict[Label, Array]:
        """By (good, kind, of). Unless `residual`, without that good or a price that it lacks."""
        goods = self.goods if residual else [good.name for good in self.translog.goods]
        changed = {"budget", *(self.priced if residual else self.translog.price_columns)}
        return {
            (good, kind, of): ratio(total, self.totals[good, "level", ""])
            for (good, kind, of), total in self.totals.items()
            if kind in ("marshallian", "hicksian", "budget") and good in goods and of in changed
        }

    def departures(self) -> dict[str, Array]:
        """The largest departure from each condition."""

        def mean(*label: str) -> Array:
            return ratio(self.totals[label], self.sizes)

        sums: list[Value] = [sum(mean(g, "slutsky", of) for g in self.goods) for of in self.priced]
        sums.append(sum(mean(good, "marginal share", "") for good in self.goods) - 1)
        found = {"adding_up": np.abs(sums).max(axis=0)}
        if self.priced == self.goods:
            e = self.elasticities()
            sums = [
                e[good, "budget", "budget"] + sum(e[good, "marshallian", of] for of in self.priced)
                for good in self.goods
            ]
            found["homogeneity"] = np.abs(sums).max(axis=0)
        slutsky = np.array([[mean(i, "slutsky", j) for j in self.priced] for i in self.priced])
        slutsky = np.moveaxis(slutsky, (0, 1), (-2, -1))
        mirrored, is_finite = slutsky.swapaxes(-1, -2), np.isfinite(slutsky).all(axis=(-2, -1))
        found["symmetry"] = np.abs(slutsky - mirrored).max(axis=(-2, -1))
        even = np.where(is_finite[..., None, None], slutsky + mirrored, 0.0) / 2
        largest = np.linalg.eigvalsh(even)[..., -1]
        return found | {"negativity": np.where(is_finite, np.maximum(largest, 0.0), np.nan)}

    def overall(self, points: Draws) -> "Responses":
        """The responses of all groups together, at the estimates or as the posterior mean."""
        rows = slice(1 if points.plug_in else len(points))
        totals = {label: total[rows].mean(axis=0).sum() for label, total in self.totals.items()}
        return replace(self, totals=totals, sizes=np.atleast_2d(self.sizes)[0].sum())

    def breaches(self) -> list[Diagnostic]:
        """Warnings for the restrictions that were asked for, and for negativity; of `overall`."""
        if not self.priced:
            return []
        translog, departures, found = self.translog, self.departures(), []
        if translog.homogeneous and departures["homogeneity"] > _LEAST_ELASTICITY:
            price = str(translog.priced[0].price)
            terms = relative_terms([price, translog.budget], str(translog.residual_price))
            text = (
                " holds for the translog shares, but not for expected demand: a "
                f"good's price and budget elasticities sum to {departures['homogeneity']:.2g} in "
                "size, and not to zero. Write prices and the budget in every formula as ratios, "
                f'such as "{terms}", and give normal amounts errors="share".'
            )
            found.append(Diagnostic("homogeneity_fails", switch("homogeneous"), text))
        if translog.symmetric and departures["symmetry"] > _LEAST_TERM:
            text = (
                " holds for γ, but not for expected demand: two Slutsky terms "
                f"differ by {departures['symmetry']:.2g} of the budget. Corners, truncation and a "
                "lack of homogeneity each do that. Report "
            )
            other = ', or use the elasticities of what="latent_mean".'
            found.append(
                Diagnostic("symmetry_fails", switch("symmetric"), text, _REGULARITY, other)
            )
        e = self.elasticities()
        own = {good: e[good, "hicksian", good] for good in self.priced}
        rising = [f"{good} ({x:+.2f})" for good, x in own.items() if x > _LEAST_ELASTICITY]
        if rising or departures["negativity"] > _LEAST_TERM:
            fact = (
                f"the compensated own-price elasticity is positive for {listed(rising, 12)}"
                if rising
                else f"the Slutsky matrix has the eigenvalue {departures['negativity']:+.2g}"
            )
            text = (
                f"Expected demand breaks negativity: {fact}. No preferences give such demand, so "
                "welfare figures are in doubt. "
            )
            remedy = "Look for prices that vary little or reflect quality, or merge goods."
            found.append(
                Diagnostic("negativity_fails", text, _REGULARITY, " gives an interval. ", remedy)
            )
        return found
