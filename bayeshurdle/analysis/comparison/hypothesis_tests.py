"""Likelihood ratio and Wald tests, and Vuong's (1989) tests of which model is nearer the truth."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc, stdtr

from bayeshurdle.analysis.comparison.candidates import NAMES, Pair, named_fits
from bayeshurdle.analysis.comparison.elpd import unconverged
from bayeshurdle.analysis.comparison.fit_measures import (
    design_warnings,
    parameter_count,
    parameter_penalty,
)
from bayeshurdle.analysis.comparison.grouped import added_group_sds, boundary_mixture
from bayeshurdle.analysis.comparison.restrictions import (
    Hypothesis,
    boundary_warnings,
    coefficients_by_term,
    nesting,
    restrictions,
)
from bayeshurdle.core.fronts import Front, record_of
from bayeshurdle.core.parameters import Scalar
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import FitError, SpecError, listed, require_choice, require_flag, warn
from bayeshurdle.maths.arrays import Array
from bayeshurdle.maths.chi_squares import weighted_f_tail
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.fit import Fit, ResultLike
from bayeshurdle.results.mixture import Pooled
from bayeshurdle.results.rubin import joint_test
from bayeshurdle.results.tables import Table

#: A maximum is found to better than this in log-likelihood, even on a boundary.
_SLACK = 0.01
KINDS = ("non-nested", "nested", "overlapping")


class Statistic(NamedTuple):
    name: str
    statistic: float
    distribution: str
    pvalue: float


@dataclass(frozen=True, eq=False, repr=False)
class HypothesisTest:
    """The outcome of a test, which prints as a table.

    Attributes
    ----------
    title : str
        The name of the test.
    statistic, pvalue : float
        Those of the first step.
    verdict : str
        The conclusion in words, from all steps.
    steps : DataFrame
        Each step's `statistic`, `distribution` and `pvalue`.
    warnings : tuple of str
        Why the p-value may be wrong.
    df : int or None
        The number of restrictions, where the null is a set of them.
    preferred : str or None
        The name of the model that a test of two prefers, if it prefers one.
    """

    title: str
    statistic: float
    pvalue: float
    verdict: str
    steps: pd.DataFrame
    warnings: tuple[Diagnostic, ...]
    df: int | None = None
    preferred: str | None = None

    @classmethod
    def announced(
        cls,
        title: str,
        steps: Sequence[Statistic],
        verdict: str,
        warnings: Sequence[Diagnostic],
        df: int | None = None,
        preferred: str | None = None,
    ) -> "HypothesisTest":
        for message in warnings:
            warn(message)
        table = pd.DataFrame(steps).set_index("name").rename_axis("step")
        statistic, pvalue = float(steps[0].statistic), float(steps[0].pvalue)
        return cls(title, statistic, pvalue, verdict, table, tuple(warnings), df, preferred)

    def _shown(self) -> Table:
        formats = {"statistic": ".3f", "pvalue": ".3g"}
        return Table(self.steps, self.title, {"Verdict": self.verdict}, self.warnings, (), formats)

    def __repr__(self) -> str:
        return str(self._shown())

    def _repr_html_(self) -> str:
        return self._shown().to_html()


def at_level(alpha: float) -> str:
    """For example "at the 5% level"."""
    if not (isinstance(alpha, float) and 0 < alpha < 1):
        raise SpecError(f"alpha must lie between 0 and 1, such as 0.05, not {alpha!r}.")
    return f"at the {100 * alpha:g}% level"


def _weighted(pair: Pair) -> str:
    return "weighted chi2" if np.isinf(pair.df) else f"weighted F({pair.df})"


def nested_test(pair: Pair, assume_true: bool, alpha: float, title: str) -> HypothesisTest:
    """Twice the log ratio is χ² if the larger model is true of a simple random sample."""
    for fit in pair.fits:
        require_support(fit.model, "ratio")
        require_support(fit.model, "nested")
    if len({getattr(fit.model.options.classes, "count", 1) for fit in pair.fits}) > 1:
        raise SpecError(
            "The likelihood ratio between numbers of latent classes has no χ² distribution. Choose "
            'the number with compare(), by ic="bic", "loo" or "kfold".'
        )
    pair, level = pair.larger_first(), at_level(alpha)
    (large, small), (large_name, small_name) = pair.fits, pair.names
    if not (df := round(large.free_count - small.free_count)):
        raise SpecError(
            f"Both models have {large.free_count} parameters, so neither is nested in the other. "
            'Use vuong() with kind="non-nested" or "overlapping".'
        )
    if pair.log_ratio < -_SLACK:
        raise FitError(
            f"The log-likelihood of {large_name} is {-pair.log_ratio:.3g} lower than that of "
            f"{small_name}, which has fewer parameters. Either they are not nested, or the larger "
            "fit missed its maximum: try more ",
            keyword("starts"),
            ".",
        )
    statistic = max(2 * pair.log_ratio, 0.0)
    is_simple = assume_true and pair.is_simple_sample
    at_zero = added_group_sds(small, large) if is_simple else []
    if at_zero:
        step = Statistic("2LR", statistic, *boundary_mixture(statistic, df, small, large))
    elif is_simple:
        step = Statistic("2LR", statistic, f"chi2({df})", chdtrc(df, statistic))
    else:
        is_same = pair.is_one_distribution or statistic == 0
        pvalue = 1.0 if is_same else weighted_f_tail(statistic, pair.eigenvalues, pair.df)
        step = Statistic("2LR", statistic, _weighted(pair), pvalue)
    if rejected := step.pvalue < alpha:
        verdict = f"{large_name} fits better than {small_name}, which it contains, {level}."
    else:
        verdict = f"{small_name} is not rejected against the larger, {large_name}, {level}."
    warnings = boundary_warnings(small, large, at_zero) + pair.warnings()
    return HypothesisTest.announced(
        title, [step], verdict, warnings, df, large_name if rejected else None
    )


def lr_test(
    a: ResultLike,
    b: ResultLike,
    *,
    cluster: str | None = None,
    alpha: float = 0.05,
    names: Sequence[str] = NAMES,
) -> HypothesisTest:
    """The likelihood ratio test of two nested ML fits.

    2 (log L of the larger − log L of the smaller) is χ², with as many degrees of freedom as the
    larger has more parameters. With survey weights or clusters it is a weighted sum of χ²
    variables, which then gives the p-value. Under a design this is Rao and Scott's test.

    Parameters
    ----------
    a, b : Result
        ML fits of the same households, in either order.
    cluster : str, optional
        A column whose groups, not the households, are independent.
    alpha : float, default 0.05
        The level at which the verdict is given.
    names : pair of str, default ("the first model", "the second model")
        What the verdict calls `a` and `b`.

    Returns
    -------
    HypothesisTest
        With `statistic`, `df`, `pvalue`, `verdict`, `preferred` and `warnings`. It warns where the
        null lies on a boundary.

    Examples
    --------
    >>> bh.lr_test(small.fit_ml(), large.fit_ml()).pvalue
    """
    pair = Pair.of(a, b, names, cluster, "A likelihood ratio test")
    return nested_test(pair, True, alpha, "Likelihood ratio test")


def _null_on_boundary(fit: Fit, matrix: Array, values: Array) -> list[str]:
    """The parameters that the null puts on a bound. It may not put any beyond one."""
    if fit.model.stored_rows is None:  # Bounds come with the parameters' scales, from the data.
        return []
    inverse, found = np.linalg.pinv(matrix), []
    is_set = np.isclose(np.diag(inverse @ matrix), 1.0)
    layout = fit.model.layout
    held = is_set[layout.free], (inverse @ values)[layout.free]
    for block, fixed, value in zip(layout.owners, *held, strict=True):
        if fixed and isinstance(block, Scalar):
            lower, upper = block.nominal_range or block.bounds(fit.params.to_dict())
            if np.isclose(value, [lower, upper], rtol=1e-10, atol=1e-12).any():
                found.append(block.name)
            elif not lower < value < upper:
                raise SpecError(
                    f"The null has {block.name} = {value:g}, but it lies between {lower:g} and "
                    f"{upper:g}."
                )
    return found


def _wald_step(statistic: float, count: int, df: float) -> Statistic:
    """With an estimated covariance the statistic is Hotelling's T²."""
    if np.isinf(df):
        return Statistic("Wald", statistic, f"chi2({count})", chdtrc(count, statistic))
    left = df - count + 1
    ratio = statistic * left / (count * df)
    return Statistic("Wald", ratio, f"F({count}, {left})", fdtrc(count, left, ratio))


