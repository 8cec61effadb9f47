"""What every fit checks about itself against its data.

The fitted mean and share of zeros are held against the survey's own sampling error. That ignores
that the fit was made to these very data, which only makes a false alarm rarer.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import stdtrit

from bayeshurdle.core.advice import Misfit
from bayeshurdle.core.imputation import completed
from bayeshurdle.core.seeds import own_generator
from bayeshurdle.data.sample import Sample
from bayeshurdle.errors import listed
from bayeshurdle.inference.instruments import instrument_warnings
from bayeshurdle.inference.odd_amounts import odd_amounts
from bayeshurdle.inference.smoothing import basis_warnings
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit, with_verdict

#: Of a false alarm in each of the two checks, over all goods, before the allowance above.
_CHANCE = 0.003
#: A miss below this part of the mean, or this difference in a share, is not worth a warning.
_LEAST_MEAN, _LEAST_SHARE = 0.01, 0.005
#: Households × goods that are checked: all of a small survey, and a tenth of a very large one.
_ROWS = 25_000
#: Replicas × households × goods to aim for, where outcomes are simulated.
_CELLS = 2**12
_FEWEST_BUYERS = 10
#: The draws that stand for a posterior. Their mean errs by a third of the survey's own error.
_DRAWS = 8


def _figure(value: float) -> str:
    """To three digits."""
    return f"{float(f'{value:.3g}'):,.0f}" if 100 <= abs(value) < 1e9 else f"{value:.3g}"


def _effective_count(weights: Array) -> float:
    return float(weights.sum() ** 2 / (weights @ weights))


class _Comparison:
    """A fit's mean expectations at some points, beside the outcomes of a bounded number of rows."""

    def __init__(self, points: Draws, whole: Sample, clusters: Array | None) -> None:
        self._family, self._points, self._whole = points.model.family, points, whole
        self._rng, self._sample, self._clusters = own_generator(), whole, clusters
        if len(whole) > (count := max(_ROWS // len(self._family.outcomes), len(whole) // 10)):
            # One row at random from each stretch of the table, which may be sorted.
            rows = ((np.arange(count) + self._rng.random(count)) * (len(whole) / count)).astype(int)
            self._sample = whole.take(rows)
            self._clusters = None if clusters is None else clusters[rows]
        self._shares = self._sample.raw_weights / self._sample.raw_weights.sum()
        self._values = points.values(self._sample)
        is_costly = self._family.has_costly_means() and not self._family.improper
        self._is_simulated = is_costly or self._family.is_bracketed

    @cached_property
    def _replicas(self) -> dict[str, Array]:
        sample, family = self._sample, self._family
        count = int(np.clip(_CELLS // (len(sample) * len(family.outcomes)), 2, 16))
        shape = len(self._points) if len(self._points) > 1 else count, len(sample)
        drawn = family.simulate(self._values, sample.columns, shape, self._rng)
        return {good: family.outcome(good, {**sample.columns, **drawn}) for good in family.outcomes}

    def _predicted(self, what: str, good: str) -> Array:
        values = self._family.predictions(good)[what](self._values, self._sample.columns)
        return np.broadcast_to(values, (len(self._points), len(self._sample))).mean(axis=0)

    def _is_beyond_chance(self, misses: Array, variances: Array | float, count: float) -> bool:
        """`variances` are the model's, and `count` is the most observations that can be counted."""
        shares, miss = self._shares, self._shares @ misses
        parts = shares * (misses - miss)
        variance = max(parts @ parts, np.sum(shares**2 * variances))
        if self._clusters is not None:
            count = min(count, _effective_count(np.bincount(self._clusters, shares)))
            totals = np.bincount(self._clusters, parts)
            variance = max(variance, totals @ totals * count / max(count - 1, 1e-9))
        limit = -stdtrit(count - 1, _CHANCE / 2 / len(self._family.outcomes))
        return bool(abs(miss) > limit * np.sqrt(variance))

    def _over_all_rows(self, values: Array) -> float:
        return float(self._whole.raw_weights @ values / self._whole.raw_weights.sum())

    def zeros(self, good: str) -> str | None:
        """The fitted and observed shares in words, if they differ."""
        family, d = self._family, self._sample.columns
        if self._is_simulated:
            drawn = family.buys(good, {**d, good: self._replicas[good]})
            chances, variances = drawn.mean(axis=0), drawn.var(axis=0, ddof=1)
        else:
            chances = self._predicted("p_positive", good)
            variances = chances * (1 - chances)
        misses, count = family.buys(good, d) - chances, _effective_count(self._shares)
        # A count moves in whole households, so one or two prove nothing.
        if not abs(miss := self._shares @ misses) > max(_LEAST_SHARE, 3 / count):
            return None
        if not self._is_beyond_chance(misses, variances, count):
            return None
        observed = 1 - self._over_all_rows(family.buys(good, self._whole.columns))
        return f"{np.clip(observed + miss, 0, 1):.1%} against {observed:.1%} in the data"

    def mean(self, good: str) -> str | None:
        """The fitted and observed means in words, if they differ."""
        family, sample = self._family, self._sample
        y, buys = family.outcome(good, sample.columns), family.buys(good, sample.columns)
        if buys.sum() < _FEWEST_BUYERS or family.advice.why_infinite("mean", self._values):
            return None
        means = (
            self._replicas[good].mean(axis=0)
            if self._is_simulated
            else self._predicted("mean", good)
        )
        misses, count = y - means, _effective_count(self._shares[buys])
        if not abs(miss := self._shares @ misses) > _LEAST_MEAN * abs(self._shares @ y):
            return None
        is_real = self._is_beyond_chance(misses, 0.0, count)
        if miss < 0 and not family.improper and (is_real or self._is_simulated or miss < -y.mean()):
            # Most samples from a long tail fall short of its mean. So the fit is judged only on
            # what it expects up to the largest amount seen.
            capped = np.minimum(self._replicas[good], y.max())
            misses, variances = y - capped.mean(axis=0), capped.var(axis=0, ddof=1)
            is_real = self._shares @ misses < 0 and self._is_beyond_chance(misses, variances, count)
        if not is_real:
            return None
        observed = self._over_all_rows(family.outcome(good, self._whole.columns))
        is_rough = self._is_simulated or sample is not self._whole or len(self._points) > 1
        about, fitted = "about " * is_rough, observed - miss
        return f"{about}{_figure(fitted)} against {_figure(observed)} in the data"


def _misses(points: Draws, sample: Sample, clusters: Array | None) -> list[Diagnostic]:
    comparison, family = _Comparison(points, sample, clusters), points.model.family
    found: list[Diagnostic] = []
    checks: list[tuple[Misfit, str, Callable[[str], str | None]]] = [
        ("mean", "mean", comparison.mean),
        ("zeros", "share of zeros", comparison.zeros),
    ]
    for misfit, subject, check in checks:
        if misses := [(good, text) for good in family.outcomes if (text := check(good))]:
            (good, text), rest = misses[0], [": ".join(miss) for miss in misses[1:]]
            others = f"It also misses for {listed(rest, 3)}. " if rest else ""
            fact = f"The fitted {subject} of {good} is {text}, which is beyond chance. {others}"
            found.append(Diagnostic(f"misses_{misfit}", fact, family.advice.remedy(misfit)))
    return found


def with_data_checks(fit: Fit, clusters: Array | None = None, mode: Array | None = None) -> Fit:
    """The fit with the warnings of its family and, if it was estimated, those about its data.

    `clusters` number the rows. The mean of a bent posterior can lie far outside it, so a posterior
    is checked at its `mode` or else at some draws, each with its own group effects.
    """
    model, family = fit.model, fit.model.family
    sample = completed(model, model.rows, quiet=True)
    with np.errstate(all="ignore"):
        points = Draws.at_estimate(fit)
        found = family.advice.warnings(points.values(sample), sample)
        if fit.method != "fixed":
            if mode is not None:
                points = Draws.at_estimate(replace(fit, estimate=mode))
            elif fit.method == "nuts":
                points = Draws.of(fit, _DRAWS)
            clusters = model.units if clusters is None else clusters
            found = [
                *found,
                *model.schema.cautions,
                *instrument_warnings(fit),
                *basis_warnings(fit),
                *odd_amounts(family, sample),
                *_misses(points, sample, clusters),
            ]
    return with_verdict(fit, fit.converged, (*fit.warnings, *found))
