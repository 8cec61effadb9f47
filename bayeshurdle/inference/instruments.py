"""Whether instruments are strong, needed and in agreement: a fit's tests, and its warnings."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import chdtrc, fdtrc

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.instruments import Residual
from bayeshurdle.core.parameters import Block, Scalar
from bayeshurdle.core.predictors import Predictors
from bayeshurdle.core.terms import Source, Term
from bayeshurdle.data.model_matrix import ModelMatrix
from bayeshurdle.inference.covariance import dependent_rows
from bayeshurdle.inference.modes import difference_scales
from bayeshurdle.inference.optimise import observed_information
from bayeshurdle.inference.sandwich import cluster_deviations, find_meat
from bayeshurdle.maths.arrays import Array, Value
from bayeshurdle.messages import Diagnostic
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.tables import Table

#: Staiger and Stock's rule of thumb for the first stage's F.
_WEAK = 10.0


def _partialled(model: BoundModel) -> tuple[Array, Array]:
    """An orthonormal basis of the instruments, and the endogenous regressors.

    Both are times the roots of the weights, and less what the exogenous terms explain.
    """
    sample, stages = model.rows, model.first_stages
    root, excluded = (
        np.sqrt(sample.weights)[:, None],
        stages[0].excluded(model.schema.model_matrices),
    )
    basis = np.linalg.qr(sample.matrices[stages[0].name][:, np.argsort(excluded)] * root)[0]
    exogenous, instruments = np.hsplit(basis, [np.sum(~excluded)])
    w = np.column_stack([stage.regressor(sample) for stage in stages]) * root
    return instruments, w - exogenous @ (exogenous.T @ w)


def _variance_of_fit(fit: Fit, basis: Array, residual: Array) -> Array:
    """The covariance of least squares on an orthonormal basis, of the same kind as the fit's."""
    model, scores = fit.model, basis * residual[:, None]
    if model.sampling is not None:
        scores = model.variation.deviations(scores)
    elif (codes := dependent_rows(model, fit.cluster) if fit.cluster else model.units) is not None:
        scores = cluster_deviations(scores, codes)
    elif fit.cov_type != "robust" and not model.schema.weights:
        df = len(residual) - model.rows.matrices[model.first_stages[0].name].shape[1]
        return np.eye(basis.shape[1]) * (residual @ residual) / df
    return scores.T @ scores


def _wald(values: Array, covariance: Array) -> float:
    scale = np.sqrt(np.diag(covariance))
    if not (np.isfinite(covariance).all() and (scale > 0).all()):
        return np.nan
    scores = values / scale
    return float(scores @ np.linalg.pinv(covariance / np.outer(scale, scale)) @ scores)


def first_stage_f(fit: Fit) -> dict[str, float]:
    """The F of the instruments by expression; with several, that of Sanderson and Windmeijer.

    It is by least squares, since weak instruments are what spoil the joint fit's covariance.
    """
    basis, w = _partialled(fit.model)
    fitted, found = basis.T @ w, {}
    for j, stage in enumerate(fit.model.first_stages):
        slopes = np.linalg.lstsq(np.delete(fitted, j, 1), fitted[:, j], rcond=None)[0]
        own = w[:, j] - np.delete(w, j, 1) @ slopes
        explained = basis.T @ own
        statistic = _wald(explained, _variance_of_fit(fit, basis, own - basis @ explained))
        found[stage.expression] = statistic / (basis.shape[1] - w.shape[1] + 1)
    return found


def instrument_warnings(fit: Fit) -> list[Diagnostic]:
    """Warnings of weak instruments, and of regressors that a normal first stage does not suit."""
    if not (stages := fit.model.first_stages):
        return []
    weak = [
        Diagnostic(
            "weak_instruments",
            f"The instruments of {expression} are weak: the first stage's F is {f:.1f}, below "
            f"{_WEAK:.0f}. Estimates are then biased, and their intervals and tests are not "
            "reliable. Find stronger instruments.",
        )
        for expression, f in first_stage_f(fit).items()
        if f < _WEAK
    ]
    return weak + [
        Diagnostic(
            "binary_endogenous",
            f"{stage.expression} takes only two values, and a 0/1 regressor does not suit a normal "
            "first stage. Its residual is not independent of the instruments, so the estimates "
            "can be biased. Use a continuous measure of it.",
        )
        for stage in stages
        if len(np.unique(stage.regressor(fit.model.rows))) == 2
    ]


