"""What correcting for zeros and for correlation changes: the paper's Tables 2 and 3, and 5.3."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from bayeshurdle.core.fronts import record_of
from bayeshurdle.core.imputation import completed
from bayeshurdle.errors import SpecError
from bayeshurdle.families.demand_system.arguments import model_and_family
from bayeshurdle.families.demand_system.base import TranslogFamily
from bayeshurdle.families.demand_system.family import DemandSystemFamily
from bayeshurdle.families.demand_system.model import DemandSystem
from bayeshurdle.inference.modes import difference_scales
from bayeshurdle.inference.optimise import observed_information
from bayeshurdle.result import Result
from bayeshurdle.results.doubt import with_doubt
from bayeshurdle.results.draws import Draws
from bayeshurdle.results.fit import Fit
from bayeshurdle.results.tables import Table


@dataclass(frozen=True, eq=False, repr=False)
class Specifications:
    """Three fits of one system by ML: "uncorrected", "independent" and "correlated"."""

    results: Mapping[str, Result]
    #: Uncorrected against independent, and independent against correlated.
    zeros: Table
    correlation: Table
    errors: Table

    def __str__(self) -> str:
        return f"{self.zeros}\n\n{self.correlation}\n\n{self.errors}"

    __repr__ = __str__

    def _repr_html_(self) -> str:
        return "".join(table.to_html() for table in (self.zeros, self.correlation, self.errors))


def three_specifications(model: Any) -> Specifications:
    """Fit a system without a correction for zeros, with one, and with correlated errors too.

    The two corrected fits have the model's `form`, or the published form if its own is
    "uncorrected".

    Parameters
    ----------
    model : DemandSystem or Result
        A system with normal amounts, or its fit.

    Returns
    -------
    Specifications
        The ML fits by name in `results`, the differences between them in the tables `zeros` and
        `correlation`, and their `prediction_errors` in `errors`.

    Examples
    --------
    >>> print(bh.demand_system.three_specifications(model).zeros)
    """
    model, family = model_and_family(model, DemandSystemFamily)
    if family.skewed:
        raise SpecError(
            f"The uncorrected fit has only normal amounts, and {family.skewed[0].name} is "
            f"{family.skewed[0].dist}. Leave out each good's `dist`, or use `bh.compare`."
        )
    spec = {key: value for key, value in model.spec.items() if key not in ("model", "priors")}
    form = spec["form"] if family.explains_zeros else "published"
    choices: dict[str, dict[str, Any]] = {
        "uncorrected": {"form": "uncorrected", "correlated": False},
        "independent": {"form": form, "correlated": False},
        "correlated": {"form": form, "correlated": True},
    }
    # Every form must see the same households, though the uncorrected one reads fewer columns.
    rows = record_of(
        DemandSystem(data=model.survey_rows(), **spec | choices["correlated"])
    ).survey_rows()
    results = {
        name: DemandSystem(data=rows, **spec | choice).fit_ml() for name, choice in choices.items()
    }
    titles = ("The effect of correcting for zeros", "The effect of correlated errors")
    zeros, correlation = (
        _differences({name: record_of(results[name]) for name in pair}, title)
        for pair, title in zip(pairwise(results), titles, strict=True)
    )
    return Specifications(results, zeros, correlation, prediction_errors(results))


def _influence(fit: Fit) -> pd.DataFrame:
    """How far each household, or sampling unit, moves each estimate to first order."""
    likelihood, layout = fit.penalised_model.likelihood, fit.penalised_model.layout
    if not fit.converged:
        return pd.DataFrame(np.nan, range(1), fit.params.index)
    u = layout.standardised(fit.estimate)
    information = observed_information(likelihood.total, u, difference_scales(likelihood, u))
    scores = likelihood.scores(u) * likelihood.weights[:, None]
    moves = scores @ np.linalg.solve(information, layout.jacobian(u).T)
    if fit.model.sampling is not None:
        moves = fit.model.unit_variation.deviations(moves)
    return pd.DataFrame(moves, columns=fit.params.index)


def _differences(pair: Mapping[str, Fit], title: str) -> Table:
    """Both fits use the same households, so a difference's variance must count their covariance."""
    first, second = pair.values()
    columns: dict[str, pd.Series] = {}
    for name, fit in pair.items():
        columns |= {name: fit.params, f"{name} se": fit.se}
    table = pd.DataFrame(columns).reindex(second.params.index)
    spread = np.sqrt(((_influence(second) - _influence(first)) ** 2).sum(skipna=False))
    # A parameter that the two likelihoods estimate alike differs only by the optimiser's error.
    is_shared = spread < 1e-3 * second.se.reindex(spread.index)
    table["difference"] = (second.params - first.params).mask(is_shared, 0.0)
    table["difference se"] = spread.mask(is_shared)
    table["p"] = 2 * stdtr(second.df, -np.abs(table["difference"] / table["difference se"]))
    return Table(
        table,
        title,
        {"Households": f"{first.nobs:,}", "Form": second.model.spec["form"]},
        [text.after(f"{name}: ") for name, fit in pair.items() for text in fit.warnings],
        ["A difference's standard error is a sandwich over both fits, which share their data."],
        {"p": ".3f"},
    )


def prediction_errors(results: Any, data: Any = None) -> Table:
    """Each good's mean squared error, and how often its translog share is negative.

    Both figures are weighted and are taken at the estimates. Errors are in the unit of the
    outcomes.

    Parameters
    ----------
    results : Result or dict of Result
        Fits of `DemandSystem` or `StockChange` models, by name.
    data : DataFrame or dict, optional
        Other households, with their outcomes. By default, those of the fit.

    Returns
    -------
    Table
        A row for each statistic and good, and a column for each fit.

    Examples
    --------
    >>> bh.demand_system.prediction_errors({"true": result, "fitted": model.fit_ml()})
    """
    named = results if isinstance(results, Mapping) else {"fit": results}
    if not named:
        raise SpecError("`results` is empty. Give a result, or a dict of results by name.")
    columns = {}
    for name, fit in named.items():
        model, _ = model_and_family(fit, TranslogFamily, fitted=True)  # type: ignore[type-abstract]
        sample, point = (
            completed(model, model.read(data, observed=True)),
            Draws.at_estimate(record_of(fit)),
        )
        errors, negative = {}, {}
        for good in model.outcomes:
            mean, share = (
                point.evaluate(model.family.predictions(good)[what], sample)[0]
                for what in ("mean", "latent_share")
            )
            errors["mean squared error", good] = np.mean(
                sample.weights * (sample.columns[good] - mean) ** 2
            )
            negative["negative shares (%)", good] = 100 * np.mean(sample.weights * (share < 0))
        columns[name] = pd.Series(errors | negative)
    note = (
        "A corrected form has a translog share for owners only. The proper form's predicted "
        "spending is positive even where that share is negative."
    )
    frame = pd.concat(columns, axis=1, sort=False).rename_axis(["statistic", "good"])
    for fit in named.values():
        with_doubt(frame, fit)
    failed = [name for name, fit in named.items() if not fit.converged]
    doubts = zip(failed, frame.attrs.get("warnings", ()), strict=True)
    warnings = [doubt.after(f"{name}: ") for name, doubt in doubts]
    return Table(frame, "How well each fit predicts spending", warnings=warnings, notes=[note])
