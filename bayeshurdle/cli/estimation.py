"""Fits one model by the methods asked for, and sets the results side by side."""

import argparse
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from bayeshurdle.analysis.comparison.ranking import compare
from bayeshurdle.cli.arguments import given
from bayeshurdle.cli.messages import Messages
from bayeshurdle.core.bound import BoundModel
from bayeshurdle.core.fronts import record_of
from bayeshurdle.errors import BayesHurdleError, BayesHurdleWarning, SpecError, warn
from bayeshurdle.families.hurdle.named import NAMED, rank_hurdles
from bayeshurdle.inference.chains import Settings
from bayeshurdle.messages import Diagnostic
from bayeshurdle.model import Model
from bayeshurdle.result import Result
from bayeshurdle.results.summary import METHOD_NAMES
from bayeshurdle.results.tables import Table
from bayeshurdle.results.uncoded import as_diagnostic
from bayeshurdle.stopping import REQUEST

SAMPLING = ("draws", "tune", "chains", "cores", "target_accept")
_OF_EACH_METHOD = ("Log-likelihood", "Converged")
_OPTIONS = {
    "ml": ("cov", "cluster", "starts", "draws"),
    "map": ("starts", "draws"),
    "nuts": (*SAMPLING, "cluster", "rescale"),
}


def chosen_methods(options: argparse.Namespace, has_ml: bool = True) -> list[str]:
    """The methods to run. An option that none of them takes is a mistake, not to be ignored."""
    method = options.method or (None if has_ml else "nuts")
    methods = ["ml", "nuts"] if method is None else [method]
    taken = {name for method in methods for name in _OPTIONS[method]}
    for name in given(options, *(name for names in _OPTIONS.values() for name in names)):
        if name not in taken:
            raise SpecError(f"--{name.replace('_', '-')} does not apply to --method {method}.")
    return methods


def _posterior(model: Model, keywords: dict[str, Any], messages: Messages) -> Result:
    """All the chains or, after Ctrl-C, those that had finished."""
    REQUEST.keeps_chains = True
    try:
        fit = model.sample(**keywords, progress=messages.bars)
    finally:
        REQUEST.keeps_chains = False
    if (done := len(record_of(fit).chains)) == (asked := keywords.get("chains", Settings.chains)):
        return fit
    message = Diagnostic(
        "sampling_interrupted",
        f"Sampling was interrupted, and only {done} of {asked} chains finished. Slower "
        "chains may have found something else: fit again before you rely on it.",
    )
    warn(message)
    return Result(replace(record_of(fit), converged=False, warnings=(message, *fit.warnings)))


def counted_sample(model: BoundModel) -> str:
    """For example "660 households". With group effects, several rows may be one household's."""
    return f"{model.nobs:,} {'rows' if model.unit_groupings else 'households'}"


def estimate(model: Model, options: argparse.Namespace, messages: Messages) -> Iterator[Result]:
    """Each method's result, as soon as it is there. The last is the main one."""
    methods = chosen_methods(options, record_of(model).is_integrable)
    if options.method is None and "ml" not in methods:
        messages.progress("These group effects are too many for ML, so only NUTS is run.")
    if "nuts" in methods:
        Settings(**given(options, *SAMPLING)).check(len(model.parameter_names))
    for method in methods:
        messages.progress(
            f"Fitting {counted_sample(record_of(model))} by {METHOD_NAMES[method]}..."
        )
        keywords = given(options, *_OPTIONS[method], "seed")
        if method != "nuts":
            yield (model.fit_ml if method == "ml" else model.fit_map)(
                **keywords, progress=messages.bars
            )
            continue
        try:
            yield _posterior(model, keywords, messages)
        except BayesHurdleError as error:
            if len(methods) == 1:
                raise
            warn("only_ml", "Only ML is shown. ", error.message)


def marked_warnings(fits: dict[str, Result]) -> list[str]:
    """Each warning once. One that only some methods gave is marked with the method's name."""
    marked = {
        text: text
        if all(text in f.warnings for f in fits.values())
        else as_diagnostic(text).after(f"{name.upper()}: ")
        for name, fit in fits.items()
        for text in fit.warnings
    }
    return list(marked.values())


