"""Decides whether NUTS can be trusted, and says what to do if not."""

import numpy as np

from bayeshurdle.errors import listed
from bayeshurdle.inference.chains import Chains
from bayeshurdle.inference.coordinates import Coordinates
from bayeshurdle.inference.laplace import Laplace
from bayeshurdle.inference.shrinkage import shrinkage_warnings
from bayeshurdle.maths.arrays import Array
from bayeshurdle.messages import Diagnostic, keyword
from bayeshurdle.results.fit import Fit

MOST_R_HAT = 1.01
LEAST_ESS = 400
MOST_DIVERGENT = 0.001
_DRAWS, _TUNE = keyword("draws"), keyword("tune")


def _mixing_problems(fit: Fit) -> list[Diagnostic]:
    table, problems = fit.mixing[~fit.is_fixed], []
    r_hat = table["r_hat"].fillna(np.inf).sort_values(ascending=False)
    ess = table[["ess_bulk", "ess_tail"]].fillna(0.0).min(axis=1).sort_values()
    if r_hat.iloc[0] >= MOST_R_HAT:
        problems.append(
            Diagnostic(
                "r_hat",
                f"R-hat reaches {r_hat.iloc[0]:.3f} "
                f"({listed(r_hat.index[r_hat >= MOST_R_HAT])}); it should be under {MOST_R_HAT}. "
                "The chains have not mixed: raise ",
                _DRAWS,
                " and ",
                _TUNE,
                ".",
            )
        )
    if ess.iloc[0] < LEAST_ESS:
        problems.append(
            Diagnostic(
                "low_ess",
                f"The effective sample size (ESS) falls to {ess.iloc[0]:.0f} "
                f"({listed(ess.index[ess < LEAST_ESS])}); intervals need at least {LEAST_ESS}. "
                "Raise ",
                _DRAWS,
                ".",
            )
        )
    return problems


def _mode_problems(fit: Fit, u: Array, modes: list[Laplace]) -> list[Diagnostic]:
    advice = "Give the equations different regressors, or choose between the modes with a prior."
    low, high = np.quantile(u, [0.05, 0.95], axis=1)
    if (apart := low.max(axis=0) > high.min(axis=0)).any():
        return [
            Diagnostic(
                "posterior_modes",
                "The chains sit on different modes: they do not overlap in "
                f"{listed(np.array(fit.model.layout.free_names)[apart])}. More draws will not "
                f"help. {advice}",
            )
        ]
    if len(modes) < 2:
        return []
    draws = u.reshape(-1, u.shape[-1])
    heights = [own.height - 0.5 * np.square(own.whiten(draws)).sum(axis=1) for own in modes]
    visited = set(np.argmax(heights, axis=0))
    if len(visited) < len(modes):
        fault = "no chain visited one of them"
    elif fit.mixing["r_hat"].max() >= MOST_R_HAT:
        fault = "the chains cross between them too rarely"
    else:
        return []
    return [
        Diagnostic(
            "posterior_modes",
            f"The posterior has {len(modes)} different modes of similar mass, and {fault}. "
            f"{advice}",
        )
    ]


def _prior_warnings(fit: Fit, u: Array) -> list[Diagnostic]:
    """Default priors are N(0, 1) in u, so a posterior as wide as that has learnt nothing."""
    model, draws = fit.model, u.reshape(-1, u.shape[-1])
    sd, cautions = draws.std(axis=0), []
    if unlearnt := [model.layout.free_names[j] for j in model.prior.vague if sd[j] > 0.9]:
        cautions.append(
            Diagnostic(
                "prior_dominates",
                f"The data say little about {listed(unlearnt)}: the posterior is about as "
                "wide as the default prior.",
            )
        )
    return cautions + shrinkage_warnings(model, draws.mean(axis=0), np.atleast_2d(np.cov(draws.T)))


def check_chains(
    fit: Fit, run: Chains, coordinates: Coordinates, modes: list[Laplace]
) -> tuple[list[Diagnostic], list[Diagnostic]]:
    """Problems, which make the fit untrustworthy, and lesser cautions."""
    problems = _mode_problems(fit, run.u, modes) + _mixing_problems(fit)
    cautions = [] if fit.has_other_priors else _prior_warnings(fit, coordinates.usual_u(run.u))
    diverging = fit.sampler_stats["diverging"]
    if diverging.any():
        (problems if diverging.mean() > MOST_DIVERGENT else cautions).append(
            Diagnostic(
                "divergences",
                f"{diverging.sum():,} of {diverging.size:,} draws were divergent, so part of the "
                f"posterior may be missed. Raise ",
                keyword("target_accept"),
                f" to {1 - (1 - run.target_accept) / 5:g}, or tighten the priors.",
            )
        )
    if fit.sampler_stats["reached_max_treedepth"].mean() > 0.01:
        cautions.append(
            Diagnostic(
                "tree_depth",
                "NUTS often hit its longest trajectory, a sign of a ridge. Simplify the model or "
                "raise ",
                _TUNE,
                ".",
            )
        )
    return problems, cautions