@dataclass(frozen=True)
class _Included(Term):
    """A combination of the instruments, let into an equation for a test."""

    target: str
    coefficient: str
    combination: tuple[float, ...]

    @property
    def equation(self) -> str:
        return self.target

    def parameters(self, owner: Block, model_matrix: ModelMatrix, x: Array) -> Sequence[Block]:
        return [Scalar(self.coefficient, prior_scale=owner.prior_scale)]

    def value(self, source: Source, x: Array) -> Value:
        return source.parameter(self.coefficient) * source.column(self.name, x @ self.combination)


def _residuals(model: BoundModel) -> list[Residual]:
    """Those in the family's equations."""
    terms = (term for term in model.predictors.terms if isinstance(term, Residual))
    return [term for term in terms if term.equation not in model.held_matrices]


def exogeneity(fit: Fit) -> tuple[float, int]:
    """Wald's statistic for every coefficient on a residual being zero, and their number."""
    tested = np.isin(fit.names, [term.coefficient for term in _residuals(fit.model)])
    tested &= ~fit.is_fixed
    return _wald(fit.estimate[tested], fit.covariance[np.ix_(tested, tested)]), int(tested.sum())


def overidentification(fit: Fit) -> tuple[float, int]:
    """The robust score statistic for the spare instruments in each equation, and their number.

    It takes one Newton step in the larger model, which is valid from any consistent estimate.
    """
    model, (basis, w) = fit.penalised_model, _partialled(fit.model)
    if basis.shape[1] == w.shape[1] or not model.is_integrable:
        return np.nan, 0
    spare = basis @ np.linalg.svd(basis.T @ w)[0][:, w.shape[1] :] * np.sqrt(len(basis))
    z = model.first_stages[0].fitted
    weighted = model.rows.matrices[z.name] * np.sqrt(model.rows.weights)[:, None]
    added = [
        _Included(z.regressors, equation, f"included[{equation},{k}]", tuple(combination))
        for equation in dict.fromkeys(term.equation for term in _residuals(model))
        for k, combination in enumerate(np.linalg.lstsq(weighted, spare, rcond=None)[0].T)
    ]
    larger = model.varied()
    larger.predictors = Predictors((*model.predictors.terms, *added))
    layout, likelihood = larger.layout, larger.likelihood
    u = layout.standardised(fit.params.reindex(layout.names, fill_value=0.0).to_numpy())
    with np.errstate(all="ignore"):
        gradient = likelihood.total(u)[1]
        information = observed_information(likelihood.total, u, difference_scales(likelihood, u))
    if not np.isfinite(information).all():
        return np.nan, len(added)
    axes = np.linalg.pinv(information)[:, [layout.spans[t.coefficient].start for t in added]]
    meat = find_meat(
        larger, u, axes, dependent_rows(model, fit.cluster), model.sampling is not None
    )
    return _wald(gradient @ axes, meat.variance), len(added)


def _test_text(statistic: float, count: int, df: float) -> str:
    """Under a design, with `df` degrees of freedom, the statistic becomes an F."""
    if np.isnan(statistic) or (rest := df - count + 1) < 1:
        return "not estimable"
    if np.isinf(df):
        return f"chi2({count}) = {statistic:.2f}, p = {chdtrc(count, statistic):.3f}"
    f = statistic * rest / (df * count)
    return f"F({count}, {rest:.0f}) = {f:.2f}, p = {fdtrc(count, rest, f):.3f}"


def with_instrument_tests(summary: Table, fit: Fit) -> Table:
    """The summary with the tests among its facts. Only that of exogeneity needs no data."""
    if not fit.model.first_stages or fit.method == "fixed":
        return summary
    facts, tests = dict(summary.facts), {"Exogeneity": exogeneity(fit)}
    if fit.model.stored_rows is not None:
        facts |= {f"First-stage F of {w}": f"{f:.2f}" for w, f in first_stage_f(fit).items()}
        tests["Over-identification"] = overidentification(fit)
    facts |= {name: _test_text(*test, fit.df) for name, test in tests.items() if test[1]}
    return replace(summary, facts=facts)
