"""Maximum likelihood, posterior modes and fixed values, as fits."""

from collections.abc import Mapping

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.options import as_values
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.errors import SpecError, listed, require_choice, require_count
from bayeshurdle.inference.chain_checks import held_back_warnings
from bayeshurdle.inference.identification import Identification, examine
from bayeshurdle.inference.modes import Search, find_modes, outer_product
from bayeshurdle.inference.sandwich import cluster_codes, cluster_warnings, score_variance
from bayeshurdle.maths.arrays import Array
from bayeshurdle.results.draws import DRAWS, require_draws
from bayeshurdle.results.fit import Fit, Method


def family_warnings(model: BoundModel, estimate: Array) -> list[str]:
    with np.errstate(all="ignore"):
        return model.family.warnings(
            model.values(model.layout.names, estimate[None], model.rows), model.rows
        )


def _covariance_type(model: BoundModel, cov: str | None, cluster: str | None) -> str:
    require_choice("cov", cov or "hessian", ("hessian", "opg", "robust", "cluster"))
    if cluster is None and cov == "cluster":
        raise SpecError('cov="cluster" needs `cluster`, the name of a column.')
    if cluster is not None and cov in ("hessian", "opg"):
        raise SpecError(f"Clustered errors are a sandwich: leave out cov={cov!r}.")
    return (
        "cluster"
        if cluster is not None
        else cov or ("robust" if model.schema.weights else "hessian")
    )


def _covariance_root(
    model: BoundModel,
    search: Search,
    identified: Identification,
    cov_type: str,
    codes: Array | None,
) -> Array:
    """R such that R R' is the covariance of u, in the directions that the data determine."""
    u, axes = search.best.point.u, identified.directions
    if not axes.size:
        return axes
    information = (
        outer_product(model.likelihood, u) if cov_type == "opg" else search.best.information
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        curvatures, turn = np.linalg.eigh(axes.T @ information @ axes)
        if cov_type in ("hessian", "opg"):
            return axes @ turn / np.sqrt(curvatures)
    bread = axes @ turn / curvatures
    variances, spin = np.linalg.eigh(
        (axes @ turn).T @ score_variance(model, u, codes) @ axes @ turn
    )
    return bread @ spin * np.sqrt(np.maximum(variances, 0.0))


def _rival_warnings(search: Search, surface: str) -> list[str]:
    gaps = [search.best.point.value - rival.value for rival in search.rivals]
    if not gaps:
        return []
    advice = (
        "so the data hardly choose between them" if gaps[0] < 2 else "so a higher one may exist"
    )
    return [
        f"The {search.starts} starts ended on {len(gaps) + 1} different peaks of the {surface}. "
        f"This is the highest; the others are {listed(f'{gap:.2f}' for gap in gaps)} lower, "
        f"{advice}. Intervals describe this peak alone; more `starts` search further."
    ]


def maximise(
    model: BoundModel,
    method: Method = "ml",
    *,
    flat: bool = True,
    cov: str | None = None,
    cluster: str | None = None,
    starts: int | None = None,
    seed: int | None = 0,
    draws: int = DRAWS,
    start: Mapping[str, float] | None = None,
) -> Fit:
    """The highest peak of the likelihood if `flat`, else of the posterior in u."""
    cov_type = _covariance_type(model, cov, cluster)
    codes = None if cluster is None else cluster_codes(model, cluster)
    require_count("starts", 1 if starts is None else starts)
    require_draws(draws, len(model.layout))
    rng, layout = random_generator(seed), model.layout
    search = find_modes(model, flat, starts, rng, as_values("start", start))
    u = search.best.point.u
    identified = examine(layout, search.objective, search.best)
    root = _covariance_root(model, search, identified, cov_type, codes)
    natural_root = layout.jacobian(u) @ root
    undetermined = np.flatnonzero(layout.free)[identified.undetermined]
    natural_root[undetermined] = np.nan
    covariance = natural_root @ natural_root.T
    covariance[undetermined, undetermined] = np.nan
    problems = identified.problems
    if not problems and not np.isfinite(covariance).all():
        problems = [
            f"The {cov_type} covariance is singular, so there are no standard errors. Try another "
            "`cov`."
        ]
    estimate = layout.natural(u)
    cautions = _rival_warnings(search, "likelihood" if flat else "posterior") + cluster_warnings(
        codes
    )
    if not flat:
        cautions += held_back_warnings(model, u, np.linalg.norm(root, axis=1))
    with np.errstate(all="ignore"):
        chains = layout.natural(u + rng.standard_normal((1, draws, root.shape[1])) @ root.T)
    return Fit(
        model, method, tuple(layout.names), estimate, covariance, chains,
        loglik=float(model.likelihood.total(u)[0]),
        converged=not problems,
        warnings=(*problems, *cautions, *family_warnings(model, estimate)),
        cov_type=cov_type,
    )  # fmt: skip


def fix(model: BoundModel, params: Mapping[str, float]) -> Fit:
    """A fit with one draw, and so with intervals of no width."""
    layout = model.layout
    estimate = layout.vector(params)
    loglik = float(model.likelihood.terms(layout.standardised(estimate)) @ model.likelihood.weights)
    return Fit(
        model, "fixed", tuple(layout.names), estimate, np.zeros((len(estimate),) * 2),
        estimate[None, None], loglik, converged=True,
        warnings=tuple(family_warnings(model, estimate)), cov_type="none",
    )  # fmt: skip