def wald_test(
    result: ResultLike | Front[Pooled], hypothesis: Hypothesis, *, alpha: float = 0.05
) -> HypothesisTest:
    """A joint test of the linear restrictions R θ = r, with the fit's own covariance V.

    (R θ − r)′ (R V R′)⁻¹ (R θ − r) is χ², with a degree of freedom for each restriction.
    Under a design with d degrees of freedom, q restrictions make it q d / (d − q + 1) times
    F(q, d − q + 1), and `statistic` is that F. A pool of ML or MAP fits gets the F test of Li,
    Raghunathan and Rubin (1991).

    Parameters
    ----------
    result : Result or Pool
        A fit with a covariance. After MAP or NUTS the posterior is taken as normal.
    hypothesis : str, list of str or dict
        What is zero: a name ("rho"), a block ("selection"), or a term or variable in every
        equation ("region") or in one ("amount[region]"). Or an equation ("amount[educ] = 2 *
        amount[exper]"), a list of any of those, or a dict of values ({"power": 1}).
    alpha : float, default 0.05
        The level at which the verdict is given.

    Returns
    -------
    HypothesisTest
        With `statistic`, `df`, `pvalue`, `verdict` and `warnings`.
    """
    pool, level = record_of(result), at_level(alpha)
    fit = pool.joint if isinstance(pool, Pooled) else named_fits({"result": result})["result"]
    if fit.method == "prior":
        fit.require_fitted("A Wald test")
    if fit.method == "fixed":
        raise FitError("A Wald test needs a covariance, and fixed values have none. Use fit_ml().")
    matrix, values = restrictions(hypothesis, fit.names, coefficients_by_term(fit.model))
    used = (matrix != 0).any(axis=0)
    if (missing := used & ~np.isfinite(fit.se.to_numpy())).any():
        raise FitError(
            f"There is no standard error for {listed(fit.se.index[missing])}; see the fit's "
            "warnings. Use lr_test() or compare()."
        )
    warnings = []
    if bounded := _null_on_boundary(fit, matrix, values):
        warnings.append(
            Diagnostic(
                "null_on_boundary",
                f"The null lies on a boundary for {listed(bounded)}, where an estimate cannot be "
                "normal, so the p-value is not reliable. Compare the two models with compare().",
            )
        )
    warnings += unconverged(fit, "The test")
    if fit.model.options.design and fit.cov_type != "design":
        text = f"The fit's {fit.cov_type} covariance ignores the design, and so does this."
        warnings.append(Diagnostic("design_ignored", text))
    if fit.method != "ml":
        text = "This test takes the posterior as normal, and the prior is part of it."
        warnings.append(Diagnostic("posterior_taken_as_normal", text))
    matrix, df = matrix[:, used], len(matrix)
    covariance = matrix @ fit.covariance[np.ix_(used, used)] @ matrix.T
    se = np.sqrt(np.diag(covariance))
    if (
        df > fit.df
        or not se.all()
        or np.linalg.matrix_rank(covariance / np.outer(se, se), 1e-10) < df
    ):
        raise FitError(
            "The covariance of these restrictions is singular, as with fewer clusters, or degrees "
            "of freedom in a design, than restrictions. Test fewer at once."
        )
    gaps = (matrix @ fit.estimate[used] - values) / se
    statistic = gaps @ np.linalg.solve(covariance / np.outer(se, se), gaps)
    step = _wald_step(statistic, df, fit.df)
    if isinstance(pool, Pooled) and pool.follows_rubin:
        scaled, both = matrix / se[:, None], np.ix_(used, used)
        within, between = (scaled @ own[both] @ scaled.T for own in (pool.within, pool.between))
        ratio, left, pvalue = joint_test(gaps, within, between, len(pool.fits), pool.complete_df)
        step = Statistic("Wald", ratio, f"F({df}, {left:.1f})", pvalue)
    verdict = f"the null is {'' if step.pvalue < alpha else 'not '}rejected {level}."
    return HypothesisTest.announced(f"Wald test of {hypothesis}", [step], verdict, warnings, df)


