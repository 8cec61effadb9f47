"""The table of estimates."""

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayeshurdle.core.bound import BoundModel
from bayeshurdle.messages import Message, worded
from bayeshurdle.results.bounds import reach
from bayeshurdle.results.draws import Draws, require_level
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.intervals import interval_notes, parameter_intervals
from bayeshurdle.results.parameter_labels import ParameterLabels
from bayeshurdle.results.tables import Table

METHOD_NAMES = {
    "ml": "maximum likelihood",
    "map": "posterior mode",
    "nuts": "NUTS",
    "fixed": "fixed values",
    "prior": "draws from the prior",
    "reweighted": "reweighted draws",
}
#: For the results that are no fit to the data alone.
_NOTES = {
    "prior": "These draws ignore the outcomes, but for the scales of default priors. Estimates "
    "are medians.",
    "reweighted": "The draws were resampled by outside evidence. Estimates are their means.",
}
_SMOOTH_NOTE = Message(
    "edf is a smooth's effective degrees of freedom, which is 1 for a straight line. Its "
    "variable's coefficient is the slope of the line nearest to the curve; ",
    worded("curve()", "the report"),
    " gives the shape.",
)


def without_bases(fit: Fit, frame: pd.DataFrame) -> pd.DataFrame:
    """A table of parameters, with each smooth's degrees of freedom in place of its coefficients."""
    frame = frame.assign(edf=pd.Series(fit.edf)) if fit.edf else frame
    if fit.edf and fit.method in ("ml", "map"):  # They take the smoothness as known.
        frame.loc[list(fit.edf), frame.columns.difference(["estimate", "fixed", "edf"])] = np.nan
    return frame[~fit.is_basis]


def title_of(model: BoundModel) -> str:
    return f"{model.kind.__name__} model of {', '.join(model.outcomes)}"


def facts_of(model: BoundModel) -> dict[str, str]:
    """What heads both a model's overview and a fit's summary."""
    form = model.family.advice.form()
    facts = {"Form": form} if form else {}
    facts["Rows" if model.unit_groupings else "Households"] = f"{model.nobs:,}"
    if model.stored_rows is not None:
        facts |= {f"Groups by {own.name}": f"{len(own.levels):,}" for own in model.unit_groupings}
    if model.schema.weights:
        facts["Weights"] = model.schema.weights
    if model.options.subset:
        facts["Subset"] = model.options.subset
    return facts


def summarise(fit: Fit, level: float = 0.95) -> Table:
    """Wald intervals and tests after ML and MAP; quantiles and diagnostics after NUTS."""
    require_level(level)
    model, frame = fit.model, fit.params.to_frame()
    where = " at the mode" if fit.method == "nuts" else ""
    facts = facts_of(model) | ({"Class": str(fit.latent_class)} if fit.latent_class else {})
    if model.is_integrable and fit.method not in _NOTES and not np.isnan(fit.loglik):
        facts[f"Log-likelihood{where}"] = f"{fit.loglik:.3f}"
    notes = [*model.data_summary.dropped, *model.family.advice.notes()]
    if model.family.improper:
        notes.append(f"This form is not a probability distribution: {model.family.improper}")
    if design := fit.design_variance:
        facts |= {"Design": design.description, "Degrees of freedom": f"{design.df:,}"}
    if fit.method in ("nuts", *_NOTES):
        draws = Draws.of(fit, fit.chains[..., 0].size)
        interval = draws.summarise(draws.matrix, frame.index, level)[["lower", "upper"]]
        frame = frame.join([fit.se, interval.where(fit.se.notna(), axis=0)])
    if fit.method in _NOTES:
        facts["Draws"] = f"{fit.chains.shape[1]:,}"
        notes.append(_NOTES[fit.method])
    elif fit.method == "nuts":
        frame = frame.join(fit.mixing)
        facts["Draws"] = "{} x {:,}".format(*fit.chains.shape)
        facts["Divergences"] = str(fit.sampler_stats["diverging"].sum())
        if design:
            notes.append("The draws were rescaled to the design's covariance.")
        elif fit.cov_type != "posterior":
            notes.append(f"The draws were rescaled to the {fit.cov_type} sandwich covariance.")
        elif model.schema.weights:
            notes.append(
                Message(
                    "With weights this is a pseudo-posterior, whose intervals ignore the survey "
                    "design. ",
                    worded("sample(rescale=True)", "--rescale"),
                    " matches them to the sandwich covariance.",
                )
            )
    elif fit.method != "fixed":
        se = fit.se
        frame = frame.join([se, parameter_intervals(fit, reach(level, fit.df))])
        notes += interval_notes(fit)
        if fit.method == "ml":
            z = fit.params / se.where(se > 0)  # A value that the user has fixed is not tested.
            frame = frame.assign(**{"t" if design else "z": z}, p=2 * stdtr(fit.df, -np.abs(z)))
        facts["Standard errors"] = fit.cov_type
    if design and fit.method not in _NOTES:
        frame = frame.join(fit.design_effects)
        notes.append(
            "deff is the design effect: the variance over that in a simple random sample of the "
            "same size."
        )
    if fit.is_fixed.any():
        frame = frame.assign(fixed=np.where(fit.is_fixed, "fixed", ""))
    frame, notes = without_bases(fit, frame), notes + [_SMOOTH_NOTE] * bool(fit.edf)
    if fit.method != "fixed":
        facts["Intervals"] = f"{100 * level:g}%"
    if fit.method not in ("fixed", "prior"):
        facts["Converged"] = "yes" if fit.converged else "NO"
    title = f"{title_of(model)}: {METHOD_NAMES[fit.method]}"
    formats = {"p": ".3f", "r_hat": ".3f", "ess_bulk": ",.0f", "ess_tail": ",.0f"}
    formats |= dict.fromkeys(("z", "t", "deff", "edf"), ".2f")
    return Table(frame, title, facts, fit.warnings, notes, formats, ParameterLabels.of([model]))
