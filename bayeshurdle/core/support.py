"""The one table of what cannot be combined, with the reason and the remedy.

A new feature adds a row for each use that it does not serve. Everything else is supported.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, TypeAlias, TypeGuard

import numpy as np

from bayeshurdle.core.density import LogDensity
from bayeshurdle.core.integrated import MOST_EFFECTS
from bayeshurdle.core.likelihood import Likelihood
from bayeshurdle.errors import BayesHurdleError, EngineError, FitError, SpecError, listed
from bayeshurdle.messages import Message, keyword, worded

#: "model" is any use, "likelihood" is that of independent units, "engine" is NUTS without PyMC,
#: "rescale" is NUTS with weights or a sandwich, and "flat" and "observed" are `to_pymc`'s options.
#: "ratio" is a ratio of two maxima of the likelihood, and "amounts" reads each observed amount.
#: "nested" is the test of such a ratio, and "add" a term added in PyMC. "one class" is a
#: family's own function, which reads its parameters by name.
Use: TypeAlias = Literal[
    "model", "likelihood", "design", "cluster", "map", "profile", "nuts", "engine", "rescale",
    "pymc", "flat", "observed", "ratio", "amounts", "nested", "add", "one class",
]  # fmt: skip

SAMPLE = worded("sample()", "--method nuts")
_INTEGRATED = (
    f"the group effects integrated out, which works for one grouping with up to {MOST_EFFECTS} "
    "effects."
)
_SHARP = (
    "cannot use the sharp form: its likelihood drops to zero wherever an owner falls below the "
    'minimum use. Build the model with threshold="smooth".'
)
_POTENTIAL = "Pass observed=False, which adds the likelihood as a Potential."


class _Refusal(NamedTuple):
    """The functions take a `BoundModel`, which imports this module."""

    use: Use
    applies: Callable[[Any], object]
    reason: str | Callable[[Any], str]
    error: type[BayesHurdleError] = SpecError


def is_compiled(likelihood: LogDensity) -> TypeGuard[Likelihood]:
    """Whether the engine evaluates it row by row, so that threads can share it or take a part."""
    return isinstance(likelihood, Likelihood)


def _too_many_effects(model: Any) -> bool:
    return not model.is_integrable


def _matches_moments(model: Any) -> bool:
    return model.family.matches_moments


def _effect_counts(model: Any) -> str:
    counts = listed(f"{len(own.effects)} by {own.name}" for own in model.groupings)
    problem = f"This needs {_INTEGRATED} This model has {counts}."
    return Message(problem, " Use ", SAMPLE, ", which takes any number.")


def _weighted_outcomes(model: Any) -> str:
    survey = "a `design`" if model.options.design else f"the weights {model.schema.weights!r}"
    return (
        f"observed=True cannot take {survey}, because a weighted likelihood is not the "
        f"distribution of the outcomes. {_POTENTIAL}"
    )


def _with_classes(applies: Callable[[Any], object]) -> Callable[[Any], object]:
    return lambda model: model.options.classes and applies(model)


def _has_classes_by(model: Any) -> object:
    return model.options.classes and model.options.classes.by


_REFUSALS = (
    _Refusal("model", _with_classes(_matches_moments), f"`classes` {_SHARP}"),
    _Refusal(
        "model", _with_classes(lambda model: model.family.improper),
        '`classes` mixes probability distributions, and this form is not one. Use form="proper".',
    ),
    _Refusal(
        "model", _with_classes(lambda model: model.groupings),
        "`classes` cannot take group terms such as (1 | person). Leave them out: Classes(by=...) "
        "keeps a person's rows together, and `cluster` allows for what else rows share.",
    ),
    _Refusal(
        "model", _with_classes(lambda model: model.first_stages),
        "`classes` cannot take `endogenous`. Keep one of the two.",
    ),
    _Refusal(
        "one class", lambda model: model.options.classes,
        "This analysis is of one set of preferences, and the model has latent classes. Pass one "
        "of them, as in result.for_class(1). The result's own methods cover all households.",
    ),
    _Refusal(
        "observed", _has_classes_by,
        "observed=True needs a density for each row, and with classes `by` only all of a person's "
        f"rows have one. {_POTENTIAL}",
    ),
    _Refusal(
        "add", _has_classes_by,
        "`add` cannot take classes with `by`. Write the term in the formula, or leave out `by`.",
    ),
    _Refusal(
        "model", lambda model: model.first_stages and _matches_moments(model),
        f"`endogenous` {_SHARP}",
    ),
    _Refusal(
        "ratio", lambda model: model.first_stages,
        "Likelihood ratios cannot take a model with `endogenous`, whose first stage changes with "
        "its terms. Use wald_test() or compare(); the summary tests exogeneity.",
    ),
    _Refusal(
        "amounts", lambda model: model.family.is_bracketed,
        "This needs each household's own amount, and `bounds` give only its bracket. Use "
        "posterior_check() or residuals() to check the fit, and do not calibrate.",
    ),
    _Refusal("likelihood", _too_many_effects, _effect_counts),
    _Refusal("design", _too_many_effects, f"A `design` needs {_INTEGRATED} Use fewer group terms."),
    _Refusal(
        "rescale", _too_many_effects,
        Message(
            "Weights, ", keyword("rescale"), " and ", keyword("cluster"),
            f" need {_INTEGRATED} Use fewer group terms, or sample without those options.",
        ),
    ),
    _Refusal(
        "cluster", lambda model: model.options.design is not None,
        Message(
            keyword("cluster"), " cannot be used with a `design`, which says itself what varies "
            "together. Leave it out, or make that column the design's `psu`.",
        ),
    ),
    _Refusal(
        "rescale", lambda model: model.predictors.supplied,
        "`rescale`, `cluster` and a `design` stretch the draws by the likelihood's scores, and "
        "only PyMC has those of a term in `add`. Leave them out, or write the term in the formula.",
    ),
    _Refusal(
        "model", lambda model: model.predictors.smooth_columns and _matches_moments(model),
        f"A smooth, s(x), {_SHARP}",
    ),
    _Refusal("map", _matches_moments, f"A posterior mode {_SHARP}"),
    _Refusal("nuts", _matches_moments, f"NUTS {_SHARP}"),
    _Refusal(
        "profile", _matches_moments,
        "A profile starts from a maximum of the likelihood, and this model's estimates match "
        'moments instead. Fit it with threshold="smooth".',
        FitError,
    ),
    _Refusal(
        "engine", lambda model: not (model.unit_groupings or is_compiled(model.likelihood)),
        lambda model: model.likelihood.reason, EngineError,
    ),
    _Refusal(
        "pymc", lambda model: model.groupings and np.ptp(model.rows.weights) > 0,
        "PyMC cannot take survey weights together with group effects: a weight applies to a "
        "group's integral over its effects, and PyMC samples them instead. Use sample() with "
        'engine="auto" or fit_ml(), or leave the weights out.',
    ),
    _Refusal(
        "flat", lambda model: model.groupings,
        "flat=True cannot take group effects: pm.find_MAP would maximise over the effects, which "
        "is not ML. Use fit_ml(), which integrates them out, or flat=False.",
    ),
    _Refusal(
        "flat", lambda model: model.predictors.smooth_columns,
        "flat=True cannot take a smooth, s(x), whose penalty is a prior. Use fit_ml(), or "
        "flat=False.",
    ),
    _Refusal(
        "nested", lambda model: model.predictors.smooth_columns,
        "A likelihood ratio test cannot take a smooth, s(x): its ratio is not chi-squared when "
        "the data choose the smoothness. Use compare() or wald_test(), or write bs(x, df=4).",
    ),
    _Refusal(
        "observed", lambda model: model.family.improper,
        lambda model: "observed=True needs a probability distribution, and "
        f"form={model.spec.get('form')!r} is not one: {model.family.improper} {_POTENTIAL}",
    ),
    _Refusal(
        "observed", lambda model: model.schema.weights or model.options.design, _weighted_outcomes
    ),
)  # fmt: skip


def require_support(model: Any, use: Use) -> None:
    """Raise the first refusal of this use that applies to the model."""
    for row in _REFUSALS:
        if row.use == use and row.applies(model):
            raise row.error(row.reason(model) if callable(row.reason) else row.reason)