def _normal_step(pair: Pair, correction: str | None) -> tuple[Statistic, bool]:
    """The step, and whether it leans to the first model."""
    ratio = pair.log_ratio
    if correction is not None:
        first, second = (parameter_count(fit, pair.clusters) for fit in pair.fits)
        ratio -= (first - second) * parameter_penalty(correction, len(pair.weights))
    z = 0.0 if pair.is_one_distribution else ratio / np.sqrt(pair.variance)
    distribution = "normal" if np.isinf(pair.df) else f"t({pair.df})"
    return Statistic("z", z, f"{distribution}, two-sided", 2 * stdtr(pair.df, -abs(z))), z > 0


def _variance_step(pair: Pair) -> Statistic:
    is_same = pair.is_one_distribution
    pvalue = 1.0 if is_same else weighted_f_tail(pair.variance, pair.eigenvalues**2, pair.df)
    return Statistic("variance", pair.variance, _weighted(pair), pvalue)


def _ratio_step(pair: Pair) -> tuple[Statistic, bool]:
    """If one model is true and they are equally close to the truth, they are the same."""
    statistic = 2 * pair.log_ratio
    above, below = (
        0.5
        if pair.is_one_distribution
        else weighted_f_tail(statistic * way, pair.eigenvalues * way, pair.df)
        for way in (1, -1)
    )
    pvalue = min(2 * min(above, below), 1.0)
    return Statistic("2LR", statistic, f"{_weighted(pair)}, two-sided", pvalue), above < below


