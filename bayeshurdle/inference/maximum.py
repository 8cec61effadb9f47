"""Maximum likelihood, posterior modes and fixed values, as fits."""

from collections.abc import Mapping
from concurrent.futures import Executor

import numpy as np

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.options import as_values
from bayeshurdle.core.seeds import random_generator
from bayeshurdle.core.support import require_support
from bayeshurdle.errors import listed, require_count
from bayeshurdle.inference.adequacy import with_data_checks
from bayeshurdle.inference.covariance import covariance_type, dependent_rows, uncertainty_at_maximum
from bayeshurdle.inference.design_covariance import Running
from bayeshurdle.inference.group_effects import with_group_effects
from bayeshurdle.inference.identification import examine
from bayeshurdle.inference.modes import Search
from bayeshurdle.inference.shrinkage import shrinkage_warnings
from bayeshurdle.inference.signed_roots import draws_about
from bayeshurdle.inference.smoothing import smoothed_search, with_smoothness
from bayeshurdle.maths.balanced import balanced
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.draws import DRAWS, require_draws
from bayeshurdle.results.fit import Fit, Method


def _rival_warnings(search: Search, surface: str) -> list[Diagnostic]:
    gaps = [search.best.point.value - rival.value for rival in search.rivals]
    if not gaps:
        return []
    advice = (
        "so the data hardly choose between them" if gaps[0] < 2 else "so a higher one may exist"
    )
    return [
        Diagnostic(
            "local_maxima",
            f"The {search.starts} starts ended on {len(gaps) + 1} local maxima of the "
            f"{surface}. This is the highest; the others are "
            f"{listed(f'{gap:.2f}' for gap in gaps)} lower, {advice}. Intervals describe this "
            "maximum alone; more ",
            keyword("starts"),
            " search further.",
        )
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
    executor: Executor | None = None,
    progress: bool = True,
) -> Fit:
    """The highest maximum of the likelihood if `flat`, else of the posterior in u."""
    if method == "map":
        require_support(model, "map")
    cov_type = covariance_type(model, cov, cluster)
    codes, running = dependent_rows(model, cluster), Running(executor, progress)
    require_count("starts", 1 if starts is None else starts)
    require_draws(draws, len(model.layout))
    rng, given = random_generator(seed), model
    model, search, unsettled = smoothed_search(model, flat, starts, rng, as_values("start", start))
    layout, u = model.layout, search.best.point.u
    identified = examine(layout, search.objective, search.best)
    uncertainty = uncertainty_at_maximum(model, search, identified, cov_type, codes, flat, running)
    root = uncertainty.root
    natural_root = layout.jacobian(u) @ uncertainty.reported_root
    undetermined = np.flatnonzero(layout.free)[identified.undetermined]
    natural_root[undetermined] = np.nan
    covariance = natural_root @ natural_root.T
    covariance[undetermined, undetermined] = np.nan
    normals = rng.standard_normal((draws, root.shape[1]))
    normals = balanced(normals) if uncertainty.design else normals
    drawn = draws_about(model, search, identified, root, normals, rng)
    problems = identified.boundary_problems(drawn.profiled)
    problems += identified.problems + uncertainty.problems + unsettled
    if not problems and not np.isfinite(covariance).all():
        problems = [
            Diagnostic(
                "singular_covariance",
                f"The {cov_type} covariance is singular, so there are no standard errors. Try "
                "another ",
                keyword("cov"),
                ".",
            )
        ]
    estimate = layout.natural(u)
    cautions = _rival_warnings(search, "likelihood" if flat else "posterior") + uncertainty.warnings
    if search.is_below_spike:
        cautions += model.spike_warnings
    if not flat:
        cautions += shrinkage_warnings(model, u, root @ root.T)
    with np.errstate(all="ignore"):
        chains = layout.natural(drawn.u[None])
        # A design's deviations are tied to the normal draws, wherever a profile has moved them.
        design_variance = uncertainty.record(model, u + normals @ root.T)
    fit = Fit(
        model, method, tuple(layout.names), estimate, uncertainty.masked(covariance), chains,
        loglik=float(model.likelihood.total(u)[0]),
        converged=not problems,
        warnings=(*problems, *cautions, *drawn.warnings),
        cov_type=cov_type, cluster=cluster, design_variance=design_variance,
        profiled=drawn.profiled,
    )  # fmt: skip
    return with_data_checks(with_smoothness(with_group_effects(fit, rng), given, search), codes)


def fix(model: BoundModel, params: Mapping[str, float]) -> Fit:
    """A fit with one draw, and so with intervals of no width."""
    layout = model.layout
    estimate = layout.vector(params)
    u, loglik = layout.standardised(estimate), np.nan
    if model.is_integrable:
        loglik = float(model.likelihood.terms(u) @ model.likelihood.weights)
    fit = Fit(
        model, "fixed", tuple(layout.names), estimate, np.zeros((len(estimate),) * 2),
        estimate[None, None], loglik, converged=True,
        warnings=(), cov_type="none",
    )  # fmt: skip
    return with_data_checks(fit)