def estimates_table(fits: dict[str, Result]) -> Table:
    """One fit's summary, or ML beside NUTS."""
    if len(fits) == 1:
        return next(iter(fits.values())).summary()
    ml, nuts = fits["ml"].summary(), fits["nuts"].summary()
    posterior = nuts.to_frame().drop(columns="ess_tail")
    frame = pd.concat(
        [
            ml.to_frame()[["estimate", "se"]].set_axis(["ml", "ml_se"], axis="columns"),
            posterior.rename(columns={"estimate": "nuts", "se": "nuts_sd"}),
        ],
        axis="columns",
    )
    facts = {
        **{name: value for name, value in nuts.facts.items() if name not in _OF_EACH_METHOD},
        "ML log-likelihood": ml.facts["Log-likelihood"],
        "ML standard errors": ml.facts["Standard errors"],
        "Converged": f"ML {ml.facts['Converged']}, NUTS {nuts.facts['Converged']}",
    }
    doubts = marked_warnings(fits)
    notes = list(dict.fromkeys([*ml.notes, *nuts.notes]))
    return Table(frame, f"{ml.title} and NUTS", facts, doubts, notes, nuts.formats)


def require_rankable(model: Model, options: argparse.Namespace) -> None:
    if options.method == "map" or given(options, "rescale", "cluster"):
        raise SpecError("--rank cannot be combined with --method map, --rescale or --cluster.")
    if options.refit and options.method == "ml":
        raise SpecError("--refit is for LOO, so it does not apply to --method ml.")
    if options.refit and record_of(model).sampling and options.method != "nuts":
        raise SpecError("--refit is for LOO, but models with a design are ranked by AIC.")
    if (kind := "latent classes" if "classes" in model.spec else model.spec["model"]) != "Hurdle":
        raise SpecError(
            f"--rank is for hurdle models, not {kind}. Fit each model with --out, and then use "
            "`bayeshurdle compare`."
        )


def _matches(first: Mapping[str, object], second: Mapping[str, object]) -> bool:
    """Whether two specs state one model. The scale changes only the units of its parameters."""
    return {**first, "scale": None} == {**second, "scale": None}


def rank(fits: dict[str, Result], options: argparse.Namespace, messages: Messages) -> pd.DataFrame:
    """The spec among the named hurdle models with its terms: by LOO after NUTS, or else by AIC."""
    fit = fits.get("nuts") or fits["ml"]
    if record_of(fit.model).sampling:  # AIC uses a design, and LOO does not.
        fit = fits.get("ml", fit)
    spec = fit.model.spec
    names = [name for name, parts in NAMED.items() if "purchase" in spec or "purchase" not in parts]
    messages.progress(f"Fitting and ranking {', '.join(names)}...")
    shared = (
        "selection",
        "purchase",
        "dist",
        "link",
        "lower",
        "upper",
        "bounds",
        "weights",
        "design",
        "subset",
        "endogenous",
    )
    keywords: dict[str, Any] = {key: spec[key] for key in shared if key in spec}
    keywords |= given(options, "seed", *(SAMPLING if fit.method == "nuts" else ()))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", BayesHurdleWarning)  # They are given once, below.
        ranking = rank_hurdles(
            spec["formula"], record_of(fit.model).survey_rows(),
            correlated=bool(spec["correlated"]),
            models=names, method=fit.method, progress=messages.bars, **keywords,
        )  # fmt: skip
        table = ranking.table
        failures = [text for text in ranking.warnings if text not in table.attrs["warnings"]]
        same = [n for n, other in ranking.results.items() if _matches(other.model.spec, spec)]
        if options.refit or not same:
            rivals = {**({} if same else {"this spec": fit}), **ranking.results}
            table = compare(rivals, refit=options.refit, seed=options.seed, progress=messages.bars)
        table = table.rename(index={name: f"{name} (this spec)" for name in same[:1]})
    table.attrs["warnings"] = [*failures, *table.attrs["warnings"]]
    for message in table.attrs["warnings"]:
        warn(message)
    return table