def _nesting_warnings(pair: Pair) -> list[Diagnostic]:
    pair = pair.larger_first()
    if (lost := nesting(pair.fits[1], pair.fits[0])) is None:
        return []
    large, small = pair.names
    if not lost:
        text = f'These models are nested: {large} contains {small}. Use kind="nested".'
        return [Diagnostic("models_nested", text)]
    text = (
        f"These models are nested at a boundary: {large} becomes {small} at a limit of "
        f"{listed(lost)}. The statistic then lacks the distribution that this test assumes, so the "
        'verdict may be wrong. Use compare() with ic="aic", "loo" or "kfold", or lr_test() if '
        "neither model has a smooth."
    )
    return [Diagnostic("models_nested_at_boundary", text)]


def vuong(
    a: ResultLike,
    b: ResultLike,
    kind: str = "non-nested",
    *,
    assume_true: bool = False,
    correction: str | None = None,
    cluster: str | None = None,
    alpha: float = 0.05,
    names: Sequence[str] = NAMES,
) -> HypothesisTest:
    """Vuong's (1989) test that two ML fits are equally close to the truth.

    For non-nested models z = LR / √(n ω²), where LR is the log-likelihood of `a` less that of `b`
    and ω² is the variance of the households' differences. A positive z favours `a`.

    Parameters
    ----------
    a, b : Result
        ML fits of the same households. Nested ones may come in either order.
    kind : {"non-nested", "nested", "overlapping"}, default "non-nested"
        The last has two steps: whether the models can be told apart at all, and then z.
    assume_true : bool, default False
        Take the larger of two nested models, or one of two overlapping ones, to be true.
    correction : {None, "aic", "bic"}, default None
        Charge z for the difference in the number of parameters.
    cluster : str, optional
        A column whose groups, not the households, are independent.
    alpha : float, default 0.05
        The level at which the verdict is given.
    names : pair of str, default ("the first model", "the second model")
        What the verdict calls `a` and `b`.

    Returns
    -------
    HypothesisTest
        With `statistic`, `pvalue`, `verdict`, `preferred`, `steps` and `warnings`.
    """
    require_choice("kind", kind, KINDS)
    require_flag("assume_true", assume_true)
    require_choice("correction", correction, (None, "aic", "bic"))
    if assume_true and kind == "non-nested":
        raise SpecError(
            "If one of two strictly non-nested models is true, they cannot be equally close to the "
            "truth, so Vuong has no such test. Leave out `assume_true`."
        )
    if correction is not None and (assume_true or kind == "nested"):
        raise SpecError("`correction` applies to z, which this test does not use. Leave it out.")
    pair, level = Pair.of(a, b, names, cluster, "Vuong's test"), at_level(alpha)
    title = f"Vuong's test for {kind} models{', one of them true' if assume_true else ''}"
    if kind == "nested":
        return nested_test(pair, assume_true, alpha, title)
    last, favours_first = _ratio_step(pair) if assume_true else _normal_step(pair, correction)
    has_two_steps = kind == "overlapping" and not assume_true
    steps = [_variance_step(pair), last] if has_two_steps else [last]
    better, worse = pair.names if favours_first else pair.names[::-1]
    if decided := all(step.pvalue < alpha for step in steps):
        verdict = f"{better} is closer to the truth than {worse}, {level}."
    elif has_two_steps and steps[0].pvalue >= alpha:
        verdict = f"these data cannot tell {names[0]} from {names[1]} {level}, so z does not apply."
    else:
        verdict = f"neither {names[0]} nor {names[1]} is shown to be closer to the truth {level}."
    warnings = (
        _nesting_warnings(pair) + pair.warnings() + design_warnings(record_of(a).model, correction)
    )
    return HypothesisTest.announced(
        title, steps, verdict, warnings, preferred=better if decided else None
    )
